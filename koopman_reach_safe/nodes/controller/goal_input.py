"""The controller's goals, routes and paths: each is fixed in the map once, and then requested."""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from geometry_msgs.msg import PoseStamped

from koopman_reach_safe.control.command import ARRIVED
from koopman_reach_safe.errors import stops
from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.geometry.pose import wrap_angle
from koopman_reach_safe.kinds import KINDS
from koopman_reach_safe.nodes.controller.mission import Cause, Mission, Phase, Times
from koopman_reach_safe.nodes.controller.requests import Requests
from koopman_reach_safe.nodes.controller.state_input import StateInput
from koopman_reach_safe.nodes.inputs import goals
from koopman_reach_safe.nodes.inputs.poses import Poses
from koopman_reach_safe.nodes.inputs.transforms import Transforms
from koopman_reach_safe.nodes.plumbing.base import ConfiguredNode
from koopman_reach_safe.nodes.plumbing.messages import (
    NEWEST,
    goal_id,
    planar_pose,
    seconds,
)
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.policy.route import Route

# In m and rad. Two goals that differ by less are the same. By the second, one policy serves both.
_SAME_GOAL, _SAME_POLICY = 0.01, 0.1
# In m. A goal that comes soon after another, and this near to it, is that goal on the move.
_MOVED = 2.0
# In s. A moving goal may be somewhere else within this time.
_NEXT_MOVE = 0.5
# Far more messages than a learner can be behind.
_REMEMBERED = 1000


class Order(NamedTuple):
    """A goal. For a route or a path, `way` has all of its poses, and the goal is the last."""

    goal: PoseStamped
    way: Poses | None = None
    is_path: bool = False


class Path(NamedTuple):
    """Poses (k, 3) in a frame. It `goes_on` if it replaces a path that the robot is following."""

    frame: str
    poses: Floats
    goes_on: bool


class Listener(NamedTuple):
    """The controller's part.

    Attributes:
        frame: Returns that of the map.
        begin: Is called for each order that is no mere repeat, with whether the drive goes on.
        end: Is called with the reason, for one that cannot be placed.
    """

    frame: Callable[[], str]
    begin: Callable[[bool], None]
    end: Callable[[str, Cause], None]


def _gap(first: PoseStamped, second: PoseStamped | None) -> tuple[float, float]:
    """Return the distance and the turn between goals. Any heading is far from a given one."""
    if not second or first.header.frame_id != second.header.frame_id:
        return math.inf, math.inf
    (*here, yaw), (*there, other_yaw) = planar_pose(first.pose), planar_pose(second.pose)
    apart = math.dist((*here, first.pose.position.z), (*there, second.pose.position.z))
    if math.isnan(yaw) or math.isnan(other_yaw):
        return apart, 0.0 if math.isnan(yaw) and math.isnan(other_yaw) else math.inf
    return apart, abs(wrap_angle(yaw - other_yaw))


class GoalInput:
    """Only this node decides what the robot drives to. A learner merely answers.

    A goal that moves is requested whenever the last request has been answered, so that every solve
    gets to its end.

    Attributes:
        path: That of the newest order, or None.
        shifted: The newest goal, if the policy that was requested serves for it too.
    """

    def __init__(
        self,
        node: ConfiguredNode,
        transforms: Transforms,
        states: StateInput,
        requests: Requests,
        mission: Mission,
        listener: Listener,
    ) -> None:
        self._node, self._transforms, self._states = node, transforms, states
        self._requests, self._mission, self._listener = requests, mission, listener
        self.path: Path | None = None
        self.shifted: PoseStamped | None = None
        # The newest order if that is a single goal, and the same while its request has to wait.
        self._newest: PoseStamped | None = None
        self._pending: PoseStamped | None = None
        self._unplaced: Order | None = None
        self._taken_at = self._outran_at = self._gives_up_at = -math.inf
        self._repeats = goals.Repeats()
        # The id of each message, and when it came.
        self._heard = deque[tuple[str, float]](maxlen=_REMEMBERED)
        self._is_from_topic = False
        if 'navigate_to_pose' in node.config.nav2_actions:
            node.create_subscription(PoseStamped, 'goal_pose', self._hear, 10)
            node.create_subscription(PoseStamped, 'policy_goal_heard', self._hear_of, NEWEST)
        node.every(0.1, self._place_again)

    def now(self) -> Times:
        """Return the time by both clocks."""
        return Times(self._node.now(), time.monotonic())

    @property
    def is_moving(self) -> bool:
        """Whether the goal is on the move, so that a refusal of its last place is not final."""
        is_fresh = time.monotonic() < self._taken_at + _NEXT_MOVE
        return bool(self._newest and self._mission.goes_on and is_fresh)

    @property
    def outruns_its_policy(self) -> bool:
        """Whether the goal has just moved too far for its policy, and so is no place to park."""
        return bool(self._newest) and time.monotonic() < self._outran_at + _NEXT_MOVE

    def take(self, order: Order) -> None:
        """Begin an order. If the robot is on its way to that goal already, it keeps its policy."""
        mission, self._is_from_topic, goes_on = self._mission, False, False
        if mission.is_live and not order.way and self._is_the_present(order.goal):
            mission.renew(self.now())
        else:
            try:
                goes_on = self._place(order)
            except ReachSafeError:
                self._forget()
                self._unplaced, self._gives_up_at = order, self._transforms.patience_ends()
                mission.ask(f'unplaced {goal_id(order.goal)}', self.now())
        self._taken_at = time.monotonic()
        self._listener.begin(goes_on)

    def advance(self) -> None:
        """Request where a goal has moved to, once the learner has answered for where it was."""
        mission = self._mission
        if self._pending and (mission.phase is Phase.DRIVING or mission.refusal):
            goal, self._pending, self.shifted = self._pending, None, None
            frame = goal.header.frame_id or self._listener.frame()
            robot = tuple(map(float, self._states.state_in(frame) or ()))
            mission.ask(self._requests.send_moved(goal, frame, robot), self.now(), goes_on=True)

    def end(self, why: str) -> None:
        """Tell the learner that the goal is used up, for a reason of `goals.no_goal`."""
        self.path = self.shifted = self._pending = self._unplaced = None
        self._requests.withdraw(why)

    def _forget(self) -> None:
        self.path = self.shifted = self._newest = self._pending = self._unplaced = None
        self._requests.forget()

    def _hear(self, goal: PoseStamped) -> None:
        """A stream of one goal is one order: it keeps that from lapsing, and ends with it."""
        mission = self._mission
        self._heard.append((goal_id(goal), time.monotonic()))
        is_repeat = self._repeats.is_repeat(goal)
        is_repeat = is_repeat or (self._repeats.is_stream and self._is_the_present(goal))
        if not (is_repeat and (mission.is_live or mission.ended in (ARRIVED, stops.DISPLACED))):
            self.take(Order(goal))
            self._is_from_topic = True
        elif self._is_from_topic:
            mission.renew(self.now())

    def _hear_of(self, goal: PoseStamped) -> None:
        """Take what the learner has just heard, as `ros2 topic pub --once` may reach it alone."""
        # With no stamp, a goal that is sent again looks like the first.
        since = -math.inf if seconds(goal.header.stamp) else time.monotonic() - goals.STREAM_GAP
        name = goal_id(goal)
        if not any(heard == name and at > since for heard, at in self._heard):
            self._hear(goal)

    def _is_the_present(self, goal: PoseStamped) -> bool:
        try:
            return max(_gap(self._fixed(goal), self._newest)) < _SAME_GOAL
        except ReachSafeError:
            return False

    def _fixed(self, goal: PoseStamped) -> PoseStamped:
        """Return a goal in a frame that stands still, or raise why it cannot be placed."""
        own, frame = goal.header.frame_id.lstrip('/'), self._listener.frame()
        at = goal.pose.position
        if not math.isfinite(at.x + at.y + at.z):
            raise ReachSafeError('it is not finite')
        fixed = PoseStamped(pose=goal.pose)
        fixed.header.frame_id = own
        if own not in ('', frame) and KINDS[self._node.config.system].has_pose:
            # The learner's map may be in another frame than this node expects.
            if not self._transforms.tree.connects(own, frame):
                frame = self._states.outermost_frame() or frame
            fixed = goals.goal_message(goals.pose_in(goal, frame, self._transforms), frame)
            fixed.pose.position.z = at.z if own == frame else 0.0
        return fixed

    def _place(self, order: Order) -> bool:
        """Fix an order and request it, or raise why not. Tell whether it goes on with the drive."""
        mission, goal = self._mission, self._fixed(order.goal)
        frame = goal.header.frame_id or self._listener.frame()
        way = order.way.placed_in(frame, self._transforms) if order.way else None
        if way is None and self._moves_to(goal):
            return True
        goes_on = bool(order.is_path and self.path and mission.is_live)
        if not goes_on:
            self._forget()
            if way is None or order.is_path:
                name = self._requests.send(goal)
            else:
                name = self._requests.send_route(Route.through(way), frame)
            mission.ask(name, self.now())
        self._newest = goal if way is None else None
        self.path = Path(frame, way, goes_on) if way is not None and order.is_path else None
        return goes_on

    def _moves_to(self, goal: PoseStamped) -> bool:
        """Take a goal as the last one on the move, if it is that."""
        mission, is_soon = self._mission, time.monotonic() < self._taken_at + goals.STREAM_GAP
        has_pose = KINDS[self._node.config.system].has_pose
        if not (has_pose and mission.is_live and is_soon and _gap(goal, self._newest)[0] < _MOVED):
            return False
        is_served = max(_gap(goal, self._requests.goal)) < _SAME_POLICY and not mission.refusal
        self._newest = goal
        if is_served:
            self.shifted, self._pending = goal, None
        else:
            self._pending, self._outran_at = goal, time.monotonic()
        mission.renew(self.now())
        self.advance()
        return True

    def _place_again(self) -> None:
        if not self._unplaced:
            return
        try:
            self._place(self._unplaced)
        except ReachSafeError as error:
            if time.monotonic() > self._gives_up_at:
                self._listener.end(stops.NO_POLICY.format(error=goals.unplaced(error)), Cause.TF)
