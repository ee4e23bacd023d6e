import sys

from gpu_engine.cli.main import main

sys.exit(main())
