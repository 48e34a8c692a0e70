"""Estimators that fit a model to a log."""
