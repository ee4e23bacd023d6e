"""Models that users write, in Python or as kernels."""
