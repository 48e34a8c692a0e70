"""Steering a robot for which heading matters: one with a footprint, or a car."""
