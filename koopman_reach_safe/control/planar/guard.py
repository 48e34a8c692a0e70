"""The guard: a command is sent only if the robot could still stop clear of the obstacles."""

import math
from operator import truediv

import numpy as np

from koopman_reach_safe.control.steering import Moment
from koopman_reach_safe.geometry.pose import follow_arc
from koopman_reach_safe.model.planar import PlanarModel
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.config import ControlConfig

# The robot may be this much faster than its model, and this many seconds later to respond.
_GAIN_SLACK, _DELAY_SLACK = 0.25, 0.1
# The margin grows by this much for each m ahead, as the heading is uncertain too.
_SPREAD = 0.2
# Inside the margin, clearance must grow by this much for each m driven.
ESCAPE_SLOPE = 0.25
# In m. Between looks at clearance, which can then dip by no more than the default margin.
_LOOK_EVERY = 0.07
# In rad/s. A slower turn bends the way to a standstill too little to look at both paths.
_SLIGHT_TURN = 0.05
# Shares of the wanted speed, tried in turn. They are few, as each is a path to look at.
_SLOWDOWNS = 1.0, 0.5, 0.2, 0.0


class PlanarGuard:
    """Slows a ground robot as far as it must. Turning is left alone, as a disc turns in place."""

    def __init__(self, model: PlanarModel, config: ControlConfig) -> None:
        self._model, self._config = model, config
        extremes = np.maximum(np.abs(config.u_min), config.u_max)
        self._top_speed = math.hypot(*(np.abs(model.gains[:2]) @ extremes))
        self._longest_braking = self._braking_time(extremes.tolist())

    def _braking_time(self, command: Vector) -> float:
        return float(max(map(abs, map(truediv, command[:-1], self._config.acceleration_limit))))

    def _stopping_time(self, period: float, braking: float) -> float:
        """Return how long the present speed would take to cover the way to a standstill."""
        duration = period + _DELAY_SLACK + braking / 2
        return duration + _GAIN_SLACK * (duration + self._model.delay)

    def _stays_clear(self, now: Moment, command: Vector) -> bool:
        margin = self._config.safety_margin
        longest_way = self._top_speed * self._stopping_time(now.period, self._longest_braking)
        if now.clearance > margin + (1 + _SPREAD) * longest_way:
            return True
        forward, left, turn = self._model.twist(command)
        duration = self._stopping_time(now.period, self._braking_time(command))
        way = math.hypot(forward, left) * duration
        looks = math.ceil(way / _LOOK_EVERY)
        # The turn may go on or end at the next step, and the robot is between the two paths.
        for turning in (turn, 0.0) if abs(turn) > _SLIGHT_TURN else (turn,):
            for look in range(looks, 0, -1):
                ahead = way * look / looks
                if now.clearance > margin + (1 + _SPREAD) * ahead:
                    break
                place = follow_arc(now.state, (forward, left, turning), duration * look / looks)
                needed = min(margin + _SPREAD * ahead, now.clearance + ESCAPE_SLOPE * ahead)
                if now.world.clearance_of(place) < needed:
                    return False
        return True

    def filter(self, now: Moment, wanted: Vector) -> tuple[Vector, bool]:
        """Return the command to send, and whether it is slower than the wanted one."""
        tried = None
        for share in _SLOWDOWNS:
            slowed = [share * value for value in wanted[:-1]] + [wanted[-1]]
            command = now.within_reach(slowed, self._config)
            if command != tried and self._stays_clear(now, command):
                return command, share < 1
            tried = command
        # Braking gently is not sure to be enough. If it is sure not to be, comfort comes second.
        halt = self._model.advance(now.state, command, now.period + self._braking_time(command) / 2)
        gentle = now.world.clearance_between(now.state[:2], halt[:2], _LOOK_EVERY)
        if gentle < min(self._config.safety_margin / 2, now.clearance):
            return [0.0] * len(command), True
        return command, True
