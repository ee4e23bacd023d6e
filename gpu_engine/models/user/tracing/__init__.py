"""Models written in plain Python. docs/adding-a-model.md is the guide.

`trace` calls the user's functions on symbolic values and gives a `Program`. `Evaluator` runs that
with NumPy, and `write_kernel` turns it into source for the lane library.
"""
