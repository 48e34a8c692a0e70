"""The guard: a command is sent only if the robot could still stop clear of the obstacles."""

from __future__ import annotations

import math

from koopman_reach_safe.core.arrays import Vector
from koopman_reach_safe.core.parameters import Config
from koopman_reach_safe.core.pose import follow_arc
from koopman_reach_safe.model.model import PlanarModel
from koopman_reach_safe.world.world import World

# The robot may be this much faster than its model, and this many seconds later to respond.
_GAIN_SLACK, _DELAY_SLACK = 0.25, 0.1
# The margin grows by this much for each m ahead, as the heading is uncertain too.
_SPREAD = 0.2
# Inside the margin, clearance must grow by this much for each m driven.
ESCAPE_SLOPE = 0.25
_LOOK_EVERY = 0.07


def within_reach(wanted: Vector, previous: Vector, limits: Vector, period: float) -> list[float]:
    """Return the command nearest to the wanted one that the acceleration limits allow."""
    if not limits:
        return list(wanted)
    return [
        min(max(value, last - limit * period), last + limit * period)
        for value, last, limit in zip(wanted, previous, limits, strict=True)
    ]


class PlanarGuard:
    """Slows a ground robot as far as it must. Turning is left alone, as a disc turns in place."""

    def __init__(self, model: PlanarModel, config: Config) -> None:
        self._model, self._config = model, config

    def _braking_time(self, command: Vector) -> float:
        limits = self._config.acceleration_limit
        return max(abs(value) / limit for value, limit in zip(command[:-1], limits, strict=False))

    def _stays_clear(
        self, world: World, pose: Vector, clearance: float, command: Vector, period: float
    ) -> bool:
        forward, left, turn = self._model.twist(command)
        # How long the present speed would take to cover the way to a standstill.
        duration = period + _DELAY_SLACK + self._braking_time(command) / 2
        duration += _GAIN_SLACK * (duration + self._model.delay)
        way, margin = math.hypot(forward, left) * duration, self._config.safety_margin
        if not way or clearance > margin + (1 + _SPREAD) * way:
            return True
        looks = math.ceil(way / _LOOK_EVERY)
        for look in range(looks, 0, -1):
            share = look / looks
            needed = min(margin + _SPREAD * way * share, clearance + ESCAPE_SLOPE * way * share)
            # The turn may go on or end at the next step, and the robot is between the two paths.
            for turning in (turn, 0.0) if abs(turn) > 0.05 else (turn,):
                place = follow_arc(pose, (forward, left, turning), duration * share)
                if world.clearance_of(place) < needed:
                    return False
        return True

    def filter(
        self, world: World, pose: Vector, wanted: Vector, previous: Vector, period: float
    ) -> tuple[Vector, bool]:
        """Return the command to send, and whether it is slower than the wanted one."""
        clearance, limits, tried = world.clearance_of(pose), self._config.acceleration_limit, None
        for share in (1.0, 0.5, 0.2, 0.0):
            slowed = [*(share * value for value in wanted[:-1]), wanted[-1]]
            command = within_reach(slowed, previous, limits, period)
            if command != tried and self._stays_clear(world, pose, clearance, command, period):
                return command, share < 1
            tried = command
        # Braking gently is not sure to be enough. If it is sure not to be, comfort comes second.
        halt = self._model.advance(pose, command, period + self._braking_time(command) / 2)
        gentle = world.clearance_between(pose[:2], halt[:2], _LOOK_EVERY)
        if gentle < min(self._config.safety_margin / 2, clearance):
            return [0.0] * len(command), True
        if not any(command[:-1]) and not any(previous[:-1]):  # it is the turn itself that moves it
            return [0.0] * len(command), True
        return command, True
