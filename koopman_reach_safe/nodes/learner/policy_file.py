"""The learner's policy file.

It is an order: a controller that is restarted with it would set off again.
"""

import logging
from pathlib import Path

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.nodes.learner.goal_input import GoalInput
from koopman_reach_safe.policy.policy import Policy

_log = logging.getLogger(__name__)


class PolicyFile:
    """Is written only for the parameter `goal`, or for a first goal with no controller about."""

    def __init__(self, goals: GoalInput) -> None:
        self._goals = goals
        self._saved_for: str | None = None

    def takes(self, goal_id: str, path: Path) -> bool:
        """Tell whether a goal's policy belongs in it."""
        is_first = not (path.exists() or self._goals.is_requested) and goal_id == self._goals.id
        return not goal_id or is_first or self._saved_for == goal_id

    def save(self, policy: Policy, path: Path) -> None:
        """Write a policy, or log why not."""
        try:
            policy.save(path)
            self._saved_for = policy.goal_id
        except ReachSafeError as error:
            _log.error('The policy is not saved. %s', error)
