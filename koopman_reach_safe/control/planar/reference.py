"""The part of a course round the robot, as curves that it can drive, with their speeds."""

from typing import NamedTuple

import numpy as np

from koopman_reach_safe.control.planar.chassis import Chassis
from koopman_reach_safe.control.planar.pace import CREEP
from koopman_reach_safe.geometry.course import Course
from koopman_reach_safe.numerics.arrays import Floats, Places

# In m. It reaches so far behind the robot and ahead of it, in steps of the third.
_BEHIND, _AHEAD, _STEP = 3.0, 9.0, 0.05
# In steps. The width of the smoothing that takes out a grid's stairs, and of that for a car.
_FINE, _COARSE = 2.0, 5.0
# A car's bends are widened so many times at most. One that is still too tight takes a detour.
_MOST_WIDENINGS = 30
# A share of its planned curvature. A planner that knows the car may use all of its lock.
_TOO_TIGHT = 1.15
# In m/s². In a bend that takes more, wheels slip outward by centimetres.
_SIDEWAYS = 0.35
# In m. A change of curvature is taken slowly enough that the steering's lag costs only this.
_LAG_ERROR = 0.02


class Reference(NamedTuple):
    """At each of some distances along a course: the place, the direction, rad/m and m/s."""

    along: Floats
    places: Places
    directions: Floats
    curvatures: Floats
    speeds: Floats


def _bell(width: float) -> Floats:
    weights = np.exp(-0.5 * (np.arange(-3 * width, 3 * width + 1) / width) ** 2)
    return np.asarray(weights / weights.sum())


def _smoothed(places: Places, width: float) -> Places:
    """The ends stay where they are."""
    bell = _bell(width)
    padded = np.pad(places, len(bell) // 2, 'reflect', reflect_type='odd')
    return np.convolve(padded, bell, 'valid').astype(complex)


def _bends(places: Places) -> tuple[Floats, Floats]:
    steps = np.gradient(places)
    directions = np.unwrap(np.angle(steps))
    return directions, np.gradient(directions) / (np.abs(steps) + 1e-9)


def _widened(places: Places, tightest: float) -> Places:
    """Round off the bends that are tighter than some rad/m, and leave the rest."""
    bell = _bell(_COARSE)
    for _ in range(_MOST_WIDENINGS):
        if not (is_tight := np.abs(_bends(places)[1]) > tightest).any():
            break
        nearness = np.convolve(np.pad(is_tight, len(bell) // 2), bell, 'valid')
        places = places + (nearness / bell.max()).clip(max=1) * (
            _smoothed(places, _COARSE) - places
        )
    return places


def _speeds(chassis: Chassis, gear: int, curvatures: Floats) -> Floats:
    levels = np.linspace(0, np.abs(curvatures).max(), 8)
    top = np.interp(np.abs(curvatures), levels, [chassis.top_speed(gear, x) for x in levels])
    gripping = np.sqrt(_SIDEWAYS / (np.abs(curvatures) + 1e-9))
    padded = np.pad(curvatures, reach := 2 * int(_FINE), 'edge')
    change = np.abs(padded[2 * reach :] - padded[: -2 * reach])
    steering = np.sqrt(2 * _LAG_ERROR / (change + 1e-9)) / (
        chassis.steering_time + chassis.model.delay / 2
    )
    return np.asarray(np.minimum(top, np.minimum(gripping, steering).clip(2 * CREEP)))


def reference_for(
    course: Course, stroke: tuple[float, float], gear: int, chassis: Chassis
) -> Reference:
    """Return that round the course's progress, within one stroke."""
    first, last = course.progress - _BEHIND, course.progress + _AHEAD
    along = course.stretch(max(first, stroke[0]), min(last, stroke[1]), _STEP)
    places = _smoothed(course.at(along), _FINE)
    if chassis.radius:
        places = _widened(places, _TOO_TIGHT / chassis.radius)
    directions, curvatures = _bends(places)
    return Reference(along, places, directions, curvatures, _speeds(chassis, gear, curvatures))
