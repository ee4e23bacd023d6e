"""Counts, ringing data and species: their types, their readers, and those that ship."""
