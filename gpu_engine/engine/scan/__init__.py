"""Scans: one model at many settings, kept block by block."""
