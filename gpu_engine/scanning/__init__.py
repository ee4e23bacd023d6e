"""Runs a model at many design points, locally or on a dask cluster."""
