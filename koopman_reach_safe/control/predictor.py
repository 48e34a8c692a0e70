"""The state at which a command sent now will start to act: one delay ahead."""

from __future__ import annotations

import math
from bisect import bisect_right
from operator import itemgetter

import numpy as np

from koopman_reach_safe.core.arrays import Vector
from koopman_reach_safe.core.parameters import Config
from koopman_reach_safe.core.pose import compose, follow_arc, seen_from, wrap_angle
from koopman_reach_safe.model.model import Model, PlanarModel

_TIME = itemgetter(0)
# In m and rad. A pose this far from the expected one is a jump of localisation, and no noise.
_JUMP = 0.12, 0.35
_FIELD_STEP = 0.05


class PosePredictor:
    """Dead-reckons a planar robot's commands, and anchors that track to the filtered pose.

    The track is extended once for each command, so a step costs the same at any delay and rate.

    Attributes:
        jumped: Whether the last measurement was far from the one before.
    """

    def __init__(self, model: PlanarModel, config: Config) -> None:
        self._model, self._config = model, config
        # When each command starts to act, the dead-reckoned pose then, and its body velocity.
        self._track: list[tuple[float, Vector, Vector]] = []
        self._measured: tuple[float, Vector] | None = None
        self._anchor: tuple[Vector, Vector] = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
        self.jumped = False

    def _reckoned(self, time: float) -> Vector:
        if not self._track:
            return 0.0, 0.0, 0.0
        start, pose, twist = self._track[max(bisect_right(self._track, time, key=_TIME) - 1, 0)]
        return follow_arc(pose, twist, max(time - start, 0.0))

    def _expected(self, reckoned: Vector) -> Vector:
        estimate, reckoned_then = self._anchor
        return compose(estimate, seen_from(reckoned_then, reckoned))

    def record(self, time: float, command: Vector) -> None:
        """Note a command that was sent."""
        start = time + self._model.delay
        self._track.append((start, self._reckoned(start), self._model.twist(command)))
        while len(self._track) > 1 and self._track[1][0] < time - self._config.state_timeout:
            del self._track[0]

    def predict(self, time: float, state: Vector, measured_at: float) -> Vector:
        """Take in a measurement, unless it is the last one again, and look ahead."""
        last, self.jumped = self._measured, False
        if last is None or (measured_at, state) != last:
            reckoned, estimate = self._reckoned(measured_at), state
            if last and self._config.pose_filter:
                x, y, yaw = self._expected(reckoned)
                dx, dy, turn = state[0] - x, state[1] - y, wrap_angle(state[2] - yaw)
                if math.hypot(dx, dy) < _JUMP[0] and abs(turn) < _JUMP[1]:
                    share = -math.expm1(-abs(measured_at - last[0]) / self._config.pose_filter)
                    estimate = x + share * dx, y + share * dy, yaw + share * turn
            self.jumped = bool(last and math.dist(state[:2], last[1][:2]) > 3 * _JUMP[0])
            self._measured, self._anchor = (measured_at, state), (estimate, reckoned)
        return self._expected(self._reckoned(time + self._model.delay))


class StatePredictor:
    """Rolls any model forward under the commands that are on their way."""

    jumped = False

    def __init__(self, model: Model, config: Config) -> None:
        self._model, self._memory = model, config.state_timeout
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

    def predict(self, time: float, state: Vector, measured_at: float) -> Vector:
        """Look ahead from a measurement."""
        span = time + self._model.delay - measured_at
        steps = math.ceil(span / _FIELD_STEP - 1e-6)
        for count in range(steps):
            start = measured_at + span * count / steps
            command = self._mean_command(start, start + span / steps)
            state = self._model.advance(state, command, span / steps)
        return state
