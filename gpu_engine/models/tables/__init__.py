"""Tables of rates and parameters: their files, and their checks against a census."""
