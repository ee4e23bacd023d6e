"""Runs a block of replicates and returns its tallies: on a GPU, in SIMD, or in NumPy."""
