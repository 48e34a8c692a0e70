"""Poses (x, y, yaw) in the plane."""

import cmath
import math

from koopman_reach_safe.numerics.arrays import Places, Vector

ORIGIN = 0.0, 0.0, 0.0


def wrap_angle(angle: float) -> float:
    """Return the same direction in [-π, π]."""
    return math.remainder(angle, math.tau)


def gap(pose: Vector, other: Vector) -> tuple[float, float]:
    """Return the distance and the angle between poses. The other may lack a heading, as a goal."""
    turn = abs(wrap_angle(pose[2] - other[2])) if other[2:] else 0.0
    return math.dist(pose[:2], other[:2]), turn


def follow_arc(pose: Vector, twist: Vector, duration: float) -> tuple[float, float, float]:
    """Move exactly along a constant body velocity (forward, left, turn). Yaw is not wrapped."""
    x, y, yaw = pose
    forward, left, turn = twist
    half = 0.5 * turn * duration
    chord = duration * math.sin(half) / half if half else duration
    cos, sin = chord * math.cos(yaw + half), chord * math.sin(yaw + half)
    return x + forward * cos - left * sin, y + forward * sin + left * cos, yaw + 2 * half


def compose(outer: Vector, inner: Vector) -> tuple[float, float, float]:
    """Return the pose that is at `inner` as seen from `outer`."""
    cos, sin = math.cos(outer[2]), math.sin(outer[2])
    x, y = outer[0] + cos * inner[0] - sin * inner[1], outer[1] + sin * inner[0] + cos * inner[1]
    return x, y, outer[2] + inner[2]


def seen_from(viewer: Vector, pose: Vector) -> tuple[float, float, float]:
    """Return a pose in the frame of another. This undoes `compose`."""
    cos, sin = math.cos(viewer[2]), math.sin(viewer[2])
    x, y = pose[0] - viewer[0], pose[1] - viewer[1]
    return cos * x + sin * y, cos * y - sin * x, pose[2] - viewer[2]


def placed(pose: Vector, places: Places) -> Places:
    """Do as `compose` does, for many places."""
    return places * cmath.rect(1, pose[2]) + complex(pose[0], pose[1])


def relative(viewer: Vector, places: Places) -> Places:
    """Undo `placed`."""
    return (places - complex(viewer[0], viewer[1])) * cmath.rect(1, -viewer[2])


def frame_of(pose: Vector, inner: Vector) -> tuple[float, float, float]:
    """Return the frame in which a pose is at `inner`: the `outer` of `compose`."""
    yaw = pose[2] - inner[2]
    cos, sin = math.cos(yaw), math.sin(yaw)
    return pose[0] - cos * inner[0] + sin * inner[1], pose[1] - sin * inner[0] - cos * inner[1], yaw
