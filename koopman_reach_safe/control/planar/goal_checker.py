"""Finding out where a robot has come to rest, from a pose with noise."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.control.planar.regulator import settled
from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.geometry.pose import compose, seen_from, wrap_angle
from koopman_reach_safe.model.planar.accuracy import WANDER_SIGMAS
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Floats, Vector
from koopman_reach_safe.parameters.config import GoalConfig

# In s. The shortest look, which also lets a robot that is later than its model settle, and the
# longest.
_SHORTEST, _LONGEST = 0.2, 4.0
# The mean must be within the tolerance by so many of its standard deviations.
_SURE = 3.5
# A share of a tolerance. An error, or a distance still to go, that is less makes no difference.
NEGLIGIBLE = 0.15
# A share of a tolerance. A robot that has this much to spare is safely within it.
LEEWAY = 0.25
# A share of a tolerance. A pose that drifts by more in half a look, beyond noise, still moves.
_DRIFT = 0.04
# In s. On a slope a robot may creep on. With no leeway, it must stay within for this long.
_STAYING = 10.0
# A driver may have raised a creep by this factor, and with it what is left of its lag.
_RAISED = 3.0


class Move(NamedTuple):
    """A pulse: the pose before it, 0 for a drive or 1 for a turn, and how far the model went."""

    start: Vector
    kind: int
    size: float


def _sizes(change: Vector) -> Floats:
    return np.array([math.hypot(change[0], change[1]), abs(wrap_angle(change[2]))])


class Verdict(NamedTuple):
    """The mean pose at rest, and whether its position and its heading are surely at the goal."""

    pose: Vector
    at_position: bool
    at_heading: bool


def usable_tolerances(config: GoalConfig, wander: Floats) -> Floats:
    """Return how far off the measured position and heading may be, as they wander themselves."""
    tolerances = np.array([config.goal_tolerance, config.heading_tolerance])
    # A tolerance that was set too tight still leaves some room to park in.
    least = np.minimum(tolerances, WANDER_SIGMAS * wander) / 2
    return np.asarray(np.maximum(tolerances - WANDER_SIGMAS * wander, least))


class GoalChecker:
    """Averages the poses that were measured at rest, until they show the robot there or not."""

    def __init__(self, config: GoalConfig, wander: Floats, last: Move | None) -> None:
        self._goal, self._wander, self._last = config.goal, wander, last
        self._tolerances = usable_tolerances(config, wander)
        self._times: list[float] = []
        self._poses: list[Vector] = []
        self._doubts: list[Floats] = []
        self._expected: deque[tuple[float, Vector]] = deque()

    def expect(self, time: float, coasting: Vector) -> None:
        """Note the motion that the model has still to make at a time."""
        self._expected.append((time, coasting))

    def _doubt(self, pose: Vector, coasting: Vector) -> Floats:
        """Return how far off the motion to come may be: as many times as the last move was."""
        factor = _RAISED
        if self._last:
            start, kind, size = self._last
            factor = max(factor, _sizes(np.subtract(pose, start).tolist())[kind] / (size + 1e-9))
        return factor * _sizes(coasting)

    def _drift(self) -> Floats:
        """Return how far the pose has moved in half the look."""
        half = len(self._poses) // 2
        return np.asarray(np.mean(self._poses[half:], axis=0) - np.mean(self._poses[:half], axis=0))

    def _slack(self, pose: Vector) -> Floats:
        goal = self._goal
        turn = abs(wrap_angle(pose[2] - goal[2])) if goal[2:] else -math.inf
        return np.asarray(self._tolerances - (math.dist(pose[:2], goal[:2]), turn))

    def _is_moving(self, sigmas: Floats) -> bool:
        dx, dy, turn = self._drift()
        allowed = _DRIFT * self._tolerances + 2 * _SURE * sigmas + 2 * self._wander
        return bool((np.array([math.hypot(dx, dy), abs(turn)]) > allowed).any())

    def take(self, time: float, measured: Vector, noise: Vector, may_creep: bool) -> Verdict | None:
        """Take in a measurement. Return what the look has shown, once that is enough."""
        if self._times and time <= self._times[-1]:
            return None
        while len(self._expected) > 1 and self._expected[1][0] <= time:
            self._expected.popleft()
        coasting = self._expected[0][1]
        pose = compose(measured, coasting)
        self._doubts.append(self._doubt(measured, coasting))
        near = self._poses[0][2] if self._poses else pose[2]
        self._times.append(time)
        self._poses.append((pose[0], pose[1], near + wrap_angle(pose[2] - near)))
        count, span = len(self._times), time - self._times[0]
        if span < _SHORTEST - 1e-6:
            return None
        sigmas = np.array(noise) / math.sqrt(count)
        if self._is_moving(sigmas):
            del self._times[: count // 2], self._poses[: count // 2], self._doubts[: count // 2]
            return None
        mean = np.mean(self._poses, axis=0).tolist()
        slack = self._slack(mean)
        sure = slack - np.mean(self._doubts, axis=0) > _SURE * sigmas
        if may_creep and sure.all() and (slack < LEEWAY * self._tolerances).any():
            if span < _LONGEST:
                return None
            sure = self._slack((mean + self._drift() * (1 + 2 * _STAYING / span)).tolist()) > 0
        if sure.all() or span >= _LONGEST:
            return Verdict(mean, *sure.tolist())
        # Looking on is worth it while that may settle the matter sooner than a correction would.
        likely = sure | (slack > _SURE * sigmas * math.sqrt(2 * span / _LONGEST))
        if likely.all() or (sigmas > NEGLIGIBLE * self._tolerances).any():
            return None
        return Verdict(mean, *likely.tolist())


class Halt:
    """Waits while a robot that is told to stand comes to rest, and then looks."""

    def __init__(self, model: PlanarModel, config: GoalConfig, last: Move | None = None) -> None:
        self._model, self._checker = model, GoalChecker(config, model.accuracy.wander, last)
        self._coasted = NEGLIGIBLE * usable_tolerances(config, model.accuracy.wander)
        self._at_rest = math.inf

    def verdict(self, now: ControlContext) -> Verdict | None:
        """Take in a step. Return what the look has shown, once that is enough."""
        coasting, dead_time = seen_from(now.state, settled(self._model, now)), self._model.dead_time
        if self._at_rest == math.inf:
            is_driven = any(now.previous) or any(now.momentum[1])
            if is_driven or (_sizes(coasting) > self._coasted).any():
                return None
            self._at_rest = now.time + dead_time + _SHORTEST
        # The last of a lag is too slow to wait for, and too much to leave out.
        self._checker.expect(now.time + dead_time, coasting)
        if now.measured_at < self._at_rest:
            return None
        return self._checker.take(now.measured_at, now.measured, now.noise, bool(now.world.ground))
