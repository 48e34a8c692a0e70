"""Fitting any control-affine system."""
