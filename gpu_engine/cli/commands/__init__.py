"""Each module here declares some commands, and `main` finds it."""
