"""The learner's goal: a controller's request, or that of its parameters, or one that it hears."""

import math
import time
from collections.abc import Callable

from geometry_msgs.msg import PoseStamped

from koopman_reach_safe.nodes.inputs import goals
from koopman_reach_safe.nodes.plumbing.base import ConfiguredNode
from koopman_reach_safe.nodes.plumbing.messages import LATCHED, NEWEST, goal_id

# In s. After a pause of the first length, what is heard for the second may be long out of date.
_PAUSE, _CATCHING_UP = 2.0, 2.0


class GoalInput:
    """Calls back when the goal has changed, with whether the last was withdrawn.

    Attributes:
        id: Of the goal's message or of a policy file's goal, or '' for its own goal or none.
        state: The goal, or () while there is none or it has yet to be placed.
        unplaced: Its message, until it is placed or refused.
        is_requested: Whether a controller has asked for it.
    """

    def __init__(self, node: ConfiguredNode, changed: Callable[[bool], None]) -> None:
        self._node, self._changed = node, changed
        # The id and the goal that hold whenever none has been sent.
        self._order = self.id, self.state = '', node.config.goal
        self._is_sent = self.is_requested = False
        self.unplaced: PoseStamped | None = None
        self._repeats = goals.Repeats()
        self._ticked_at, self._behind_until = time.monotonic(), -math.inf
        self._heard = node.create_publisher(PoseStamped, 'policy_goal_heard', NEWEST)
        node.create_subscription(PoseStamped, 'goal_pose', self._overhear, 10)
        node.create_subscription(PoseStamped, 'policy_request', self._receive_request, LATCHED)
        node.every(0.1, self._tick)

    def order(self, goal: tuple[float, ...]) -> None:
        """Take the goal of a controller's policy file, unless one has been sent."""
        own = self._node.settings.get('goal')
        self._order = ('', own) if own else (goals.file_order(goal), goal)
        if not self._is_sent:
            self.id, self.state = self._order

    def _tick(self) -> None:
        now = time.monotonic()
        if now - self._ticked_at > _PAUSE:
            self._behind_until = now + _CATCHING_UP
        self._ticked_at = now

    def _overhear(self, goal: PoseStamped) -> None:
        """Leave a goal to the controller if there is one, and see that it has heard it."""
        node = self._node
        self._tick()
        if not node.count_publishers(node.resolve_topic_name('policy_request')):
            if not self._repeats.is_repeat(goal):
                self._take(goal, False)
        elif time.monotonic() > self._behind_until:
            self._heard.publish(goal)

    def _take(self, goal: PoseStamped, is_requested: bool) -> None:
        self.id, self.state, self.unplaced = goal_id(goal), (), goal
        self._is_sent, self.is_requested = True, is_requested
        self._changed(False)

    def _receive_request(self, request: PoseStamped) -> None:
        why, has_goal = request.header.frame_id, not math.isnan(request.pose.position.x)
        if has_goal or why == goals.reached(self._order[1]):
            self._order = '', ()
        if has_goal and goal_id(request) != self.id:
            self._take(request, True)
        elif not has_goal and (self.id, self.state) != self._order:
            (self.id, self.state), self.unplaced = self._order, None
            self._is_sent = self.is_requested = False
            self._changed(why in (goals.WITHDRAWN, goals.STARTED))
