"""Calibrates a model on its counts, and scores its forecasts on years that it has not seen."""
