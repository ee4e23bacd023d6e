"""Each module or folder here declares one model, and the registry finds it."""
