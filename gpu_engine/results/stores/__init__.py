"""Results in zarr stores. docs/stores.md gives the formats."""
