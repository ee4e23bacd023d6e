"""Errors, notices, limits and format constants."""
