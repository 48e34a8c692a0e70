"""The learner's goal: a controller's request, or that of its parameters, or one that it hears."""

import json
import logging
import math
import time
from collections.abc import Callable

import numpy as np
from geometry_msgs.msg import PoseStamped
from std_msgs.msg import UInt8MultiArray

from koopman_reach_safe.geometry.pose import gap, placed
from koopman_reach_safe.nodes.inputs import goals
from koopman_reach_safe.nodes.plumbing.base import ConfiguredNode
from koopman_reach_safe.nodes.plumbing.messages import LATCHED, NEWEST
from koopman_reach_safe.numerics.arrays import Vector, as_places, as_rows
from koopman_reach_safe.policy.route import Route

_log = logging.getLogger(__name__)

# In s. After a pause of the first length, what is heard for the second may be long out of date.
_PAUSE, _CATCHING_UP = 2.0, 2.0
# In m and rad.
_ROUNDING = 1e-6


class GoalInput:
    """Calls back when the goal has changed, with whether the last was withdrawn.

    Attributes:
        id: Of the goal's message or of a policy file's goal, or '' for its own goal or none.
        route: Its goal is () while there is none, or it has yet to be placed.
        unplaced: Its message, until it is placed or refused.
        is_requested: Whether a controller has asked for it.
    """

    def __init__(self, node: ConfiguredNode, changed: Callable[[bool], None]) -> None:
        self._node, self._changed = node, changed
        # The id and the route that hold whenever none has been sent.
        self._order = self.id, self.route = '', Route.of(node.config)
        self._is_sent = self.is_requested = False
        self.unplaced: PoseStamped | None = None
        self._request: PoseStamped | None = None
        self._waypoints, self._earlier = goals.Waypoints(), self.route
        self._repeats = goals.Repeats()
        self._ticked_at, self._behind_until = time.monotonic(), -math.inf
        self._heard = node.create_publisher(PoseStamped, 'policy_goal_heard', NEWEST)
        if 'navigate_to_pose' in node.config.nav2_actions:
            node.create_subscription(PoseStamped, 'goal_pose', self._overhear, 10)
        node.create_subscription(UInt8MultiArray, 'policy_route', self._receive_route, LATCHED)
        node.create_subscription(PoseStamped, 'policy_request', self._receive_request, LATCHED)
        node.every(0.1, self._tick)

    def order(self, route: Route) -> None:
        """Take the route of a controller's policy file, unless a goal has been sent."""
        has_own = self._node.settings.get('goal')
        own = Route(has_own or (), self._node.settings.get('waypoints', ()))
        self._order = ('', own) if has_own else (goals.file_order(route.goal), route)
        if not self._is_sent:
            self.id, self.route = self._order

    def place(self, goal: tuple[float, ...], frame: Vector) -> None:
        """Take the unplaced goal as it is on the map, where its frame has some pose."""
        _, flat, passed = self._waypoints if self.id.endswith('route') else goals.Waypoints()
        places = placed(frame, as_places(np.reshape(flat, (-1, 2))))
        route = Route(goal, tuple(as_rows(places).ravel().tolist()), passed)
        # Legs that were solved ahead are found by their very numbers, which a message may round.
        rest = self._earlier.after(max(passed - self._earlier.passed, 0))
        is_alike = passed and (rest.left, rest.passed, len(rest.goal)) == (
            route.left,
            passed,
            len(goal),
        )
        is_rest = is_alike and np.allclose(rest.places, route.places, 0, _ROUNDING)
        self.route = rest if is_rest and max(gap((*goal, 0.0), rest.goal)) < _ROUNDING else route
        self.unplaced = None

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
        self._earlier = self.route if self.route.goal else self._earlier
        self.id, self.route, self.unplaced = self._waypoints.id_for(goal), Route(()), goal
        self._is_sent, self.is_requested = True, is_requested
        self._changed(False)

    def _receive_route(self, message: UInt8MultiArray) -> None:
        """It may come before its request, or after."""
        try:
            request, waypoints, passed = json.loads(bytes(message.data))
            self._waypoints = goals.Waypoints(request, tuple(map(float, waypoints)), int(passed))
        except (TypeError, ValueError):
            _log.error('Ignored a route that no controller of this release has sent.')
        if self._request:
            self._receive_request(self._request)

    def _receive_request(self, request: PoseStamped) -> None:
        why, has_goal = request.header.frame_id, not math.isnan(request.pose.position.x)
        self._request = request if has_goal else None
        if has_goal or why == goals.reached(self._order[1].goal):
            self._order = '', Route(())
        if has_goal and self._waypoints.id_for(request) != self.id:
            self._take(request, True)
        elif not has_goal and (self.id, self.route) != self._order:
            (self.id, self.route), self.unplaced = self._order, None
            self._is_sent = self.is_requested = False
            self._changed(why in (goals.WITHDRAWN, goals.STARTED))
