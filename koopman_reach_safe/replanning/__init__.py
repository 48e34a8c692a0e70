"""Solving again as the sensors show more."""
