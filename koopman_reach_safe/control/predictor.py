"""The state at which a command sent now will start to act: one delay ahead."""

from __future__ import annotations

import math
from bisect import bisect_right
from operator import itemgetter

import numpy as np

from koopman_reach_safe.control.freshness import LONGEST_HOLD
from koopman_reach_safe.geometry.pose import compose, follow_arc, frame_of, wrap_angle
from koopman_reach_safe.model.model import Model, PlanarModel
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.config import ControlConfig

_TIME = itemgetter(0)
# In m and rad. A pose this far from the expected one is a jump of localisation, and no noise.
_JUMP = 0.12, 0.35
_ORIGIN = 0.0, 0.0, 0.0
_FIELD_STEP = 0.05


class PosePredictor:
    """Dead-reckons a planar robot's commands, and anchors that track to the filtered pose.

    The track is extended once for each command, so a step costs the same at any delay and rate.

    Attributes:
        jumped: Whether the last measurement was far from the one before.
    """

    def __init__(self, model: PlanarModel, config: ControlConfig) -> None:
        self._model, self._config = model, config
        # When each command starts to act; the dead-reckoned pose then, and its body velocity.
        self._starts: list[float] = []
        self._track: list[tuple[Vector, Vector]] = []
        self._ahead: tuple[float, Vector] = math.nan, _ORIGIN
        self._measured: tuple[float, Vector] | None = None
        self._track_frame: Vector = _ORIGIN
        self.jumped = False

    def _reckoned(self, time: float) -> Vector:
        at = bisect_right(self._starts, time) - 1
        if at < 0:
            return self._track[0][0] if self._track else _ORIGIN
        return follow_arc(*self._track[at], time - self._starts[at])

    def twist_at(self, time: float) -> Vector:
        """Return the body velocity that the commands ask for at a time."""
        at = bisect_right(self._starts, time) - 1
        return self._track[at][1] if at >= 0 else _ORIGIN

    def record(self, time: float, command: Vector) -> None:
        """Note a command that was sent."""
        start, (when, pose) = time + self._model.delay, self._ahead
        self._track.append(
            (pose if when == start else self._reckoned(start), self._model.twist(command))
        )
        self._starts.append(start)
        while len(self._starts) > 1 and self._starts[1] < time - self._config.state_timeout:
            del self._starts[0], self._track[0]

    def predict(self, time: float, state: Vector, measured_at: float) -> Vector:
        """Take in a measurement, unless it is the last one again, and look ahead."""
        last, self.jumped = self._measured, False
        if (measured_at, state) != last:
            reckoned, estimate = self._reckoned(measured_at), state
            if last:
                x, y, yaw = compose(self._track_frame, reckoned)
                dx, dy, turn = state[0] - x, state[1] - y, wrap_angle(state[2] - yaw)
                if math.hypot(dx, dy) >= _JUMP[0] or abs(turn) >= _JUMP[1]:
                    self.jumped = math.dist(state[:2], last[1][:2]) > 3 * _JUMP[0]
                elif self._config.pose_filter:
                    share = -math.expm1(-abs(measured_at - last[0]) / self._config.pose_filter)
                    estimate = x + share * dx, y + share * dy, yaw + share * turn
            self._measured, self._track_frame = (measured_at, state), frame_of(estimate, reckoned)
        start = time + self._model.delay
        self._ahead = start, self._reckoned(start)
        return compose(self._track_frame, self._ahead[1])


class StatePredictor:
    """Rolls any model forward under the commands that are on their way."""

    jumped = False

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

    def predict(self, time: float, state: Vector, measured_at: float) -> Vector:
        """Look ahead from a measurement."""
        span = time + self._model.delay - measured_at
        steps = math.ceil(span / _FIELD_STEP - 1e-6)
        for count in range(steps):
            start = measured_at + span * count / steps
            command = self._mean_command(start, start + span / steps)
            state = self._model.advance(state, command, span / steps)
        return state
