"""Nav2's actions that move the robot: their goals, feedback and error codes."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from geometry_msgs.msg import PoseStamped
from rclpy.duration import Duration

from koopman_reach_safe.errors import stops
from koopman_reach_safe.errors.base import ReachSafeError, coordinates
from koopman_reach_safe.errors.limits import MAX_PATH_POSES, MAX_WAYPOINTS
from koopman_reach_safe.kinds import KINDS
from koopman_reach_safe.nodes.controller.goal_input import Order
from koopman_reach_safe.nodes.controller.mission import Cause
from koopman_reach_safe.nodes.inputs.poses import Poses
from koopman_reach_safe.nodes.plumbing.actions import Actions, Call, Failure, fill
from koopman_reach_safe.nodes.plumbing.base import ManagedNode
from koopman_reach_safe.nodes.plumbing.messages import message_class

_TO_POSE, _THROUGH_POSES, _PATH = 'navigate_to_pose', 'navigate_through_poses', 'follow_path'
# A navigator passes on its planner's and its controller's codes. 0 would be taken for success.
_CODES = {
    _TO_POSE: {Cause.OTHER: 9000},
    _THROUGH_POSES: {Cause.OTHER: 9100, Cause.TF: 9102, Cause.NO_WAY: 308, Cause.STUCK: 105},
    _PATH: {
        Cause.OTHER: 100,
        Cause.TF: 102,
        Cause.INVALID: 103,
        Cause.NO_WAY: 106,
        Cause.STUCK: 105,
    },
}


class Report(NamedTuple):
    """Where the robot is, the m and s to go, and its m/s. On a path, how far off it is too."""

    pose: PoseStamped
    distance: float
    duration: float
    speed: float
    aside: float = 0.0
    turned: float = 0.0
    pose_index: int = 0


def _order_of(messages: list[Any], frame: str, what: str, most: int) -> Order:
    last = messages[-1:]
    way = Poses.of(messages, frame, what, most)
    last[0].header.frame_id = way.frames[-1]
    return Order(last[0], way, what == 'path')


def _read_route(request: Any) -> tuple[Order, list[Any]]:
    """From Kilted on, the poses are a nav_msgs/Goals."""
    messages = getattr(request.poses, 'goals', request.poses)
    frame = request.poses.header.frame_id if messages is not request.poses else ''
    kept = messages[: MAX_WAYPOINTS + 1]
    return _order_of(messages, frame, 'route', MAX_WAYPOINTS + 1), kept


def _read_path(request: Any) -> tuple[Order, list[Any]]:
    return _order_of(request.path.poses, request.path.header.frame_id, 'path', MAX_PATH_POSES), []


def _write_statuses(message: Any, poses: list[Any], passed: int, failure: Failure | None) -> None:
    if hasattr(message, 'waypoint_statuses'):  # from Kilted on
        kind = message_class('nav2_msgs/msg/WaypointStatus')
        for index, pose in enumerate(poses):
            state = kind.COMPLETED if index < passed else kind.FAILED if failure else kind.PENDING
            status = kind(waypoint_status=state, waypoint_index=index, waypoint_pose=pose)
            if failure and index == passed:
                fill(status, error_code=failure.code, error_msg=failure.message)
            message.waypoint_statuses.append(status)


class DriveActions:
    """Serves one goal at a time, of whichever action."""

    def __init__(
        self,
        node: ManagedNode,
        take: Callable[[Order], None],
        refuse: Callable[[str], None],
        passed: Callable[[], int],
    ) -> None:
        self._node, self._take, self._refuse, self._passed = node, take, refuse, passed
        self._call: Call | None = None
        self._poses: list[Any] = []
        self._started_at, self.servers = 0.0, Actions(node)
        self.servers.serve(_TO_POSE, 'NavigateToPose', lambda x: (Order(x.pose), []), self._begin)
        self.servers.serve(_THROUGH_POSES, 'NavigateThroughPoses', _read_route, self._begin)
        self.servers.serve(_PATH, 'FollowPath', _read_path, self._begin)

    @property
    def is_running(self) -> bool:
        """Whether a client is waiting for a result."""
        return self._call is not None

    @property
    def is_cancelled(self) -> bool:
        """Whether that client has asked to stop."""
        return bool(self._call and self._call.is_cancelled)

    def _begin(self, call: Call, read: tuple[Order, list[Any]] | ReachSafeError) -> None:
        """A goal that is refused ends the last one too: its client takes the robot to stand."""
        self.end('a newer goal replaced it')
        if (
            not isinstance(read, ReachSafeError)
            and read[0].way
            and not KINDS[self._node.config.system].has_pose
        ):
            read = ReachSafeError('Only a planar robot follows routes and paths. Send one goal.')
        if not self._node.active:
            read = ReachSafeError(stops.cause(stops.INACTIVE))
        if isinstance(read, ReachSafeError):
            self._call, self._poses = call, []
            self._refuse(str(read))
        else:
            self._take(read[0])
            self._call, self._poses, self._started_at = call, read[1], self._node.now()

    def end(self, failure: str = '', cause: Cause = Cause.OTHER) -> None:
        """Give the running goal, if there is one, its result."""
        (call, poses), self._call = (self._call, self._poses), None
        if not call:
            return
        codes, passed = _CODES[call.name], self._passed() if failure else len(poses)
        if poses and cause in (Cause.NO_WAY, Cause.STUCK) and 'of the route' not in failure:
            at = poses[passed].pose.position
            failure += (
                f', on the way to pose {passed + 1} of the route ({coordinates((at.x, at.y))})'
            )
        failed = Failure(codes.get(cause, codes[Cause.OTHER]), failure) if failure else None
        call.end(failed, partial(_write_statuses, poses=poses, passed=passed, failure=failed))

    def give_feedback(self, report: Report) -> None:
        """Tell the client how the drive goes."""
        elapsed = max(self._node.now() - self._started_at, 0.0)
        poses, passed = self._poses, self._passed()

        def write(feedback: Any) -> None:
            fill(
                getattr(feedback, 'tracking_feedback', feedback),  # Lyrical's FollowPath
                header=report.pose.header,
                current_pose=report.pose,
                robot_pose=report.pose,
                navigation_time=Duration(seconds=elapsed).to_msg(),
                estimated_time_remaining=Duration(seconds=min(report.duration, 1e9)).to_msg(),
                distance_remaining=report.distance,
                distance_to_goal=report.distance,
                remaining_path_length=report.distance,
                speed=report.speed,
                position_tracking_error=report.aside,
                heading_tracking_error=-report.turned,
                current_path_index=report.pose_index,
                number_of_poses_remaining=len(poses) - passed,
            )
            _write_statuses(feedback, poses, passed, None)

        if self._call and math.isfinite(report.distance):
            self._call.give_feedback(write)
