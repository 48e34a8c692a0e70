"""The errors of a ground robot's log, played again in a simulation."""

from __future__ import annotations

import math

import numpy as np

from koopman_reach_safe.model.planar.accuracy import LEVER, RESIDUAL_STEP, WANDER_TIME, Accuracy
from koopman_reach_safe.numerics.arrays import Vector

# A share of the usual activity. Residuals at less are the pose's, and must not be scaled up.
_LEAST_ACTIVITY = 0.5
# Enough steps for the wander to have forgotten that it began at zero.
_LEAD_IN = 20


class Replay:
    """Plays the residuals from a random place on, and round again."""

    def __init__(self, accuracy: Accuracy, generator: np.random.Generator) -> None:
        residuals, activity = accuracy.residuals, accuracy.activity
        if not len(residuals):
            residuals, activity = np.zeros((1, 3)), np.ones(1)
        scale = np.maximum(activity, _LEAST_ACTIVITY * activity.mean() + 1e-9)
        own = accuracy.own * residuals / scale[:, None]
        self._slips = np.roll(own, generator.integers(len(own)), axis=0).tolist()

        # The pose's error is the residuals' sum, which forgets as a localiser's does.
        kept, errors = math.exp(-RESIDUAL_STEP / WANDER_TIME), [np.zeros(3)]
        for step in range(-_LEAD_IN, len(residuals) if accuracy.wander.any() else 1):
            errors.append(kept * errors[-1] + residuals[step % len(residuals)])
        summed = np.array(errors[1 + _LEAD_IN :])
        summed -= summed.mean(axis=0)
        wander = summed * accuracy.wander[[0, 0, 1]] / (summed.std(axis=0) + 1e-12)
        self._wander = np.roll(wander, generator.integers(len(wander)), axis=0).tolist()

    def slip(self, time: float, twist: Vector) -> Vector:
        """Return the error of a body velocity. It grows with that, so a robot at rest stays."""
        activity = math.hypot(twist[0], twist[1]) + LEVER * abs(twist[2])
        onward, left, turn = self._slips[int(time / RESIDUAL_STEP) % len(self._slips)]
        return math.copysign(activity, twist[0]) * onward, activity * left, activity * turn

    def pose_error(self, time: float) -> Vector:
        """Return the slow error of the measured pose."""
        step, share = divmod(time / RESIDUAL_STEP, 1)
        before, after = (self._wander[(int(step) + k) % len(self._wander)] for k in (0, 1))
        return [a + share * (b - a) for a, b in zip(before, after, strict=True)]
