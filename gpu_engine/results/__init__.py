"""The kinds of result, what they record of their making, and their forms on disk."""
