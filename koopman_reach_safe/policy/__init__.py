"""The solved problem, and its file."""
