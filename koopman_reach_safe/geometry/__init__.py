"""Poses in the plane, and frames in space."""
