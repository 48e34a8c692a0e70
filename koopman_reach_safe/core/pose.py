"""Poses (x, y, yaw) in the plane."""

from __future__ import annotations

import math

from koopman_reach_safe.core.arrays import Vector


def wrap_angle(angle: float) -> float:
    """Return the same direction in [-π, π]."""
    return math.remainder(angle, math.tau)


def follow_arc(pose: Vector, twist: Vector, duration: float) -> tuple[float, float, float]:
    """Move exactly along a constant body velocity (forward, left, turn). Yaw is not wrapped."""
    x, y, yaw = pose
    forward, left, turn = twist
    half = 0.5 * turn * duration
    chord = duration * math.sin(half) / half if half else duration
    cos, sin = chord * math.cos(yaw + half), chord * math.sin(yaw + half)
    return x + forward * cos - left * sin, y + forward * sin + left * cos, yaw + 2 * half
