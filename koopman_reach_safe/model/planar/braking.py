"""A ground robot's stopping distance, and the speeds that follow from it."""

from typing import Any, NamedTuple

import numpy as np

from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.parameters.config import CommandConfig, ControlConfig

# A share of the distance. No log shows all that may come, so a robot may always overrun by this.
LEAST_OVERRUN = 0.25
# In s. A robot may always respond this much later than its model.
DELAY_SLACK = 0.1
# In m for each m ahead. The margin always grows by this much, and by more in a turn.
LEAST_SPREAD = 0.1
# In m/s. The LP counts on this speed in any place that the robot fits through.
_THREADING = 0.2
# Time lost in a tight place counts twice, for the braking before it and the acceleration after.
_LOST_TIME_FACTOR = 2.0


def slowing_times(model: PlanarModel, config: CommandConfig) -> Floats:
    """Return the seconds (m,) in which each input falls by 1."""
    return np.asarray(np.maximum(np.reciprocal(config.acceleration_limit), model.times.ramps[1]))


class Braking(NamedTuple):
    """A speed is held for `latency` in s, and then falls at `deceleration`. So is a turn rate."""

    deceleration: float
    latency: float

    def stopping_time(self, speed: Any) -> Any:
        """Return the seconds to rest, for a number or an array."""
        return self.latency + speed / self.deceleration

    def stopping_distance(self, speed: Any) -> Any:
        """Return the distance to rest, for a number or an array."""
        return speed * (self.latency + speed / self.deceleration / 2)


def speed_to_stop_within(distance: Any, braking: Braking) -> Any:
    """Undo `Braking.stopping_distance`. It is a plain function, so that kernels can compile it."""
    knee = braking.deceleration * braking.latency
    return (knee * knee + 2 * braking.deceleration * distance) ** 0.5 - knee


def braking_of(model: PlanarModel, config: CommandConfig, later: float = 0.0) -> Braking:
    """Return how the robot brakes from a drive, if it is told to some seconds from now."""
    deceleration = abs(model.gains[0, 0]) / slowing_times(model, config)[0]
    latency = model.dead_time + model.times.total_lags[0] + DELAY_SLACK + later
    return Braking(float(deceleration) + 1e-9, float(latency))


def passing_speeds(model: PlanarModel, config: CommandConfig, room: Floats) -> Floats:
    """Return about the speeds that the safety filter allows, with some room beyond its margin."""
    # A learner does not know the controller's filter, so it plans with the default.
    pose_lag = (config if isinstance(config, ControlConfig) else ControlConfig).pose_filter
    distance = np.maximum(room, 0) / (LEAST_SPREAD * (1 + LEAST_OVERRUN))
    speeds = speed_to_stop_within(distance, braking_of(model, config, pose_lag))
    return np.asarray(np.maximum(speeds, _THREADING))


def time_lost(model: PlanarModel, config: CommandConfig, speed: Any, room: Floats) -> Floats:
    """Return the seconds that the safety filter adds to each at a speed, with some room."""
    excess = speed / passing_speeds(model, config, room) - 1
    return np.asarray(_LOST_TIME_FACTOR * np.maximum(excess, 0))
