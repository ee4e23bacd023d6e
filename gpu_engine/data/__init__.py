"""Species and their life histories, and the data that ship with the package."""
