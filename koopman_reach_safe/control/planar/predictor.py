"""Looking past the delay of a ground robot."""

import math
from bisect import bisect_right

import numpy as np

from koopman_reach_safe.control.planar.mismatch_monitor import NOISE_SIGMAS, MismatchMonitor
from koopman_reach_safe.control.planar.pose_watch import PoseWatch
from koopman_reach_safe.control.predictor import Predictor
from koopman_reach_safe.geometry.pose import ORIGIN, compose, frame_of, gap, seen_from, wrap_angle
from koopman_reach_safe.model.planar.inertia import Motion
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.config import ControlConfig

# In m and rad. A pose this far from the expected one is a jump of localisation, and no noise.
_JUMP = 0.12, 0.35
# In m and rad. After a jump of this size, the drive so far says nothing of the rest.
_FAR_JUMP = 0.36, 0.5
# The model's error accounts for this share of the motion.
_MODEL_SHARE = 0.5
# In s. Jumps within this time count as one.
_IN_A_ROW = 0.5


def _is_jump(pose: Vector, expected: Vector) -> bool:
    distance, turn = gap(pose, expected)
    return distance >= _JUMP[0] or turn >= _JUMP[1]


class PosePredictor(Predictor):
    """Dead-reckons a planar robot's commands, and anchors that track to the filtered pose.

    The track is extended once for each command, so a step costs the same at any delay and rate.
    """

    def __init__(self, model: PlanarModel, config: ControlConfig) -> None:
        self._model, self._config = model, config
        self.dead_time, self._deceleration = model.dead_time, math.inf
        self._rest = model.at_rest(ORIGIN)
        # When each command starts to act; the dead-reckoned motion then, that command, the pull.
        self._starts: list[float] = []
        self._track: list[tuple[Motion, Vector, complex]] = []
        self._ahead = math.nan, self._rest
        self._measured: Vector = ()
        self._reckoned_then: Vector = ORIGIN
        self._track_frame: Vector = ORIGIN
        self._measured_at, self._watch = math.nan, PoseWatch()
        # When some small jumps began, the last pose before them, and the track's frame then.
        self._before_jumps: tuple[float, Vector, Vector] | None = None
        self._monitor = MismatchMonitor(model.accuracy)
        self.noise = self._monitor.noise

    def _reckoned(self, time: float) -> Motion:
        at = bisect_right(self._starts, time) - 1
        if at < 0:
            return self._track[0][0] if self._track else self._rest
        motion, command, pull = self._track[at]
        return self._model.step(motion, command, time - self._starts[at], pull)

    def _twist_at(self, time: float) -> Vector:
        """Return the body velocity that the commands have brought about, soon after a time."""
        at = bisect_right(self._starts, time)
        return (self._track[at][0] if at < len(self._track) else self._ahead[1]).twist

    def record(self, time: float, command: Vector) -> None:
        """Note a command that was sent."""
        start, (when, motion) = time + self._model.dead_time, self._ahead
        self._track.append((motion if when == start else self._reckoned(start), command, self.pull))
        self._starts.append(start)
        while len(self._starts) > 1 and self._starts[1] < time - self._config.state_timeout:
            del self._starts[0], self._track[0]

    def predict(self, time: float, period: float, state: Vector, measured_at: float) -> Vector:
        """Take in a measurement, unless it is the last one again, and look ahead."""
        self.jump = None
        if (measured_at, state) != (self._measured_at, self._measured):
            reckoned = self._reckoned(measured_at).pose
            estimate = self._filtered(state, measured_at, reckoned) if self._measured else state
            self._compare(state, measured_at, reckoned)
            self._measured_at, self._measured, self._reckoned_then = measured_at, state, reckoned
            self._track_frame = frame_of(estimate, reckoned)
        start = time + self._model.dead_time
        ahead = self._reckoned(start)
        self._ahead, self.momentum = (start, ahead), self._momentum(ahead)
        self._watch.note(state, period, self._twist_at(time - period / 2))
        return compose(self._track_frame, ahead.pose)

    def _compare(self, state: Vector, measured_at: float, reckoned: Vector) -> None:
        monitor, elapsed = self._monitor, measured_at - self._measured_at
        if self.jump or not elapsed > 0 or measured_at < self.coasts_until:
            monitor.forget()
        else:
            forward, left, turn = seen_from(self._measured, state)
            predicted = seen_from(self._reckoned_then, reckoned)
            monitor.note(measured_at, elapsed, predicted, (forward, left, wrap_angle(turn)))
        self.noise, self.trust, self.stretch = monitor.noise, monitor.trust, monitor.braking.gain
        if monitor.braking.deceleration != self._deceleration:
            self._deceleration = monitor.braking.deceleration
            self.adapted = self._model.braking_at(self._deceleration)

    def _momentum(self, motion: Motion) -> tuple[Vector, ...]:
        """Return the model's, or that of a robot which is known to be still rolling faster."""
        speed, own = self._monitor.braking.speed, motion.twist[0]
        if self._deceleration == math.inf or speed * (speed - own) <= 0:
            return motion[1:]
        told = speed / float(self._model.gains[0, 0])
        return (speed, *motion.twist[1:]), (told, *motion.ramped[1:]), (told, *motion.inputs[1:])

    def _filtered(self, state: Vector, measured_at: float, reckoned: Vector) -> Vector:
        """Move the expected pose towards a new one, or all the way if that has jumped."""
        x, y, yaw = expected = compose(self._track_frame, reckoned)
        if _is_jump(state, expected):
            self._note_jump(state, measured_at, reckoned)
            return state
        if not self._config.pose_filter:
            return state
        share = -math.expm1(-abs(measured_at - self._measured_at) / self._config.pose_filter)
        dx, dy, turn = state[0] - x, state[1] - y, wrap_angle(state[2] - yaw)
        return x + share * dx, y + share * dy, yaw + share * turn

    def _note_jump(self, state: Vector, measured_at: float, reckoned: Vector) -> None:
        """Add up small jumps in a row, as a filter may spread a far one over several poses."""
        if not _is_jump(state, compose(self._measured, seen_from(self._reckoned_then, reckoned))):
            return  # the filter has only fallen behind a robot that outruns its model
        if not self._before_jumps or measured_at > self._before_jumps[0] + _IN_A_ROW:
            self._before_jumps = measured_at, self._measured, self._track_frame
        _, last, track_frame = self._before_jumps
        expected = compose(track_frame, reckoned)
        # A far jump leads neither to where the robot was, nor to where it was to go.
        nearest = np.minimum(gap(state, last), gap(state, expected))
        errors = NOISE_SIGMAS * np.array(self.noise) + _MODEL_SHARE * np.array(gap(last, expected))
        if (nearest > _FAR_JUMP + errors).any():
            self.jump, self._before_jumps = frame_of(expected, state), None

    def is_frozen(self, patience: float, clearance: float) -> bool:
        """Tell whether the pose has frozen."""
        return self._watch.is_frozen(patience, clearance)
