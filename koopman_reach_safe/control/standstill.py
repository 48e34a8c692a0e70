"""Giving up on a drive that is blocked, stuck or has a frozen pose, and taking it up again."""

import math
from typing import NamedTuple

from koopman_reach_safe.control.obstruction import find_obstruction
from koopman_reach_safe.control.steering import Choice, ControlContext, Steering
from koopman_reach_safe.errors import stops
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.world.world import World

# In s. Long enough for a turn on the spot to start, and to move any pose that is alive.
_TRIAL_TIME = 0.6


class _Stop(NamedTuple):
    """It lasts until a time, or until the robot is moved."""

    reason: str
    place: Vector
    until: float = math.inf
    trial_side: float = 1.0


class Standstill:
    """Is asked before each choice of a steering, and told after it."""

    def __init__(self) -> None:
        self._stop: _Stop | None = None
        self._judged: tuple[Policy, World] | None = None
        self._furthest: Vector = ()

    @property
    def reason(self) -> str:
        """Why the robot has given up, or ''."""
        return self._stop.reason if self._stop else ''

    def end(self) -> None:
        """Forget having given up."""
        self._stop = None

    def choice(self, now: ControlContext, steering: Steering) -> Choice | None:
        """Return what a robot that has given up does, or None if it drives."""
        if not (stop := self._stop):
            return None
        if not self._stands_on(stop, now, steering):
            self.end()
            steering.restart()
            return None
        if stop.reason == stops.FROZEN_POSE:
            return self._try_the_pose(stop, now, steering)
        return Choice(None, stop.reason)

    def note(self, now: ControlContext, steering: Steering, is_frozen: bool) -> None:
        """Give up if the pose is frozen, or progress has ceased."""
        if is_frozen:
            until = now.time + steering.config.progress_timeout
            self._stop = _Stop(stops.FROZEN_POSE, now.measured, until)
        else:
            self._stop = self._stall(now, steering)

    def _is_blocked(self, now: ControlContext, steering: Steering) -> bool:
        """Look on from the place of the last progress, as detours may have led away from it."""
        self._judged = steering.policy, now.world
        return bool(find_obstruction(*self._judged, self._furthest, steering.config))

    def _stands_on(self, stop: _Stop, now: ControlContext, steering: Steering) -> bool:
        axes = now.world.axes
        if math.dist(now.measured[:axes], stop.place[:axes]) >= steering.config.goal_radius:
            return False
        if stop.reason == stops.BLOCKED:
            return self._judged == (steering.policy, now.world) or self._is_blocked(now, steering)
        if stop.reason == stops.FROZEN_POSE:
            return now.measured == stop.place
        return now.time < stop.until

    def _try_the_pose(self, stop: _Stop, now: ControlContext, steering: Steering) -> Choice:
        """Stand for a frozen pose, and now and then move to see if it follows.

        The trials go each way in turn, or they would carry a pose that is off the axle round it.
        """
        overdue = now.time - stop.until
        if overdue > _TRIAL_TIME:
            until = now.time + steering.config.progress_timeout
            self._stop = stop._replace(until=until, trial_side=-stop.trial_side)
        if not 0 <= overdue <= _TRIAL_TIME:
            return Choice(None, stop.reason)
        return steering.trial(now, stop.trial_side)

    def _stall(self, now: ControlContext, steering: Steering) -> _Stop | None:
        """Notice that progress has ceased, and tell an obstacle from a robot that is stuck."""
        timeout = steering.config.progress_timeout
        stalled = steering.progress.stalled_for(now.time)
        if not stalled:
            self._furthest = now.measured
        if stalled <= timeout:
            return None
        if steering.progress.is_held_back and not now.course and self._is_blocked(now, steering):
            return _Stop(stops.BLOCKED, now.measured)
        if stalled <= timeout + steering.allowance(now):
            return None
        return _Stop(stops.NO_PROGRESS, now.measured, now.time + timeout)
