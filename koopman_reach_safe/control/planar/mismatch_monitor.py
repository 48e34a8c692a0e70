"""A robot that has left its prediction further than its log ever did, as on new ground."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.control.planar.braking_estimator import BrakingEstimator
from koopman_reach_safe.model.planar.accuracy import LEAST_TURN, TURN_SPAN, WATCH, Accuracy
from koopman_reach_safe.model.planar.braking import DELAY_SLACK, LEAST_OVERRUN
from koopman_reach_safe.numerics.arrays import Vector

# In s. How often the last second is judged.
_JUDGE_EVERY = 0.2
# The log's largest error is exceeded by chance, but not by this factor and so many of noise.
_BEYOND, NOISE_SIGMAS = 1.2, 6.0
# In m, m and rad over the watch. Less is no danger, whatever the log has shown.
_HARMLESS = 0.05, 0.05, 0.25
# In rad, within `TURN_SPAN`. Any robot may turn this much further than its model. Over a whole
# span it may use this share of the log's largest error in turning, whichever way that was.
_LEAST_OVERTURN, _OF_THE_LARGEST = 0.3, 0.6
# In m and rad over the watch. A robot that moves less stands.
_STANDING = 0.005
# Each stray leaves this share of the trust, down to the least. All of it returns in so many s.
_KEPT, _LEAST_TRUST, _RECOVERY = 0.5, 0.3, 60.0
# The noise is a mean over about so many poses.
_NOISE_SAMPLES = 60


class _Step(NamedTuple):
    """The motion between two poses as predicted, and how far the measured one was beyond it."""

    end: float
    duration: float
    predicted: Vector
    excess: Vector


class _Overturn:
    """Notices a robot that keeps turning further than its model.

    Wheels that scrub in a turn do that on slippery ground, even while driven too gently to slide.
    """

    def __init__(self, accuracy: Accuracy) -> None:
        self._most = max(_BEYOND * float(accuracy.overturn[0]), _LEAST_OVERTURN)
        self._in_a_span = _OF_THE_LARGEST * WATCH * float(accuracy.largest[2])
        self._turns: deque[tuple[float, float]] = deque()

    def is_shown_by(self, steps: list[_Step], noise: float) -> bool:
        """Take in the steps since the last call, and judge the latest turning."""
        turn = sum(step.predicted[2] for step in steps)
        if abs(turn) <= LEAST_TURN * sum(step.duration for step in steps):
            return False
        excess = math.copysign(1.0, turn) * sum(step.excess[2] for step in steps)
        self._turns.append((abs(turn), excess))
        while sum(turned for turned, _ in self._turns) - self._turns[0][0] > TURN_SPAN:
            self._turns.popleft()
        excesses = [excess for _, excess in self._turns]
        spans = min(sum(turned for turned, _ in self._turns) / TURN_SPAN, 1.0)
        most = max(self._most, self._in_a_span * spans) + 2 * noise
        # A localiser's correction shows in one of them alone.
        if sum(excesses) - max(max(excesses) - self._most / 2, 0.0) < most:
            return False
        self._turns.clear()
        return True


class MismatchMonitor:
    """Compares each step of the pose with the model's, forward, to the left and round.

    Attributes:
        trust: 1 while the robot follows its model, and else the share of its speed that it keeps.
        noise: Standard deviation of the pose's white noise as it is now, in m and in rad.
        braking: What has been measured of it, which counts once a mismatch has shown.
    """

    def __init__(self, accuracy: Accuracy) -> None:
        self._largest = (_BEYOND * WATCH * accuracy.largest).tolist()
        self._steps: deque[_Step] = deque()
        self._overturn = _Overturn(accuracy)
        self._judged_at, self._samples = -math.inf, 0
        self.braking, self._is_standing = BrakingEstimator(), False
        self.trust, self.noise = 1.0, accuracy.noise.tolist()

    def forget(self) -> None:
        """Drop the steps so far, after a jump of the pose."""
        self._steps.clear()

    def note(self, time: float, duration: float, predicted: Vector, measured: Vector) -> None:
        """Take in the step to a new pose, as seen from the pose before."""
        excess = [a - b for a, b in zip(measured, predicted, strict=True)]
        if self._steps:
            self._note_noise([a - b for a, b in zip(excess, self._steps[-1].excess, strict=True)])
        self._steps.append(_Step(time, duration, predicted, excess))
        while self._steps[0].end <= time - WATCH + 1e-6:
            self._steps.popleft()
        self.braking.note(duration, predicted[0], None if self._is_standing else measured[0])
        self.trust = min(self.trust + duration / _RECOVERY, 1.0)
        if time >= self._judged_at + _JUDGE_EVERY:
            new = [step for step in self._steps if step.end > self._judged_at]
            self._judged_at = time
            overturns = self._overturn.is_shown_by(new, self.noise[1])
            self._is_standing = self._stands()
            slides = not self._is_standing and any(map(self._has_strayed, range(3)))
            has_strayed = overturns or slides
            if self.braking.review(has_strayed) or has_strayed:
                self.trust = max(_KEPT * self.trust, _LEAST_TRUST)
                self._steps.clear()

    def _note_noise(self, change: Vector) -> None:
        self._samples = min(self._samples + 1, _NOISE_SAMPLES)
        sizes = (abs(change[0]) + abs(change[1])) / 2, abs(change[2])
        for axis, size in enumerate(sizes):
            sigma = size / math.sqrt(12 / math.pi)  # the mean size of a second difference of noise
            if self._samples == _NOISE_SAMPLES:
                sigma = min(sigma, NOISE_SIGMAS * self.noise[axis] + 1e-3)
            self.noise[axis] += (sigma - self.noise[axis]) / self._samples

    def _stands(self) -> bool:
        """Tell whether the robot is held or switched off, which says nothing of the ground."""
        moved = np.sum([(step.predicted, step.excess) for step in self._steps], axis=(0, 1))
        most = _STANDING + NOISE_SIGMAS * np.take(self.noise, [0, 0, 1])
        return bool((np.abs(moved) <= most).all())

    def _has_strayed(self, axis: int) -> bool:
        steps = self._steps
        errors = [step.excess[axis] for step in steps]
        # A localiser's correction is one step, and a slide is many.
        error = min(abs(sum(errors)), abs(sum(errors) - max(errors, key=abs)))
        error -= NOISE_SIGMAS * self.noise[axis // 2]
        if error <= max(self._largest[axis], _HARMLESS[axis]):
            return False
        # The safety filter allows for this much in any case.
        rates = [step.predicted[axis] / step.duration for step in steps]
        way = sum(abs(step.predicted[axis]) for step in steps)
        return bool(error > LEAST_OVERRUN * way + DELAY_SLACK * (max(rates) - min(rates)))
