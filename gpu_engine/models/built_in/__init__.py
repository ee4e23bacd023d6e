"""Each module here declares one model, and the registry finds it."""
