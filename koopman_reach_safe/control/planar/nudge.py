"""Small moves from rest to rest, which are over before any feedback could act."""

import math
from collections.abc import Iterator

import numpy as np

from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.geometry.pose import follow_arc
from koopman_reach_safe.model.planar.inertia import Motion
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.config import CommandConfig

# A move that fell short is asked for at most this many times as large the next time.
_MOST_GROWTH = 2.5
# Halvings that find a pulse's size, between nothing and so many times what linear gains would need.
_HALVINGS, _LARGEST = 9, 8.0
# In s. The step with which a pulse is tried on the model, at the least.
_TRIAL_STEP = 0.02


class Nudger:
    """Moves a robot by a pulse of command, and learns from each how far the next must ask.

    Two minutes of log hold few tiny commands, and drivers ignore those or raise them. But with any
    driver a larger pulse goes further, so the right one lies between those that missed.

    Attributes:
        asked: How far the model goes under the last pulse.
    """

    def __init__(self, model: PlanarModel, config: CommandConfig, most: float) -> None:
        self._model, self._config, self._most = model, config, most
        self._tried = [(0.0, 0.0)]  # how far each pulse should have gone, and how far it went
        self.asked = 0.0

    def _levels(self, direction: Vector, area: float, period: float) -> Iterator[Vector]:
        """Yield the commands of the briefest pulse, along a unit input, that sums to an area."""
        config, top, rate = self._config, math.inf, math.inf
        for axis, part in enumerate(direction):
            if part:
                top = min(top, max(config.u_min[axis] / part, config.u_max[axis] / part))
                rate = min(rate, config.acceleration_limit[axis] / abs(part))
        level, step = 0.0, rate * period
        while area > 1e-9 and top > 0:
            last = math.sqrt(step * step / 4 + 2 * rate * area) - step / 2
            level = min(level + step, top, area / period if area <= step * period else last)
            area -= level * period
            yield [level * part for part in direction]

    def _reach(self, now: ControlContext, direction: Vector, area: float) -> float:
        """Return how far the model goes under a pulse, in rad if it turns and else in m."""
        model, period = self._model, max(now.period, _TRIAL_STEP)
        motion = Motion((0.0, 0.0, 0.0), *now.momentum)
        for command in self._levels(direction, area, period):
            motion = model.step(motion, command, period)
        if ramping := float(np.abs(motion.ramped) @ model.times.ramps[1]):
            motion = model.step(motion, [0.0] * len(direction), ramping)
        x, y, turn = follow_arc(motion.pose, model.coasting(motion.twist, motion.inputs), 1.0)
        return abs(turn) if direction[-1] else math.hypot(x, y)

    def pulse(self, now: ControlContext, direction: Vector, amount: float) -> Iterator[Vector]:
        """Yield the commands that move the robot by an amount, along a unit input."""
        asked, went = np.array(sorted(self._tried)).T
        went = np.maximum.accumulate(went) + 1e-9 * np.arange(len(went))
        if amount < went[-1]:
            self.asked = float(np.interp(amount, went, asked))
        else:
            self.asked = asked[-1] * min(amount / went[-1], _MOST_GROWTH) if asked[-1] else amount
        self.asked = min(max(self.asked, amount * (amount >= went[-1])), self._most)
        gain = np.linalg.norm(self._model.gains @ direction)
        # An input that lags may need about that long to get out of a dead band.
        rising = self._model.times.input_lags * np.maximum(-self._model.u_min, self._model.u_max)
        low, high = 0.0, _LARGEST * self.asked / gain + 2 * rising @ np.abs(direction)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            short = self._reach(now, direction, middle) < self.asked
            low, high = (middle, high) if short else (low, middle)
        return self._levels(direction, (low + high) / 2, now.period)

    def learn(self, went: float) -> None:
        """Note how far the last pulse went."""
        self._tried.append((self.asked, max(went, 0.0)))
