"""The controller's commands."""

from collections.abc import Callable
from typing import Any

from rclpy.duration import Duration

from koopman_reach_safe.kinds import command_layout
from koopman_reach_safe.message_fields import TWIST, TWIST_STAMPED
from koopman_reach_safe.nodes.plumbing.base import ConfiguredNode
from koopman_reach_safe.nodes.plumbing.messages import filled, message_class
from koopman_reach_safe.numerics.arrays import Vector

# Zero commands after which an idle controller falls silent. One alone might be lost.
_ZEROS_BEFORE_SILENCE = 10


class CommandOutput:
    """Sends commands, stamped with the frame that `robot_frame` returns.

    Attributes:
        last: The inputs of the last command.
        mismatch: Which subscriber cannot hear them, or ''.
    """

    def __init__(self, node: ConfiguredNode, robot_frame: Callable[[], str]) -> None:
        self._node, self._robot_frame = node, robot_frame
        self._publisher: Any = None
        self._zeros_owed, self.mismatch = _ZEROS_BEFORE_SILENCE, ''
        self.last: Vector = ()
        self.connect(3 if len(node.config.command_fields) == 3 else 2)
        node.every(1.0, self._check_subscribers)

    def connect(self, input_count: int) -> None:
        """Publish as the parameters in force say."""
        node, config = self._node, self._node.config
        kind, fields = command_layout(config, input_count)
        command_class = message_class(kind)
        message = filled(
            command_class(), fields, [0.0] * len(fields)
        )  # refuses fields that it has not
        if not (self._publisher and self._publisher.msg_type is command_class):
            if self._publisher:
                self.stop()
                node.destroy_publisher(self._publisher)
            topic = config.command_topic or 'cmd_vel'
            self._publisher = node.create_publisher(command_class, topic, 1)
        self._type, self._fields, self._message = kind, fields, message

    def _publish(self, command: Vector) -> None:
        message, self.last = filled(self._message, self._fields, command), command
        if hasattr(message, 'header'):
            message.header.stamp = self._node.get_clock().now().to_msg()
            message.header.frame_id = self._robot_frame()
        self._publisher.publish(message)

    def send(self, command: Vector) -> None:
        """Send a command."""
        self._publish(command)
        self._zeros_owed = _ZEROS_BEFORE_SILENCE

    def stop(self) -> None:
        """Send a zero command."""
        self.send([0.0] * len(self._fields))

    def rest(self) -> None:
        """Send a zero command, unless enough have been heard that teleoperation may take over."""
        if self._zeros_owed and self._publisher.get_subscription_count():
            self._publish([0.0] * len(self._fields))
            self._zeros_owed -= 1

    def stop_for_good(self) -> None:
        """Send a last zero command, and wait until it has been received."""
        self.stop()
        self._publisher.wait_for_all_acked(Duration(seconds=0.5))

    def _check_subscribers(self) -> None:
        topic = self._publisher.topic_name
        expected = {info.topic_type for info in self._node.get_subscriptions_info_by_topic(topic)}
        other = min(expected - {self._type}, default='')
        stamped = {TWIST: 'false', TWIST_STAMPED: 'true'}.get(other)
        remedy = "Set 'command_type'."
        if stamped and self._node.config.command_type == TWIST:
            remedy = f'Set enable_stamped_cmd_vel to {stamped}.'
        self.mismatch = other and (
            f'A subscriber of {topic} expects {other}, and '
            f'gets nothing, as the controller sends {self._type}. {remedy}'
        )
