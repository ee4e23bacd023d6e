"""Recomputes the five papers' results, beside what they printed."""
