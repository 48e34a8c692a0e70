"""Bounds on how far a ground robot may miss the stop that its model predicts."""

from typing import NamedTuple

import numpy as np

from koopman_reach_safe.model.planar.accuracy import LEVER
from koopman_reach_safe.model.planar.braking import LEAST_OVERRUN, LEAST_SPREAD, braking_of
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.parameters.config import ControlConfig

# Two minutes hold few of the worst cases, so the measured errors are taken this many times.
_BEYOND_THE_LOG = 1.3
# In rad. A worse skid comes only of a hard turn, and allowing for it would slow every straight.
_MOST_SKID = 0.3


class ErrorBound(NamedTuple):
    """The error of a stop.

    Attributes:
        overrun: Along the stopping distance, as a share of it.
        by_distance: Across it, in m for each m driven.
        by_turn: Across it, in m for each rad turned.
    """

    overrun: float
    by_distance: float
    by_turn: float

    @property
    def excess(self) -> float:
        """The overrun beyond that which is allowed to any robot."""
        return self.overrun - LEAST_OVERRUN


class ErrorBounds:
    """The held-out error over the time that a stop takes, at each speed."""

    def __init__(self, model: PlanarModel, config: ControlConfig) -> None:
        self._speeds, braking = model.accuracy.speeds, braking_of(model, config)
        shares = []
        for number, speed in enumerate(self._speeds.tolist()):
            # An overrun tells while the robot is still fast, and a swerve until it has stopped.
            horizons = braking.stopping_time(speed / 2), braking.stopping_time(speed)
            shares.append(model.accuracy.shares_at(horizons, number))
        self._overruns, self._spreads = _BEYOND_THE_LOG * np.transpose(shares)
        # An unsteady robot's rare swerves lie beyond any percentile of a short log.
        self._spreads = np.maximum(self._spreads, max(LEAST_SPREAD, model.accuracy.drift()))
        # What a slow robot strays beyond a fast one comes of its turning.
        straight = np.minimum.accumulate(self._spreads[::-1])[::-1]
        # The log's worst skid may come at speed, and turn the robot until it can steer against it.
        turn_error = model.accuracy.own[2] * model.accuracy.largest[2]
        skid = min(turn_error * (model.delay + config.pose_filter), _MOST_SKID)
        self._straight = np.maximum(straight, skid * self._speeds / (self._speeds[-1] + 1e-9))

    def at(self, speed: float, trust: float, stretch: float) -> ErrorBound:
        """Return the bound at a speed. It widens with less trust, and with a stretch downhill."""
        tables = self._overruns, self._straight, self._spreads
        overrun, straight, spread = (float(np.interp(speed, self._speeds, x)) for x in tables)
        overrun = max(overrun, LEAST_OVERRUN) + 1 - trust
        return ErrorBound((1 + overrun) * stretch - 1, straight, LEVER * spread)
