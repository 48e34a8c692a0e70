"""A ground robot on a slope: gravity's pull on it, how fast it may go, and when it must stop."""

import math
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.control.steering import Moment
from koopman_reach_safe.geometry.attitude import Attitude
from koopman_reach_safe.model.planar.gravity import braking_stretch
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.parameters.config import ControlConfig

# In s at the present speed. The ground is felt at these times ahead, up to about a gentle stop.
_AHEAD = np.array([0.0, 0.4, 0.8, 1.2])
# In rad: 1.5°. The noise of an attitude, or the jolt of a pebble.
_JOLT = 0.026
# In leeways. How much of its clearance a way may give up, from a pose that is at a limit.
_LEAST_DIP = 0.23


class Footing(NamedTuple):
    """The speed limit in m/s, and how many times further than on level ground a stop may take."""

    speed: float = math.inf
    stretch: float = 1.0


def footing(model: PlanarModel, config: ControlConfig, now: Moment) -> Footing:
    """Feel the ground under the robot and ahead of it, or else go by its measured attitude."""
    told, rolling = model.twist(now.previous), now.momentum[0]
    speed = complex(*max(told[:2], rolling[:2], key=lambda each: math.hypot(*each)))
    pulls = np.array([now.pull])
    if ground := now.world.ground:
        x, y, yaw = now.state
        places = complex(x, y) + _AHEAD * speed * complex(math.cos(yaw), math.sin(yaw))
        stances = ground.stances(np.column_stack([places.real, places.imag, np.full(4, yaw)]))
        pulls = np.append(pulls, stances.pull)
    downhill = float((pulls * speed.conjugate()).real.max()) / (abs(speed) + 1e-9)
    slowdown = float(model.gravity.slowdown(np.abs(pulls).max())) if ground else 1.0
    top = abs(model.gains[0, 0]) * max(-config.u_min[0], config.u_max[0])
    return Footing(top / slowdown if slowdown > 1 else math.inf, braking_stretch(downhill))


def kept_from_limits(now: Moment) -> float:
    """Return the terrain's clearance that a way from here must keep, beside the usual margin.

    It is less than the robot has, as rough ground has no way on which that never dips.
    """
    if not (ground := now.world.ground):
        return 0.0
    left = min(float(ground.clearance(np.array([now.state]))[0]) / ground.leeway, 1.0)
    return ground.leeway * (left - max(left / 2, _LEAST_DIP))


def _keeping(now: Moment, clearance: float) -> Moment:
    world = now.world.keeping(clearance)
    return now._replace(world=world, clearance=world.clearance_of(now.state))


def for_planning(now: Moment) -> Moment:
    """Return the moment as previews and searches see it."""
    return _keeping(now, kept_from_limits(now)) if now.world.ground else now


def on_a_way(now: Moment, kept: float) -> Moment:
    """Return the moment as the guard sees it, on a way out of a place that is at a limit."""
    ground = now.world.ground
    return _keeping(now, kept - ground.leeway / 4) if ground and kept < ground.leeway / 4 else now


def leans_past(attitude: Attitude, limits: tuple[float, float]) -> bool:
    """Tell whether roll or pitch is past its limit, by more than the error of measuring it."""
    return max(abs(attitude.roll) - limits[0], abs(attitude.pitch) - limits[1]) > _JOLT
