"""Fitting a ground robot."""
