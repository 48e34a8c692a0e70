"""Nav2's actions, served by a node and a thread of their own.

rclpy can take seconds to unpack a long path, and no control step may wait for that.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import rclpy
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.task import Future

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.nodes.plumbing.background import Handover
from koopman_reach_safe.nodes.plumbing.base import ManagedNode
from koopman_reach_safe.nodes.plumbing.messages import optional_class

# In s. A node that ends gives the results this long to be sent.
_LAST_WORDS = 0.3


def fill(message: Any, **fields: object) -> Any:
    """Set those fields that a message has in this distribution, and return it."""
    for name, value in fields.items():
        if hasattr(message, name):
            setattr(message, name, value)
    return message


class Failure(NamedTuple):
    """An action's `error_code` and `error_msg`. Humble's results have neither."""

    code: int
    message: str


class Call:
    """One accepted goal. Any thread may use it, as its messages are made and sent in the actions'.

    Attributes:
        name: Of its action.
    """

    def __init__(self, name: str, kind: Any, handle: Any, executor: Any) -> None:
        self.name, self._kind, self._handle, self._executor = name, kind, handle, executor
        self.result = Future(executor=executor)

    @property
    def is_cancelled(self) -> bool:
        """Whether the client has asked to stop."""
        return bool(self._handle.is_cancel_requested)

    def give_feedback(self, write: Callable[[Any], object]) -> None:
        """Send the feedback that a function fills in."""

        def send() -> None:
            write(feedback := self._kind.Feedback())
            if self._handle.is_active:
                self._handle.publish_feedback(feedback)

        self._executor.create_task(send)

    def end(self, failure: Failure | None, write: Callable[[Any], object] = id) -> None:
        """Send the result, which a function may fill in further."""

        def send() -> None:
            write(result := self._kind.Result())
            if self.is_cancelled:
                self._handle.canceled()
            elif failure:
                fill(result, error_code=failure.code, error_msg=failure.message)
                self._handle.abort()
            else:
                self._handle.succeed()
            self.result.set_result(result)
            self._executor.wake()  # older ones do not notice that by themselves

        self._executor.create_task(send)


class Actions:
    """Without nav2_msgs it does nothing."""

    def __init__(self, node: ManagedNode) -> None:
        self._node, self._handover = node, Handover(node)
        self._helper: Any = None
        self._names: list[str] = []
        self._calls: dict[bytes, Call] = {}

    def _start(self) -> None:
        self._helper = rclpy.create_node(
            'actions',
            cli_args=['--ros-args', '-r', f'__node:={self._node.get_name()}_actions'],
            namespace=self._node.get_namespace(),
            enable_rosout=False,
            start_parameter_services=False,
            parameter_overrides=[Parameter('use_sim_time', value=False)],
        )
        self._executor, self._is_open = SingleThreadedExecutor(), True
        self._executor.add_node(self._helper)
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()

    def _spin(self) -> None:
        try:
            while self._is_open:
                self._executor.spin_once()
        except Exception as error:  # noqa: BLE001 (raised again in the node's thread)
            self._handover.fail(error)

    def serve(
        self, name: str, kind: str, read: Callable[[Any], Any], begin: Callable[[Call, Any], None]
    ) -> None:
        """Serve an action if it is among `nav2_actions`.

        `read` takes each goal apart, in the actions' thread. `begin` gets its result, or its
        refusal, in the node's.
        """
        node = self._node
        if name not in node.config.nav2_actions or not (
            action := optional_class(f'nav2_msgs/action/{kind}')
        ):
            return
        if not self._helper:
            self._start()

        def accept(handle: Any) -> None:
            self._calls[bytes(handle.goal_id.uuid)] = call = Call(
                name, action, handle, self._executor
            )
            handle.execute()
            try:
                order = read(handle.request)
            except ReachSafeError as error:
                order = error
            self._handover.call_soon(partial(begin, call, order))

        self._names.append(node.resolve_topic_name(name))
        ActionServer(
            self._helper,
            action,
            self._names[-1],
            self._wait_for_result,
            goal_callback=lambda _: GoalResponse.ACCEPT if node.active else GoalResponse.REJECT,
            handle_accepted_callback=accept,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
        )

    async def _wait_for_result(self, handle: Any) -> Any:
        key = bytes(handle.goal_id.uuid)
        await self._calls[key].result
        return self._calls.pop(key).result.result()

    def warnings(self) -> list[str]:
        """Name the actions that another node serves too."""
        return [
            f'Another node serves {name} too, so both act on each goal. Leave it out of '
            "'nav2_actions'."
            for name in self._names
            if self._node.count_publishers(f'{name}/_action/status') > 1
        ]

    def close(self) -> None:
        """Let the last results go out, and stop."""
        if self._helper:
            self._thread.join(_LAST_WORDS * bool(self._calls))
            self._is_open = False
            self._executor.wake()
            self._thread.join(_LAST_WORDS)
            self._handover.close()
            if not self._thread.is_alive():
                self._helper.destroy_node()
