"""Runs models, wherever an `Execution` says."""
