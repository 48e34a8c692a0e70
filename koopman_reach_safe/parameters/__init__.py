"""The parameters: their declarations, and reading and checking their values."""
