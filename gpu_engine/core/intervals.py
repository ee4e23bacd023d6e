"""Intervals around estimates."""

Z_95 = 1.96
