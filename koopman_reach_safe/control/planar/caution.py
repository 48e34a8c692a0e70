"""No faster than the robot can stop within what it sees, and before a walker could reach it."""

import cmath
import math

import numpy as np

from koopman_reach_safe.control.steering import GIVING_WAY, Moment
from koopman_reach_safe.geometry.pose import follow_arc, placed, relative
from koopman_reach_safe.model.planar.braking import DELAY_SLACK, LEAST_OVERRUN, slowing_time
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Bools, Floats, Places, Vector, as_places, as_rows
from koopman_reach_safe.parameters.config import ControlConfig
from koopman_reach_safe.sensing.view import BLIND_SPEED, View
from koopman_reach_safe.world.world import World

# In m/s. Whatever moves may head for the robot's way at this speed.
_WALKING = 1.2
# In s. The time between two sweeps of most sensors.
_SWEEP = 0.1
# In m beyond the rim. A sensor that is off the middle cannot see what is nearer.
_NOSE = 0.15
# In rad. How far ahead a turn is looked at.
_SWING = 0.5
# In m/s. A slower robot may yet go any way. It shows which before it is past creeping.
_SETTING_OFF = 0.04
# In m/s. Past someone who has paused, and at them.
_PASSING, _INCHING = 0.4, 0.01
# In m beyond the rim. Someone who has paused further to the side is passed at any speed.
_BESIDE = 0.3
# In m/s. A robot that is too fast for a mover by this much cannot afford to brake gently.
_SURPRISE = 0.3
_SPEEDS = 40


def _is_setting_off(now: Moment) -> bool:
    return max(map(abs, now.previous[:-1])) < _SETTING_OFF


def _course(now: Moment, forward: float, left: float) -> Vector:
    """Return the pose, turned to the direction of a velocity. At rest, that is straight ahead."""
    aside = math.atan2(left, forward) if forward or left else 0.0
    return now.state[0], now.state[1], now.state[2] + aside


class Caution:
    """Tabulates the time and the way to rest, from each speed up to the greatest."""

    def __init__(self, model: PlanarModel, config: ControlConfig) -> None:
        self._model, gain = model, abs(float(model.gains[0, 0]))
        top = math.hypot(*np.maximum(np.abs(config.u_min), config.u_max)[:-1]) * max(gain, 1.0)
        braking = gain / slowing_time(model, config)
        late = model.dead_time + float(model.times.total_lags[0]) + 1 / config.control_rate
        self._speeds = speeds = np.linspace(0, top, _SPEEDS)
        self._times = late + DELAY_SLACK + _SWEEP + speeds / braking
        self._ways = (1 + LEAST_OVERRUN) * speeds * (late + DELAY_SLACK + speeds / braking / 2)

    def _below(self, is_unsafe: Bools) -> float:
        """Return the speed before the first that is unsafe."""
        first = int(is_unsafe.argmax())
        return float(self._speeds[max(first - 1, 0)]) if is_unsafe[first] else math.inf

    def _among(self, movers: Places, reach: float) -> float:
        """Return the speed for movers, which are given along the direction of travel."""
        movers = movers[movers.real > -reach]
        nearest = movers.real.clip(0, self._ways[:, None])
        gaps = np.abs(movers - nearest).min(axis=1, initial=math.inf) - reach
        return max(self._below(gaps < _WALKING * self._times), GIVING_WAY)

    def swings_blind(self, now: Moment, view: View) -> bool:
        """Tell whether a turn takes a corner of the outline where no sensor has lately looked."""
        forward, left, turn = self._model.twist(now.previous)
        outline = now.world.outline
        if not outline or abs(turn) * outline.reach <= math.hypot(forward, left):
            return False
        corners = as_places(np.array(outline.corners)) * cmath.rect(1, math.copysign(_SWING, turn))
        corners = corners[outline.distances(as_rows(corners)) > 0]
        return not view.watches(placed(now.state, corners), lately=True).all()

    def poses_to_rest(self, pose: Vector, command: Vector) -> Floats:
        """Return poses (k, 3) along a command's arc, as far as the robot needs to stop from it."""
        twist = self._model.twist(command)
        speed = math.hypot(*twist[:2])
        ways = self._ways[: np.searchsorted(self._speeds, speed) + 1]
        times = ways / speed if speed > _SETTING_OFF else np.linspace(0, self._times[1], 4)
        return np.array([follow_arc(pose, twist, time) for time in times.tolist()])

    def is_startled(self, last: Moment, command: Vector, world: World, margin: float) -> bool:
        """Tell whether a world has something in the way to rest that the last step's had not."""
        poses = self.poses_to_rest(last.state, command)
        least = world.clearance(poses).min()
        return bool(least < margin and least < last.world.clearance(poses).min() - margin)

    def _in_sight(self, now: Moment, view: View) -> float:
        """Return the speed for what is watched of the arc that the robot was told to follow."""
        if _is_setting_off(now):
            return BLIND_SPEED
        forward, left, turn = self._model.twist(now.previous)
        bend = 1j * math.copysign(max(abs(turn) / (math.hypot(forward, left) + 1e-9), 1e-6), turn)
        noses = np.exp(bend * self._ways) * (1 / bend + now.world.reach + _NOSE) - 1 / bend
        is_unseen = ~view.watches(placed(_course(now, forward, left), noses))
        return max(self._below(is_unseen), BLIND_SPEED)

    def _among_movers(self, now: Moment, movers: Places) -> float:
        forward, left, _ = self._model.twist(now.previous)
        movers, reach = relative(_course(now, forward, left), movers), now.world.reach
        limit = self._among(np.abs(movers) + 0j if _is_setting_off(now) else movers, reach)
        return limit if limit > math.hypot(forward, left) - _SURPRISE else GIVING_WAY

    def _among_pausing(self, now: Moment, pausing: Places) -> float:
        """Do not drive at someone who may set off, but leave the robot free to turn away."""
        forward, left, _ = self._model.gains[:, :-1] @ now.previous[:-1]
        pausing, reach = relative(_course(now, forward, left), pausing), now.world.reach
        pausing = pausing[pausing.real > 0]
        return min(
            max(self._among(pausing[np.abs(pausing.imag) < reach + aside], reach), least)
            for aside, least in ((0.0, _INCHING), (_BESIDE, _PASSING))
        )

    def speed(self, now: Moment, view: View) -> float:
        """Return the limit in m/s."""
        limit = self._in_sight(now, view)
        if len(view.movers):
            limit = min(limit, self._among_movers(now, view.movers))
        if len(view.pausing):
            limit = min(limit, self._among_pausing(now, view.pausing))
        return limit
