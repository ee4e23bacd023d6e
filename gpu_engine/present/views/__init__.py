"""One module for each kind of result, named after it."""
