"""Finding out where a robot has come to rest, from a pose with noise."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.control.planar.regulator import settled
from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.geometry.pose import ORIGIN, compose, gap, seen_from, wrap_angle
from koopman_reach_safe.model.planar.accuracy import WANDER_SIGMAS
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Floats, Vector
from koopman_reach_safe.parameters.config import GoalConfig

# In s. The shortest look, which also lets a robot that is later than its model settle, and the
# longest.
_SHORTEST, _LONGEST = 0.2, 4.0
# The mean must be within the tolerance by so many standard deviations, which are only estimated.
_SURE = 4.0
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


class Verdict(NamedTuple):
    """The mean pose at rest, and whether its position and its heading are surely at the goal."""

    pose: Vector
    at_position: bool
    at_heading: bool


class _Look(NamedTuple):
    time: float
    pose: Vector
    doubt: Floats


def usable_tolerances(config: GoalConfig, wander: Floats) -> Floats:
    """Return how far off the measured position and heading may be, as they wander themselves."""
    tolerances = np.array([config.goal_tolerance, config.heading_tolerance])
    # A tolerance that was set too tight still leaves some room to park in.
    least = np.minimum(tolerances, WANDER_SIGMAS * wander) / 2
    return np.asarray(np.maximum(tolerances - WANDER_SIGMAS * wander, least))


class GoalChecker:
    """Waits for a robot to come to rest, and averages poses until they show it there or not."""

    def __init__(self, model: PlanarModel, config: GoalConfig, last: Move | None = None) -> None:
        self._model, self._goal, self._last = model, config.goal, last
        self._tolerances, self._at_rest = usable_tolerances(config, model.accuracy.wander), math.inf
        self._looks: list[_Look] = []
        # The motion that the model has still to make, at each time.
        self._coastings: deque[tuple[float, Vector]] = deque()

    def verdict(self, now: ControlContext) -> Verdict | None:
        """Take in a step. Return what the look has shown, once that is enough."""
        coasting, dead_time = seen_from(now.state, settled(self._model, now)), self._model.dead_time
        if self._at_rest == math.inf:
            is_driven = any(now.previous) or any(now.momentum[1])
            if is_driven or (gap(coasting, ORIGIN) > NEGLIGIBLE * self._tolerances).any():
                return None
            self._at_rest = now.time + dead_time + _SHORTEST
        # The last of a lag is too slow to wait for, and too much to leave out.
        self._coastings.append((now.time + dead_time, coasting))
        is_old = self._looks and now.measured_at <= self._looks[-1].time
        if is_old or now.measured_at < self._at_rest:
            return None
        self._note(now.measured_at, now.measured)
        return self._judge(now.noise, may_creep=bool(now.world.ground))

    def _note(self, time: float, measured: Vector) -> None:
        while len(self._coastings) > 1 and self._coastings[1][0] <= time:
            self._coastings.popleft()
        coasting, factor = self._coastings[0][1], _RAISED
        if last := self._last:  # what is to come may be as many times off as the last move was
            factor = max(factor, gap(measured, last.start)[last.kind] / (last.size + 1e-9))
        x, y, yaw = compose(measured, coasting)
        near = self._looks[0].pose[2] if self._looks else yaw
        doubt = factor * np.array(gap(coasting, ORIGIN))
        self._looks.append(_Look(time, (x, y, near + wrap_angle(yaw - near)), doubt))

    def _slack(self, pose: Floats) -> Floats:
        distance, turn = gap(pose.tolist(), self._goal)
        return np.asarray(self._tolerances - (distance, turn if self._goal[2:] else -math.inf))

    def _judge(self, noise: Vector, may_creep: bool) -> Verdict | None:
        times, poses, doubts = map(np.array, zip(*self._looks, strict=True))
        span, half, tolerances = times[-1] - times[0], len(times) // 2, self._tolerances
        if span < _SHORTEST - 1e-6:
            return None
        sigmas = np.array(noise) / math.sqrt(len(times))
        drift = poses[half:].mean(axis=0) - poses[:half].mean(axis=0)
        allowed = _DRIFT * tolerances + 2 * _SURE * sigmas + 2 * self._model.accuracy.wander
        if (gap(drift, ORIGIN) > allowed).any():
            del self._looks[:half]
            return None
        slack = self._slack(mean := poses.mean(axis=0))
        sure = slack - doubts.mean(axis=0) > _SURE * sigmas
        if may_creep and sure.all() and (slack < LEEWAY * tolerances).any():
            if span < _LONGEST:
                return None
            onward = 1 + 2 * _STAYING / span  # the drift's noise grows by as much
            sure = self._slack(mean + onward * drift) > onward * _SURE * sigmas
        if sure.all() or span >= _LONGEST:
            return Verdict(mean.tolist(), *sure.tolist())
        # Looking on is worth it while that may settle the matter sooner than a correction would.
        likely = sure | (slack > _SURE * sigmas * math.sqrt(2 * span / _LONGEST))
        if likely.all() or (sigmas > NEGLIGIBLE * tolerances).any():
            return None
        return Verdict(mean.tolist(), *likely.tolist())
