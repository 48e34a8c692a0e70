"""The state at which a command sent now will start to act: one delay ahead."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from operator import itemgetter

import numpy as np

from koopman_reach_safe.control.freshness import LONGEST_HOLD
from koopman_reach_safe.model.model import Model
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.config import ControlConfig

_TIME = itemgetter(0)
# In s. The longest Euler step: that of the controller at its usual rate.
_LONGEST_STEP = 0.05


class Predictor(ABC):
    """Remembers the commands that are on their way to the motors.

    Attributes:
        jump: If the last pose was far from where it could be, the frame that undoes that.
        momentum: What the prediction has beside its state, if the model has inertia.
        noise: Standard deviations of the measurements as they are now, if it keeps track.
        trust: Below 1 while the system has strayed from its model.
        stretch: How many times faster than its model the system has been measured to go.
        dead_time: How many seconds ahead a ground robot's prediction lies.
        adapted: The model with the braking that was measured, once that has shown to be worse.
        pull: Gravity's on a ground robot, which holds for the commands recorded from now on.
        coasts_until: Up to this time, the system may still follow commands that are not on record.
    """

    trust, stretch, dead_time, pull = 1.0, 1.0, 0.0, 0j
    jump: Vector | None = None
    adapted: Model | None = None
    coasts_until = -math.inf
    momentum: tuple[Vector, ...] = ()
    noise: Vector = ()

    @abstractmethod
    def record(self, time: float, command: Vector) -> None:
        """Note a command that was sent."""

    @abstractmethod
    def predict(self, time: float, period: float, state: Vector, measured_at: float) -> Vector:
        """Take in a step's measurement, and look ahead."""

    def is_frozen(self, patience: float, clearance: float) -> bool:
        """Tell whether the measurements keep coming, but have ceased to follow the commands."""
        return False


class StatePredictor(Predictor):
    """Rolls any model forward under the commands that are on their way."""

    def __init__(self, model: Model, config: ControlConfig) -> None:
        self._model, self._memory = model, config.state_timeout + LONGEST_HOLD
        self._acting: list[tuple[float, Vector]] = [(-math.inf, (0.0,) * model.input_count)]

    def record(self, time: float, command: Vector) -> None:
        """Note a command that was sent."""
        self._acting.append((time + self._model.delay, command))
        while self._acting[1:] and self._acting[1][0] < time - self._memory:
            del self._acting[0]

    def _mean_command(self, start: float, end: float) -> Vector:
        first = max(bisect_right(self._acting, start, key=_TIME) - 1, 0)
        acting = self._acting[first : max(bisect_right(self._acting, end, key=_TIME), first + 1)]
        spans = np.diff([start, *map(_TIME, acting[1:]), end]) / (end - start)
        return list((spans @ [command for _, command in acting]).tolist())

    def predict(self, time: float, period: float, state: Vector, measured_at: float) -> Vector:
        """Look ahead from a measurement."""
        span = time + self._model.delay - measured_at
        steps = math.ceil(span / _LONGEST_STEP - 1e-6)
        for count in range(steps):
            start = measured_at + span * count / steps
            command = self._mean_command(start, start + span / steps)
            state = self._model.advance(state, command, span / steps)
        return state
