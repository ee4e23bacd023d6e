"""Questions answered by running a model more than once."""
