"""Nav2's NavigateToPose action: feedback, cancelling and pre-emption."""

from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseStamped
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.duration import Duration
from rclpy.task import Future

from koopman_reach_safe.nodes.plumbing.base import ManagedNode
from koopman_reach_safe.nodes.plumbing.messages import optional_class

# Programs take 0, NONE, for success. This is UNKNOWN from Kilted on. Jazzy names no other code.
_SOME_ERROR = 9000


class NavigateAction:
    """Serves one goal at a time. Without nav2_msgs it does nothing."""

    def __init__(self, node: ManagedNode, begin: Callable[[PoseStamped], None]) -> None:
        self._node, self._begin = node, begin
        self._handle: Any = None
        self._results: dict[bytes, Any] = {}
        self._started_at = 0.0
        self._type = optional_class('nav2_msgs/action/NavigateToPose')
        if self._type:
            self._server = ActionServer(
                node,
                self._type,
                'navigate_to_pose',
                self._wait_for_result,
                goal_callback=lambda _: GoalResponse.ACCEPT if node.active else GoalResponse.REJECT,
                handle_accepted_callback=self._accept,
                cancel_callback=lambda _: CancelResponse.ACCEPT,
            )

    @property
    def is_running(self) -> bool:
        """Whether a client is waiting for a result."""
        return self._handle is not None

    @property
    def is_cancelled(self) -> bool:
        """Whether that client has asked to stop."""
        return bool(self._handle and self._handle.is_cancel_requested)

    def _accept(self, handle: Any) -> None:
        self._begin(handle.request.pose)
        self._handle, self._started_at = handle, self._node.now()
        self._results[bytes(handle.goal_id.uuid)] = Future(executor=self._node.executor)
        handle.execute()

    async def _wait_for_result(self, handle: Any) -> Any:
        key = bytes(handle.goal_id.uuid)
        await self._results[key]
        return self._results.pop(key).result()

    def end(self, failure: str = '') -> None:
        """Give the running goal, if there is one, its result."""
        handle, self._handle = self._handle, None
        if not handle:
            return
        result = self._type.Result()
        if handle.is_cancel_requested:
            handle.canceled()
        elif failure:
            handle.abort()
            for name, value in (('error_code', _SOME_ERROR), ('error_msg', failure)):
                if hasattr(result, name):  # Humble's result has neither
                    setattr(result, name, value)
        else:
            handle.succeed()
        self._results[bytes(handle.goal_id.uuid)].set_result(result)
        self._node.executor.wake()  # older ones do not notice that by themselves

    def give_feedback(self, pose: PoseStamped, distance: float, duration: float) -> None:
        """Tell the client where the robot is, and how many m and s it has to go."""
        if self._handle:
            feedback = self._type.Feedback(current_pose=pose, distance_remaining=distance)
            elapsed = max(self._node.now() - self._started_at, 0.0)
            feedback.navigation_time = Duration(seconds=elapsed).to_msg()
            feedback.estimated_time_remaining = Duration(seconds=duration).to_msg()
            self._handle.publish_feedback(feedback)
