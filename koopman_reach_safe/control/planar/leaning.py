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
# In rad: 1°. The noise of an attitude, or the jolt of a pebble.
_JOLT = 0.0175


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


def leans_past(attitude: Attitude, limits: tuple[float, float]) -> bool:
    """Tell whether roll or pitch is past its limit, by more than the error of measuring it."""
    return max(abs(attitude.roll) - limits[0], abs(attitude.pitch) - limits[1]) > _JOLT
