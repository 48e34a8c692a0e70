"""The learner's goal: a controller's request, or that of its parameters, or one that it hears."""

import logging
import math
import time
from collections.abc import Callable

from geometry_msgs.msg import PoseStamped
from std_msgs.msg import UInt8MultiArray

from koopman_reach_safe.nodes.inputs import goals
from koopman_reach_safe.nodes.inputs.transforms import Transforms
from koopman_reach_safe.nodes.plumbing.base import ConfiguredNode
from koopman_reach_safe.nodes.plumbing.messages import LATCHED, NEWEST, goal_id
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.config import SolveConfig
from koopman_reach_safe.policy.route import Route

_log = logging.getLogger(__name__)

# In s. After a pause of the first length, what is heard for the second may be long out of date.
_PAUSE, _CATCHING_UP = 2.0, 2.0


class GoalInput:
    """Calls back when the goal has changed, with whether it was withdrawn, and when it settles.

    Attributes:
        id: Of the goal's message or of a policy file's goal, or '' for its own goal or none.
        route: Its goal is () while there is none, or it has yet to be placed.
        unplaced: Its message, until it is placed or refused.
        is_requested: Whether a controller has asked for it.
        hurried_from: The robot's pose while the goal is on the move, or else ().
    """

    def __init__(
        self, node: ConfiguredNode, changed: Callable[[bool], None], settled: Callable[[], None]
    ) -> None:
        self._node, self._changed, self._settled = node, changed, settled
        self.hurried_from: Vector = ()
        self._taken_at = -math.inf
        # The id and the route that hold whenever none has been sent.
        self._order = self.id, self.route = '', Route.of(node.config)
        self._is_sent = self.is_requested = False
        self.unplaced: PoseStamped | goals.RouteRequest | None = None
        # The last of each topic: a route may come before the request that names it, or after.
        self._requested, self._route = '', goals.RouteRequest('', '', Route(()))
        self._repeats = goals.Repeats()
        self._ticked_at, self._behind_until = time.monotonic(), -math.inf
        self._heard = node.create_publisher(PoseStamped, 'policy_goal_heard', NEWEST)
        if 'navigate_to_pose' in node.config.nav2_actions:
            node.create_subscription(PoseStamped, 'goal_pose', self._overhear, 10)
        node.create_subscription(UInt8MultiArray, 'policy_route', self._receive_route, LATCHED)
        node.create_subscription(PoseStamped, 'policy_request', self._receive_request, LATCHED)
        node.every(0.1, self._tick)
        node.every(0.1, self._settle)

    def order(self, route: Route) -> None:
        """Take the route of a controller's policy file, unless a goal has been sent."""
        has_own = self._node.settings.get('goal')
        own = Route(has_own or (), self._node.settings.get('waypoints', ()))
        self._order = ('', own) if has_own else (goals.file_order(route.goal), route)
        if not self._is_sent:
            self.id, self.route = self._order

    def place(self, config: SolveConfig, count: int, frame: str, transforms: Transforms) -> None:
        """Put the unplaced goal on the map of a system with so many states, or raise why not."""
        if isinstance(self.unplaced, goals.RouteRequest):
            _, _, self.route, self.hurried_from = self.unplaced.placed_in(frame, transforms)
        else:
            self.route = Route(goals.goal_state(self.unplaced, config, count, frame, transforms))
        self.unplaced = None

    def _tick(self) -> None:
        now = time.monotonic()
        if now - self._ticked_at > _PAUSE:
            self._behind_until = now + _CATCHING_UP
        self._ticked_at = now

    def _settle(self) -> None:
        if self.hurried_from and time.monotonic() > self._taken_at + goals.STREAM_GAP:
            self.hurried_from = ()
            self._settled()

    def _overhear(self, goal: PoseStamped) -> None:
        """Leave a goal to the controller if there is one, and see that it has heard it."""
        node = self._node
        self._tick()
        if not node.count_publishers(node.resolve_topic_name('policy_request')):
            if not self._repeats.is_repeat(goal):
                self._take(goal_id(goal), goal, False)
        elif time.monotonic() > self._behind_until:
            self._heard.publish(goal)

    def _take(self, name: str, goal: PoseStamped | goals.RouteRequest, is_requested: bool) -> None:
        self.id, self.route, self.unplaced = name, Route(()), goal
        self._is_sent, self.is_requested = True, is_requested
        self.hurried_from, self._taken_at = (), time.monotonic()
        self._changed(False)

    def _take_route(self) -> None:
        if self._requested == self._route.id != self.id:
            self._take(self._route.id, self._route, True)

    def _receive_route(self, message: UInt8MultiArray) -> None:
        try:
            self._route = goals.RouteRequest.from_json(bytes(message.data))
        except (TypeError, ValueError):
            _log.error('Ignored a route that no controller of this release has sent.')
        else:
            self._take_route()

    def _receive_request(self, request: PoseStamped) -> None:
        why, has_goal = request.header.frame_id, not math.isnan(request.pose.position.x)
        self._requested, is_route = why, why.startswith(goals.ROUTE)
        if has_goal or is_route or why == goals.reached(self._order[1].goal):
            self._order = '', Route(())
        if is_route:
            self._take_route()
        elif has_goal and goal_id(request) != self.id:
            self._take(goal_id(request), request, True)
        elif not has_goal and (self.id, self.route) != self._order:
            (self.id, self.route), self.unplaced = self._order, None
            self._is_sent = self.is_requested = False
            self.hurried_from = ()
            self._changed(why in (goals.WITHDRAWN, goals.STARTED))
