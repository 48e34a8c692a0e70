"""What the controller asks of the learner, and what that says of it."""

import math
import secrets
import time

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from rclpy.clock import Clock
from std_msgs.msg import UInt8MultiArray

from koopman_reach_safe.nodes.controller.mission import Mission, Phase
from koopman_reach_safe.nodes.inputs import goals
from koopman_reach_safe.nodes.plumbing.base import ERROR, ConfiguredNode, values_of
from koopman_reach_safe.nodes.plumbing.messages import LATCHED, goal_id, planar_pose
from koopman_reach_safe.nodes.plumbing.packets import as_json
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.policy.route import Route

# In s. A request that the learner has not confirmed by then is sent again.
_PATIENCE = 0.25


class Requests:
    """One request is under way at a time.

    Attributes:
        goal: Its goal, in a frame that does not move with the robot. None for a route, or for none.
    """

    def __init__(self, node: ConfiguredNode, mission: Mission) -> None:
        self._node, self._mission, self._sent_at = node, mission, math.inf
        self.goal: PoseStamped | None = None
        self._request: PoseStamped | None = None
        self._route = b''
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

    def send(self, goal: PoseStamped) -> str:
        """Ask for a goal's policy, with a stamp that makes the request a new one. Return its id."""
        goal.header.stamp = Clock().now().to_msg()
        self.goal, self._request, self._route = goal, goal, b''
        self._publish()
        return goal_id(goal)

    def send_moved(self, goal: PoseStamped, frame: str, robot: Vector) -> str:
        """Do so for a goal on the move, whose policy need only serve the robot at a pose."""
        name = self.send_route(Route.through(np.array([planar_pose(goal.pose)])), frame, robot)
        self.goal = goal
        return name

    def send_route(self, route: Route, frame: str, hurried_from: Vector = ()) -> str:
        """Do so for the first leg of a route."""
        name = goals.ROUTE + secrets.token_hex(8)
        self.goal, self._request = None, goals.no_goal(name)
        self._route = as_json(goals.RouteRequest(name, frame, route, hurried_from))
        self._publish()
        return name

    def forget(self) -> None:
        """Repeat the last request no more."""
        self.goal = self._request = None

    def withdraw(self, why: str) -> None:
        """Say that there is no goal, for a reason of `goals.no_goal`."""
        self.forget()
        self._goals.publish(goals.no_goal(why))

    def _publish(self) -> None:
        self._sent_at = time.monotonic()
        if self._route:
            self._routes.publish(self._route)
        self._goals.publish(self._request)

    def _hear_learner(self, status: DiagnosticStatus) -> None:
        about = values_of(status).get('goal_id', '')
        self._mission.hear_learner(about, status.message if status.level == ERROR else '')

    def _repeat(self) -> None:
        mission = self._mission
        is_awaited = self._request and mission.phase is Phase.WAITING and not mission.is_confirmed
        if is_awaited and time.monotonic() - self._sent_at > _PATIENCE and self.has_learner():
            self._publish()  # DDS would take seconds to notice
