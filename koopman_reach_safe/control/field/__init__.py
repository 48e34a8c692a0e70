"""Driving any control-affine system."""
