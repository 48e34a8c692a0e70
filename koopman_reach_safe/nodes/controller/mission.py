"""The life of the controller's goal, as a state machine. This knows no ROS."""

import math
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from koopman_reach_safe.errors import stops

# In s. The robot drives on by its last policy for this long, while it waits for the next.
_CARRYING_ON = 3.0


class Cause(Enum):
    """The kinds of failure that Nav2's error codes tell apart."""

    OTHER = auto()
    INVALID = auto()
    TF = auto()
    NO_WAY = auto()
    STUCK = auto()


class Phase(Enum):
    """Where the newest goal is in its life. Another goal starts anew as WAITING."""

    WAITING = auto()  # for its policy, or for any goal at all
    DRIVING = auto()
    ENDED = auto()  # reached, cancelled, refused or lapsed


class Times(NamedTuple):
    """In s, by ROS's clock and by a steady one. They differ in simulation."""

    ros: float
    real: float


class Mission:
    """Tracks goals by their ids. An order, by `policy` or `goal`, is one that nobody has sent.

    Attributes:
        wanted: The newest goal, or None before any goal or policy has come.
        orders: The ids of the orders that this controller follows. The learner's `goal` has ''.
        ended: Why it has ended, or ''.
        last_stop: Why the robot has stood since it last moved.
        goes_on: Whether the newest goal continues a drive: a next leg, a detour, or one that moves.
        has_moved: Whether the robot has set off on this drive.
        waypoints_left: Of its route, once that has a policy.
        passed: How many of them are passed.
    """

    def __init__(self) -> None:
        self.wanted: str | None = None
        self.orders = {''}
        self.ended = self.last_stop = ''
        self._has_policy = self._was_sent = self._is_moving = False
        self.goes_on = self.has_moved = False
        self.waypoints_left = self.passed = 0
        self._carries_until = -math.inf
        self._errors: dict[str, str] = {}
        self._moved_at = Times(0.0, 0.0)

    @property
    def phase(self) -> Phase:
        """Of the newest goal."""
        if self.ended:
            return Phase.ENDED
        return Phase.DRIVING if self._has_policy else Phase.WAITING

    @property
    def is_live(self) -> bool:
        """Whether a goal has been sent, and has not ended."""
        return self._was_sent and not self.ended

    def _await(self, goal_id: str, now: Times, goes_on: bool) -> None:
        if self.ended or not (goes_on or self._is_moving):
            self._carries_until = -math.inf
        elif self._has_policy:
            self._carries_until = now.ros + _CARRYING_ON
        self.wanted, self.ended, self._has_policy, self._errors = goal_id, '', False, {}
        self.goes_on = goes_on

    def ask(self, goal_id: str, now: Times, goes_on: bool = False) -> None:
        """Take a goal that has been sent."""
        self._await(goal_id, now, goes_on)
        self._was_sent, self.last_stop = True, stops.AWAITING_POLICY
        self.waypoints_left, self.passed, self.has_moved = 0, 0, self.has_moved and goes_on
        self.renew(now)

    def go_on(self, goal_id: str, now: Times, has_policy: bool) -> None:
        """Take the next leg or detour of the same drive, whose policy may be at hand."""
        self._await(goal_id, now, goes_on=True)
        self._has_policy = has_policy
        if not self._was_sent:
            self.orders.add(goal_id)

    def carries_on(self, now: Times) -> bool:
        """Tell whether the robot may drive on by its last policy, as it waits for the next."""
        return (
            self.phase is Phase.WAITING and 0 < self._carries_until - now.ros <= _CARRYING_ON + 1e-6
        )

    def renew(self, now: Times) -> None:
        """Count the time to a lapse from now."""
        self._moved_at = now

    def allows(self, goal_id: str) -> bool:
        """Tell whether a policy may be followed. One for a goal that nobody sent here may not."""
        return goal_id == self.wanted if self._was_sent else goal_id in self.orders

    def answer(self, goal_id: str, same_goal: bool, waypoints: int = 0) -> None:
        """Note that a policy is taken up. Only an order for another place wakes an idle robot."""
        if self._has_policy and not (self._was_sent or same_goal):
            self.ended, self.passed, self.goes_on = '', 0, False
        self.wanted, self._has_policy, self.waypoints_left = goal_id, True, waypoints

    def lose_policy(self) -> None:
        """Note that the controller has forgotten its policy."""
        self._has_policy, self._carries_until = False, -math.inf

    def end(self, reason: str) -> None:
        """Stand until the next goal."""
        self.ended = reason

    def hear_learner(self, goal_id: str, error: str) -> None:
        """Take the learner's last word: why it has no policy for a goal, or ''."""
        self._errors = {goal_id: error}

    @property
    def is_confirmed(self) -> bool:
        """Whether a learner has said that it has the goal."""
        return self.wanted in self._errors

    @property
    def refusal(self) -> str:
        """The reason to stop if the learner has refused the goal that is waiting, or ''."""
        error = self._errors.get(self.wanted or '', '') if self.phase is Phase.WAITING else ''
        return error and stops.NO_POLICY.format(error=error)

    def why_idle(self, has_learner: Callable[[], bool], trouble: str) -> str:
        """Return why there is nothing to drive to, or ''. `trouble` is that of the last policy."""
        if self.phase is not Phase.WAITING or self.refusal:
            return self.ended or self.refusal
        if (self._was_sent or self.goes_on) and has_learner():
            return ''
        if trouble:
            return stops.NO_POLICY.format(error=trouble)
        return stops.NO_LEARNER if self._was_sent or self.goes_on else stops.NO_GOAL

    def note_mode(self, mode: str, now: Times) -> None:
        """Take the mode of a step."""
        self._is_moving = not stops.is_stop(mode)
        if self._is_moving:
            self._moved_at, self.has_moved = now, True
        else:
            self.last_stop = mode

    def stood_for(self, now: Times) -> Times:
        """Return the seconds of unbroken stop."""
        if not 0 < self._moved_at.ros <= now.ros:  # simulation time has only begun, or was set back
            self._moved_at = self._moved_at._replace(ros=now.ros)
        return Times(now.ros - self._moved_at.ros, now.real - self._moved_at.real)
