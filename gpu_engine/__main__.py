import sys

from gpu_engine.cli.main import main

if __name__ == "__main__":  # the app's workers import this again
    sys.exit(main())
