"""No faster than the robot can stop within what it sees, and before a walker could reach it."""

import cmath
import math

import numpy as np

from koopman_reach_safe.control.steering import GIVING_WAY, Moment
from koopman_reach_safe.geometry.pose import placed, relative
from koopman_reach_safe.model.planar.braking import DELAY_SLACK, LEAST_OVERRUN, slowing_time
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Bools, Places, as_places, as_rows
from koopman_reach_safe.parameters.config import ControlConfig
from koopman_reach_safe.sensing.view import BLIND_SPEED, View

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
_SPEEDS = 40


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

    def speed(self, now: Moment, view: View) -> float:
        """Return the limit in m/s, for the arc that the robot was last told to follow."""
        forward, left, turn = self._model.twist(now.previous)
        velocity, reach = complex(forward, left), now.world.reach
        if max(map(abs, now.previous[:-1])) < _SETTING_OFF:
            around = np.abs(view.movers - complex(*now.state[:2])).astype(complex)
            return min(self._among(around, reach), BLIND_SPEED)
        course = now.state[0], now.state[1], now.state[2] + math.atan2(left, forward)
        turns = self._ways * turn / (abs(velocity) + 1e-9)
        arc = self._ways * np.sinc(turns / math.tau) * np.exp(0.5j * turns)
        noses = placed(course, arc + (reach + _NOSE) * np.exp(1j * turns))
        limit = max(self._below(~view.watches(noses)), BLIND_SPEED)
        if len(view.movers):
            limit = min(limit, self._among(relative(course, view.movers), reach))
        return limit
