"""Errors for users, the limits behind them, and the reasons to stop."""
