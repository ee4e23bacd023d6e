"""Estimates rates from counts and from ringing data."""
