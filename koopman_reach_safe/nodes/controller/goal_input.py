"""The controller's goals: each is fixed in the map once, and then asked of the learner."""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from rclpy.clock import Clock

from koopman_reach_safe.control.command import ARRIVED
from koopman_reach_safe.errors import stops
from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.geometry.pose import wrap_angle
from koopman_reach_safe.kinds import KINDS
from koopman_reach_safe.nodes.controller.mission import Mission, Phase, Times
from koopman_reach_safe.nodes.controller.state_input import StateInput
from koopman_reach_safe.nodes.inputs import goals
from koopman_reach_safe.nodes.inputs.transforms import Transforms
from koopman_reach_safe.nodes.plumbing.base import ERROR, ConfiguredNode, values_of
from koopman_reach_safe.nodes.plumbing.messages import (
    LATCHED,
    NEWEST,
    goal_id,
    planar_pose,
    seconds,
    stamped_pose,
)

# In s. A request that the learner has not confirmed by then is sent again.
_REQUEST_PATIENCE = 0.25
# In m and rad. Two goals that differ by less are the same.
_SAME_GOAL = 0.01
# Far more messages than a learner can be behind.
_REMEMBERED = 1000


class Listener(NamedTuple):
    """The controller's part.

    Attributes:
        frame: Returns that of the map.
        begin: Is called for each goal that is not a mere repeat.
        end: Is called with the reason, for a goal that cannot be placed.
    """

    frame: Callable[[], str]
    begin: Callable[[], None]
    end: Callable[[str], None]


def _is_same_goal(first: PoseStamped, second: PoseStamped) -> bool:
    (*here, yaw), (*there, other_yaw) = planar_pose(first.pose), planar_pose(second.pose)
    apart = math.dist((*here, first.pose.position.z), (*there, second.pose.position.z))
    if first.header.frame_id != second.header.frame_id or not apart < _SAME_GOAL:
        return False
    if math.isnan(yaw) or math.isnan(other_yaw):
        return math.isnan(yaw) and math.isnan(other_yaw)
    return abs(wrap_angle(yaw - other_yaw)) < _SAME_GOAL


class GoalInput:
    """Only this node decides what the robot drives to. A learner merely answers.

    Attributes:
        goal: The newest, once it is fixed in a frame that does not move with the robot.
    """

    def __init__(
        self,
        node: ConfiguredNode,
        transforms: Transforms,
        states: StateInput,
        mission: Mission,
        listener: Listener,
    ) -> None:
        self._node, self._transforms, self._states = node, transforms, states
        self._mission, self._listener = mission, listener
        self.goal: PoseStamped | None = None
        self._unplaced: PoseStamped | None = None
        self._asked_at = self._requested_at = math.inf
        self._repeats = goals.Repeats()
        # The id of each message, and when it came.
        self._heard = deque[tuple[str, float]](maxlen=_REMEMBERED)
        self._is_from_topic = False
        self._requests = node.create_publisher(PoseStamped, 'policy_request', LATCHED)
        self._requests.publish(goals.no_goal(goals.STARTED))
        node.create_subscription(PoseStamped, 'goal_pose', self._hear, 10)
        node.create_subscription(PoseStamped, 'policy_goal_heard', self._hear_of, NEWEST)
        node.create_subscription(DiagnosticStatus, 'policy_status', self._hear_learner, LATCHED)
        node.every(0.1, self._watch)

    def now(self) -> Times:
        """Return the time by both clocks."""
        return Times(self._node.now(), time.monotonic())

    def has_learner(self) -> bool:
        """Tell whether a node takes requests and can answer them, which a recorder cannot."""
        answers = map(self._node.resolve_topic_name, ('policy', 'policy_status'))
        is_answered = any(map(self._node.count_publishers, answers))
        return bool(self._requests.get_subscription_count() and is_answered)

    def take(self, goal: PoseStamped) -> None:
        """Begin a goal. If the robot is on its way there already, it keeps its policy."""
        mission, self._is_from_topic = self._mission, False
        if mission.is_live and self._is_the_present(goal):
            mission.renew(self.now())
        else:
            self.goal, self._unplaced, self._asked_at = None, goal, time.monotonic()
            mission.ask(f'unplaced {goal_id(goal)}', self.now())
        self._listener.begin()
        self._place()

    def end(self, why: str) -> None:
        """Tell the learner that the goal is used up, for a reason of `goals.no_goal`."""
        self._unplaced = None
        self._requests.publish(goals.no_goal(why))

    def _hear(self, goal: PoseStamped) -> None:
        """A stream of one goal is one order: it keeps that from lapsing, and ends with it."""
        mission = self._mission
        self._heard.append((goal_id(goal), time.monotonic()))
        is_repeat = self._repeats.is_repeat(goal)
        is_repeat = is_repeat or (self._repeats.is_stream and self._is_the_present(goal))
        if not (is_repeat and (mission.is_live or mission.ended in (ARRIVED, stops.DISPLACED))):
            self.take(goal)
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
            return bool(self.goal and _is_same_goal(self._fixed(goal), self.goal))
        except ReachSafeError:
            return False

    def _fixed(self, goal: PoseStamped) -> PoseStamped:
        """Return a goal as a request with a stamp of its own, or raise why it cannot be placed."""
        own, frame, at = (
            goal.header.frame_id.lstrip('/'),
            self._listener.frame(),
            goal.pose.position,
        )
        if not math.isfinite(at.x + at.y + at.z):
            raise ReachSafeError('it is not finite')
        fixed = PoseStamped(pose=goal.pose)
        fixed.header.frame_id = own
        if own not in ('', frame) and KINDS[self._node.config.system].has_pose:
            # The learner's map may be in another frame than this node expects.
            if not self._transforms.tree.connects(own, frame):
                frame = self._states.outermost_frame() or frame
            x, y, yaw = goals.pose_in(goal, frame, self._transforms)
            fixed = stamped_pose((x, y, 0.0 if math.isnan(yaw) else yaw), frame, goal.header.stamp)
            fixed.pose.position.z = at.z if own == frame else 0.0
            fixed.pose.orientation.w *= not math.isnan(yaw)  # zeros mean any heading
        fixed.header.stamp = Clock().now().to_msg()
        return fixed

    def _place(self) -> None:
        if not self._unplaced:
            return
        try:
            self.goal, self._unplaced = self._fixed(self._unplaced), None
        except ReachSafeError as error:
            if time.monotonic() > self._asked_at + goals.TRANSFORM_PATIENCE:
                self._listener.end(stops.NO_POLICY.format(error=goals.unplaced(error)))
            return
        self._mission.ask(goal_id(self.goal), self.now())
        self._request()

    def _request(self) -> None:
        self._requested_at = time.monotonic()
        self._requests.publish(self.goal)

    def _hear_learner(self, status: DiagnosticStatus) -> None:
        about = values_of(status).get('goal_id', '')
        self._mission.hear_learner(about, status.message if status.level == ERROR else '')

    def _watch(self) -> None:
        self._place()
        mission = self._mission
        is_awaited = self.goal and mission.phase is Phase.WAITING and not mission.is_confirmed
        is_lost = time.monotonic() - self._requested_at > _REQUEST_PATIENCE
        if is_awaited and is_lost and self.has_learner():
            self._request()  # DDS would take seconds to notice
