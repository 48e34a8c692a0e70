"""The life of the controller's goal, as a state machine. This knows no ROS."""

from collections import deque
from collections.abc import Callable
from enum import Enum, auto

from koopman_reach_safe.notices import stops

# Far more goals than a learner can be behind.
_REPLACED_KEPT = 1000


class Phase(Enum):
    """Where the newest goal is in its life. Another goal starts anew as WAITING."""

    WAITING = auto()  # for its policy, or for any goal at all
    DRIVING = auto()
    ENDED = auto()  # reached, cancelled or aborted
    ABANDONED = auto()  # ended, and without its policy


# What each event makes of a phase. It leaves any other as it is.
_ON_ASKED_AGAIN = {Phase.ENDED: Phase.DRIVING, Phase.ABANDONED: Phase.WAITING}
_ON_POLICY = {Phase.WAITING: Phase.DRIVING, Phase.ABANDONED: Phase.ENDED}
_ON_POLICY_LOST = {Phase.DRIVING: Phase.WAITING, Phase.ENDED: Phase.ABANDONED}
_ON_END = {Phase.DRIVING: Phase.ENDED, Phase.WAITING: Phase.ABANDONED}


class Mission:
    """Tracks goals by their ids. A policy for the goal of the parameters has the id ''.

    Attributes:
        wanted: The newest goal, or None before any goal or policy has come.
        phase: Of that goal.
        ended: Why it has ended, or ''.
    """

    def __init__(self) -> None:
        self.wanted: str | None = None
        self.phase, self.ended = Phase.WAITING, ''
        self._replaced: deque[str] = deque(maxlen=_REPLACED_KEPT)
        self._errors: dict[str, str] = {}
        self._had_goal, self._moved_at = False, 0.0

    def _go(self, event: dict[Phase, Phase]) -> None:
        self.phase = event.get(self.phase, self.phase)

    def _replace_by(self, goal_id: str) -> None:
        if self.wanted:
            self._replaced.append(self.wanted)
        self.wanted, self.phase, self.ended = goal_id, Phase.WAITING, ''

    @property
    def _has_policy(self) -> bool:
        return self.phase in (Phase.DRIVING, Phase.ENDED)

    def ask(self, goal_id: str, now: float) -> None:
        """Take a goal. The same one again starts over with the policy that it has."""
        self._had_goal, self._errors, self._moved_at, self.ended = True, {}, now, ''
        if goal_id == self.wanted:
            self._go(_ON_ASKED_AGAIN)
        else:
            self._replace_by(goal_id)

    def allows(self, goal_id: str) -> bool:
        """Tell whether a policy may be followed."""
        if self.wanted in (None, goal_id):
            return True
        # An id never seen is that of a goal which only the learner heard, and so is newer.
        is_newer = goal_id not in self._replaced if goal_id else not self._had_goal
        return self._has_policy and is_newer

    def has_replaced(self, goal_id: str) -> bool:
        """Tell whether a goal is known to be older than the newest."""
        return goal_id != self.wanted and goal_id in self._replaced

    def answer(self, goal_id: str, same_goal: bool) -> None:
        """Note that a policy is taken up. One for the same place does not wake an idle robot."""
        if goal_id != self.wanted or (self._has_policy and not goal_id and not same_goal):
            self._replace_by(goal_id)
        self._go(_ON_POLICY)

    def lose_policy(self) -> None:
        """Note that the controller has forgotten its policy."""
        self._go(_ON_POLICY_LOST)

    def end(self, reason: str) -> None:
        """Stand until the next goal."""
        self.ended = reason
        self._go(_ON_END)

    def hear_learner(self, goal_id: str, error: str) -> None:
        """Take the learner's last word: why it has no policy for a goal, or ''."""
        self._errors = {goal_id: error}

    @property
    def refusal(self) -> str:
        """The reason to stop if the learner has refused the goal that is waiting, or ''."""
        error = self._errors.get(self.wanted or '', '') if self.phase is Phase.WAITING else ''
        return error and stops.NO_POLICY.format(error=error)

    def why_idle(self, has_learner: Callable[[], bool], trouble: str) -> str:
        """Return why there is nothing to drive to, or ''. `trouble` is that of the last policy."""
        if self.phase is not Phase.WAITING or self.refusal:
            return self.ended or self.refusal
        if self.wanted and has_learner():
            return ''
        if trouble:
            return stops.NO_POLICY.format(error=trouble)
        return stops.NO_LEARNER if self.wanted else stops.NO_GOAL

    def stood_for(self, mode: str, now: float) -> float:
        """Take the mode of a step, and return the seconds of unbroken stop."""
        if not stops.is_stop(mode) or now < self._moved_at:
            self._moved_at = now
        return now - self._moved_at
