"""The guard: a command is sent only if the robot could still stop clear of the obstacles."""

import math
from bisect import bisect_left
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.control.planar.doubt import MOST_ACTIVITY, NOISE_SIGMAS, Doubts
from koopman_reach_safe.control.planar.inverse import Inverse
from koopman_reach_safe.control.steering import Moment
from koopman_reach_safe.model.planar.accuracy import LEVER
from koopman_reach_safe.model.planar.braking import LEAST_SPREAD
from koopman_reach_safe.model.planar.model import Motion, PlanarModel
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.config import ControlConfig

# A share of the margin. That much more is kept for turning in, which leaves some of the LP's.
_TURNING_ROOM = 0.6
# A share of the margin. A robot that will coast less far no longer drives.
_LEFT_OVER = 0.2
# Inside the margin, clearance must grow by this much for each m driven.
ESCAPE_SLOPE = 0.25
# In m. Between looks at clearance, which can then dip by no more than the default margin.
_LOOK_EVERY = 0.07
# In s. The longest step of a rollout, unless it would need more than so many to brake.
_STEP, _MOST_STEPS = 0.3, 6
# In lags. The steps in which the robot then coasts, to within 3% of its place of rest.
_COASTING = 1.0, 2.5
# Shares of the wanted speed, tried in turn. They are few, as each is a path to look at.
_SLOWDOWNS = 1.0, 0.5, 0.2, 0.0


class Guarded(NamedTuple):
    """A command, whether it is slower than the wanted one, and whether even a turn was refused."""

    u: Vector
    slowed: bool = True
    cornered: bool = False


class _Path:
    """Straight legs between positions, from where the robot is."""

    def __init__(self, points: list[tuple[float, float]]) -> None:
        self._points = points
        self._ways = [0.0, *accumulate(math.dist(*leg) for leg in pairwise(points))]
        self.length = self._ways[-1]

    def _place(self, ahead: float) -> Vector:
        leg = bisect_left(self._ways, ahead)
        back = (self._ways[leg] - ahead) / (self._ways[leg] - self._ways[leg - 1])
        (x0, y0), (x1, y1) = self._points[leg - 1 : leg + 1]
        return x1 + back * (x0 - x1), y1 + back * (y0 - y1)

    def room(self, now: Moment, margin: float, spread: float, slope: float) -> float:
        """Return the worst lack of a spreading margin, within which clearance must rise."""
        room, ahead, clearance = 0.0, 0.0, now.clearance
        while ahead < self.length:
            sure = (clearance - margin + ahead) / (1 + spread)
            if sure >= self.length:
                break
            ahead = min(max(sure, ahead + _LOOK_EVERY), self.length)
            clearance = now.world.clearance_of(self._place(ahead))
            room = min(
                room, clearance - min(margin + spread * ahead, now.clearance + slope * ahead)
            )
        return room


class PlanarGuard:
    """Rolls the model to a standstill under each command, and slows the robot as far as it must.

    Attributes:
        margin: The clearance that it keeps at the end of a slow drive.
    """

    def __init__(self, model: PlanarModel, config: ControlConfig, inverse: Inverse) -> None:
        self._model, self._config, self._inverse = model, config, inverse
        limits = np.array(config.acceleration_limit)
        self._braking_times = np.maximum(1 / limits, model.times.ramps[1]).tolist()
        self._lag = float(model.times.total_lags.max())
        self._speed_lag = float(model.times.total_lags[0])
        # A robot whose pose swings in a turn must stop with room for that.
        self.margin = config.safety_margin + min(
            math.hypot(*model.pivot) / 2, _TURNING_ROOM * config.safety_margin
        )
        self._doubts = Doubts(model, config)

    def _braking_time(self, now: Moment, command: Vector) -> float:
        each = zip(command, now.momentum[1], self._braking_times, strict=True)
        return float(max(max(abs(told), abs(ramped)) * time for told, ramped, time in each))

    def _rollout(self, now: Moment, command: Vector, hold: float) -> list[Vector]:
        """Return the poses of a robot that holds a command, and then brakes at the limit."""
        step, braking = self._model.step, self._braking_time(now, command)
        motion = step(Motion(now.state, *now.momentum), command, hold)
        poses, count = [now.state, motion.pose], min(math.ceil(braking / _STEP), _MOST_STEPS)
        limits = list(zip(command, self._config.acceleration_limit, strict=True))
        for number in range(count):
            time = braking * (number + 0.5) / count
            eased = [math.copysign(max(abs(u) - limit * time, 0.0), u) for u, limit in limits]
            motion = step(motion, eased, braking / count)
            poses.append(motion.pose)
        for lags in _COASTING if self._lag else ():
            motion = step(motion, [0.0] * len(command), lags * self._lag)
            poses.append(motion.pose)
        return poses

    def _room(self, now: Moment, command: Vector) -> float:
        """Return by how much the way to rest lacks the clearance that it needs: 0 or less, in m."""
        steady, twist = self._model.twist(command), now.momentum[0]
        speed = max(math.hypot(steady[0], steady[1]), math.hypot(twist[0], twist[1]))
        doubt = self._doubts.at(speed, now)
        hold, unseen = self._doubts.hold(now, doubt), speed * self._doubts.blind_time(now)
        stretch, widest = 1 + doubt.overrun, max(LEAST_SPREAD, MOST_ACTIVITY * doubt.spread)
        furthest = stretch * speed * (hold + self._braking_time(now, command) + self._lag)
        if not furthest or now.clearance > self.margin + widest * unseen + (1 + widest) * furthest:
            return 0.0

        poses, (x, y, _) = self._rollout(now, command, hold), now.state
        path = _Path([(x + stretch * (p[0] - x), y + stretch * (p[1] - y)) for p in poses])
        activity = 1 + LEVER * stretch * abs(poses[-1][2] - poses[0][2]) / (path.length + 1e-9)
        spread = max(LEAST_SPREAD, doubt.spread * min(activity, MOST_ACTIVITY))
        if self._only_turns(now, command):
            least = min(
                max(self._config.safety_margin / 2, NOISE_SIGMAS * now.noise[0]), self.margin
            )
            return path.room(now, least, spread, 0.0)
        return path.room(now, self.margin + spread * unseen, spread, ESCAPE_SLOPE)

    def _only_turns(self, now: Moment, command: Vector) -> bool:
        """Tell whether the pose does no more than swing round the pivot."""
        forward, left, turn = now.momentum[0]
        ahead, aside = self._model.pivot
        coasting = math.hypot(forward - turn * aside, left + turn * ahead) * self._speed_lag
        drives = any(command[:-1]) or any(now.momentum[1][:-1])
        return not drives and coasting < _LEFT_OVER * self._config.safety_margin

    def allows(self, now: Moment, wanted: Vector) -> bool:
        """Tell whether the robot may set about a command."""
        return not self._room(now, now.within_reach(wanted, self._config))

    def filter(self, now: Moment, wanted: Vector) -> Guarded:
        """Return the command to send in place of a wanted one."""
        command, room = wanted, 0.0
        for share in _SLOWDOWNS:
            tried = command if room else None
            command = now.within_reach(self._inverse.tightened(wanted, share), self._config)
            if command != tried and not (room := self._room(now, command)):
                return Guarded(command, share < 1)
        cornered = bool(command[-1]) and self._only_turns(now, command)
        # Every earlier command has left room to brake. The turn goes on only if that is no worse.
        braking = now.within_reach([0.0] * len(command), self._config)
        if room < self._room(now, braking):
            command = braking
        # Braking gently is not sure to be enough. If it is sure not to be, comfort comes second.
        poses, world = self._rollout(now, command, now.period), now.world
        gentle = min(world.clearance_between(a, b, _LOOK_EVERY) for a, b in pairwise(poses))
        least = self._config.safety_margin / 2 if now.trust == 1 else self.margin
        if any(command[:-1]) and gentle < min(least, now.clearance):
            command = [0.0] * len(command)
        return Guarded(command, cornered=cornered)
