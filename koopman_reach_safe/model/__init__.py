"""The learned model: its two kinds, and its file."""
