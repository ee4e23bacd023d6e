"""Counts of pairs by site and year, and what the models derive from them."""
