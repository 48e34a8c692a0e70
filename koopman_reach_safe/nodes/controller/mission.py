"""The life of the controller's goal, as a state machine. This knows no ROS."""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from koopman_reach_safe.errors import stops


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
    """

    def __init__(self) -> None:
        self.wanted: str | None = None
        self.orders = {''}
        self.ended = self.last_stop = ''
        self._has_policy = self._was_sent = False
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

    def ask(self, goal_id: str, now: Times) -> None:
        """Take a goal that has been sent."""
        self.wanted, self.ended, self._has_policy, self._errors = goal_id, '', False, {}
        self._was_sent, self.last_stop = True, stops.AWAITING_POLICY
        self.renew(now)

    def renew(self, now: Times) -> None:
        """Count the time to a lapse from now."""
        self._moved_at = now

    def allows(self, goal_id: str) -> bool:
        """Tell whether a policy may be followed. One for a goal that nobody sent here may not."""
        return goal_id == self.wanted if self._was_sent else goal_id in self.orders

    def answer(self, goal_id: str, same_goal: bool) -> None:
        """Note that a policy is taken up. Only an order for another place wakes an idle robot."""
        if self._has_policy and not (self._was_sent or same_goal):
            self.ended = ''
        self.wanted, self._has_policy = goal_id, True

    def lose_policy(self) -> None:
        """Note that the controller has forgotten its policy."""
        self._has_policy = False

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
        if self._was_sent and has_learner():
            return ''
        if trouble:
            return stops.NO_POLICY.format(error=trouble)
        return stops.NO_LEARNER if self._was_sent else stops.NO_GOAL

    def note_mode(self, mode: str, now: Times) -> None:
        """Take the mode of a step."""
        if stops.is_stop(mode):
            self.last_stop = mode
        else:
            self._moved_at = now

    def stood_for(self, now: Times) -> Times:
        """Return the seconds of unbroken stop."""
        if not 0 < self._moved_at.ros <= now.ros:  # simulation time has only begun, or was set back
            self._moved_at = self._moved_at._replace(ros=now.ros)
        return Times(now.ros - self._moved_at.ros, now.real - self._moved_at.real)
