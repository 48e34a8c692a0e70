"""What the controller asks of the learner, and what that says of it."""

import math
import time

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from rclpy.clock import Clock
from std_msgs.msg import UInt8MultiArray

from koopman_reach_safe.nodes.controller.mission import Mission, Phase
from koopman_reach_safe.nodes.inputs import goals
from koopman_reach_safe.nodes.plumbing.base import ERROR, ConfiguredNode, values_of
from koopman_reach_safe.nodes.plumbing.messages import LATCHED, goal_id
from koopman_reach_safe.nodes.plumbing.packets import as_json

# In s. A request that the learner has not confirmed by then is sent again.
_PATIENCE = 0.25


class Requests:
    """One request is under way at a time.

    Attributes:
        goal: Its goal, in a frame that does not move with the robot, or None.
        route: Its waypoints, in the same frame.
    """

    def __init__(self, node: ConfiguredNode, mission: Mission) -> None:
        self._node, self._mission, self._sent_at = node, mission, math.inf
        self.goal: PoseStamped | None = None
        self.route = goals.Waypoints()
        self._goals = node.create_publisher(PoseStamped, 'policy_request', LATCHED)
        self._routes = node.create_publisher(UInt8MultiArray, 'policy_route', LATCHED)
        self._goals.publish(goals.no_goal(goals.STARTED))
        node.create_subscription(DiagnosticStatus, 'policy_status', self._hear_learner, LATCHED)
        node.every(0.1, self._repeat)

    def has_learner(self) -> bool:
        """Tell whether a node takes requests and can answer them, which a recorder cannot."""
        answers = map(self._node.resolve_topic_name, ('policy', 'policy_status'))
        is_answered = any(map(self._node.count_publishers, answers))
        return bool(self._goals.get_subscription_count() and is_answered)

    def send(self, goal: PoseStamped, waypoints: tuple[float, ...] = (), passed: int = 0) -> str:
        """Ask for a policy, with a stamp that makes the request a new one. Return its id."""
        self.goal, goal.header.stamp = goal, Clock().now().to_msg()
        self.route = goals.Waypoints(goal_id(goal), waypoints, passed)
        self._publish()
        return self.route.id_for(goal)

    def withdraw(self, why: str) -> None:
        """Say that there is no goal, for a reason of `goals.no_goal`."""
        self.goal = None
        self._goals.publish(goals.no_goal(why))

    def _publish(self) -> None:
        self._sent_at = time.monotonic()
        if self.route.is_route:
            self._routes.publish(as_json(self.route))
        self._goals.publish(self.goal)

    def _hear_learner(self, status: DiagnosticStatus) -> None:
        about = values_of(status).get('goal_id', '')
        self._mission.hear_learner(about, status.message if status.level == ERROR else '')

    def _repeat(self) -> None:
        mission = self._mission
        is_awaited = self.goal and mission.phase is Phase.WAITING and not mission.is_confirmed
        if is_awaited and time.monotonic() - self._sent_at > _PATIENCE and self.has_learner():
            self._publish()  # DDS would take seconds to notice
