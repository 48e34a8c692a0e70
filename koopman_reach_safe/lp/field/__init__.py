"""The LP of any control-affine system, with f and g at every node."""
