"""How the robot takes gentle bends, which a log of brisk random driving shows least well."""

import math

import numpy as np

from koopman_reach_safe.control.planar.chassis import STANDING
from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.geometry.pose import ORIGIN, seen_from, wrap_angle
from koopman_reach_safe.numerics.arrays import Vector

# In s. Rates are averaged over this time, or the pose's noise would be most of them.
_SMOOTHING = 0.3
# In rad. A turn is forgotten after this much more turning.
_MEMORY = 1.0
# In rad²/s. The model counts for as much as a tenth of a second at 0.45 rad/s.
_PRIOR = 0.02
# The least and the greatest gain, and in m the greatest drift.
_GAINS, _DRIFT = (0.6, 2.0), 0.2


class TurnResponse:
    """Least squares over the last bends, on the model's turn rate."""

    def __init__(self) -> None:
        self._then = -math.inf
        self._pose: Vector = ORIGIN
        # The model's turn rate, the true one, and the sideways speed that the model lacks.
        self._rates, self._sums = np.zeros(3), np.zeros(3)

    def update(self, now: ControlContext) -> Vector:
        """Return the true turn for each rad of the model's, and the m that it drifts left."""
        (forward, left, turn), period = now.momentum[0], now.time - self._then
        _, aside, turned = seen_from(self._pose, now.state)
        self._then, self._pose = now.time, now.state
        if 0 < period < 2 * now.period and abs(forward) > STANDING:
            turning = wrap_angle(turned) / period
            rates = turn, turning, aside / period - left - forward * turning * period / 2
            self._rates -= math.expm1(-period / _SMOOTHING) * (rates - self._rates)
            self._sums *= math.exp(-abs(self._rates[0]) * period / _MEMORY)
            self._sums += self._rates * self._rates[0] * period
        weight, turning, drifting = self._sums + np.array([_PRIOR, _PRIOR, 0.0])
        return float(np.clip(turning / weight, *_GAINS)), float(
            np.clip(drifting / weight, -_DRIFT, _DRIFT)
        )
