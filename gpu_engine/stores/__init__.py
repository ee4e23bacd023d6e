"""Results on disk: zarr stores and CSV tables."""
