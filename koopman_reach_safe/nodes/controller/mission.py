"""Which goal the controller is after, and so which policies it may follow. This knows no ROS."""

from __future__ import annotations

from collections import deque


class Mission:
    """Tracks goals by their ids. A policy for the goal of the parameters has the id ''.

    Attributes:
        wanted: The newest goal, or None before any goal or policy has come.
        answered: Whether a policy for it has been taken up.
        ended: Why the controller is idle although it has a goal, or ''.
    """

    def __init__(self) -> None:
        self.wanted: str | None = None
        self.answered, self.ended = False, ''
        self._replaced: deque[str] = deque(maxlen=1000)
        self._had_goal = False

    def ask(self, goal_id: str) -> None:
        """Take a new goal. The same one again starts over with the policy that it has."""
        self._had_goal = True
        self.ended = ''
        if goal_id != self.wanted:
            self._replace_by(goal_id)

    def _replace_by(self, goal_id: str) -> None:
        if self.wanted:
            self._replaced.append(self.wanted)
        self.wanted, self.answered, self.ended = goal_id, False, ''

    def allows(self, goal_id: str) -> bool:
        """Tell whether a policy may be followed."""
        if self.wanted in (None, goal_id):
            return True
        # An id never seen is that of a goal which only the learner heard, and so is newer.
        return (
            self.answered and goal_id not in self._replaced and bool(goal_id or not self._had_goal)
        )

    def answer(self, goal_id: str, same_goal: bool) -> None:
        """Note that a policy is taken up. One for the same place does not wake an idle robot."""
        if goal_id != self.wanted or (self.answered and not goal_id and not same_goal):
            self._replace_by(goal_id)
        self.answered = True
