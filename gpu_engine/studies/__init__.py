"""Reads, writes and runs studies, and repeats stored results."""
