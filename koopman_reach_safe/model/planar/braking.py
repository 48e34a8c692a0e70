"""How hard a ground robot brakes, and so how fast it may pass an obstacle."""

import numpy as np

from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.parameters.config import CommandConfig, ControlConfig

# No log shows all that may come. So the robot may always go this much further than its model, and
# respond this many seconds later, and the margin grows by at least this much for each m ahead.
LEAST_OVERRUN, DELAY_SLACK, LEAST_SPREAD = 0.25, 0.1, 0.2
# A zero command is taken to brake at most so many times harder than `acceleration_limit`.
_HARDEST = 3.0
# In m/s. Tight places are left to the guard below this.
_THREADING = 0.2
# The time lost in a tight place counts so many times, for the braking before it and the gain after.
_AND_ROUND_IT = 2.0


def slowing_time(model: PlanarModel, config: CommandConfig, abruptly: bool = False) -> float:
    """Return the seconds in which the first input falls by 1: gently, or under a zero command."""
    gentle = 1 / config.acceleration_limit[0]
    return max(gentle / _HARDEST if abruptly else gentle, float(model.times.ramps[1, 0]))


def time_lost(model: PlanarModel, config: CommandConfig, top: float, room: Floats) -> Floats:
    """Return the seconds that the guard adds to each at a top speed, with some room beside the way.

    A car is spared that. The LP changes its gear for nothing, so it would shuffle to keep clear.
    """
    if model.car:
        return np.zeros_like(room)
    return np.asarray(_AND_ROUND_IT * (top / passing_speeds(model, config, room) - 1)).clip(0)


def passing_speeds(model: PlanarModel, config: CommandConfig, room: Floats) -> Floats:
    """Return about the speeds that the guard allows an outline, with room beyond its margin."""
    # A learner does not know the controller's filter, so it plans with the default.
    pose_lag = (config if isinstance(config, ControlConfig) else ControlConfig).pose_filter
    way = room.clip(0) / LEAST_SPREAD / (1 + LEAST_OVERRUN)
    braking = abs(float(model.gains[0, 0])) / slowing_time(model, config, abruptly=True)
    knee = braking * (DELAY_SLACK + model.delay + pose_lag)
    return np.asarray(np.sqrt(knee**2 + 2 * braking * way) - knee).clip(_THREADING)
