"""The controller's two topics: the state in, and the command out."""

from __future__ import annotations

import logging
import math
from dataclasses import replace
from typing import Any

from rclpy.duration import Duration

from koopman_reach_safe.control.command import STALE, STOP
from koopman_reach_safe.core.arrays import Vector
from koopman_reach_safe.core.axes import per_axis
from koopman_reach_safe.core.errors import ReachSafeError
from koopman_reach_safe.core.message_fields import (
    TWIST,
    TWIST_STAMPED,
    command_layout,
    read_field,
    state_layout,
)
from koopman_reach_safe.core.parameters import Config
from koopman_reach_safe.nodes.base import ConfiguredNode
from koopman_reach_safe.nodes.messages import NEWEST, filled, message_class, seconds
from koopman_reach_safe.nodes.transforms import Transforms
from koopman_reach_safe.policy.policy import Policy

_log = logging.getLogger(__name__)

_FROM_POLICY = ('state_type', 'state_fields', 'command_type', 'command_fields')
# Zero commands after which an idle controller falls silent. One alone might be lost.
_ZEROS_BEFORE_SILENCE = 10


class RobotLink:
    """Reads the state in the policy's frame, and sends commands."""

    def __init__(self, node: ConfiguredNode) -> None:
        self._node, self._transforms = node, Transforms(node)
        self._subscription: Any = None
        self._publisher: Any = None
        self._latest: Any = None
        self._arrived_at, self._stamp = -math.inf, 0.0
        self._zeros_owed, self._warned_of = _ZEROS_BEFORE_SILENCE, ''
        self._connect(node.config, len(node.config.command_fields) or 2)
        node.every(1.0, self._check_subscribers)

    def _connect(self, config: Config, input_count: int) -> None:
        state_type, state_fields = state_layout(config)
        command_type, command_fields = command_layout(config, input_count)
        node, state_class = self._node, message_class(state_type)
        command_class = message_class(command_type)
        zero = filled(command_class(), command_fields, [0.0] * len(command_fields))
        if not (self._subscription and self._subscription.msg_type is state_class):
            if self._subscription:
                node.destroy_subscription(self._subscription)
            topic, self._latest = config.state_topic or 'odom', None
            self._subscription = node.create_subscription(state_class, topic, self._receive, NEWEST)
        if not (self._publisher and self._publisher.msg_type is command_class):
            if self._publisher:
                self.stop()
                node.destroy_publisher(self._publisher)
            self._publisher = node.create_publisher(
                command_class, config.command_topic or 'cmd_vel', 1
            )
        self._state_fields, self._command_fields = state_fields, command_fields
        self._command_type, self._zero = command_type, zero

    def adapt_to(self, policy: Policy) -> None:
        """Use the policy's message types and fields, where the node has none of its own."""
        model, settings = policy.model, self._node.settings
        inherited = {
            name: getattr(policy.config, name) for name in _FROM_POLICY if name not in settings
        }
        config = replace(self._node.config, system=model.system, **inherited)
        per_axis(state_layout(config)[1], model.state_count, 'state_fields', 'state')
        per_axis(
            command_layout(config, model.input_count)[1],
            model.input_count,
            'command_fields',
            'input',
        )
        self._connect(config, model.input_count)

    def _receive(self, message: Any) -> None:
        stamp = seconds(message.header.stamp) if hasattr(message, 'header') else 0.0
        if stamp and stamp == self._stamp:
            return  # a driver that repeats itself has nothing new
        now = self._node.now()
        # In simulation a state can overtake the tick of /clock that it belongs to.
        self._arrived_at = stamp if 0 < stamp - now < 0.11 else now
        self._latest, self._stamp = message, stamp

    def state(self, policy: Policy, now: float, timeout: float) -> tuple[Vector, float] | str:
        """Return the state and when it arrived, or the reason to stop."""
        if self._latest is None:
            return f'{STALE}: nothing has come on {self._subscription.topic_name}'
        if abs(now - self._arrived_at) > timeout:
            return STALE
        if self._stamp and now - self._stamp > timeout:
            if self._arrived_at - self._stamp <= timeout:
                return STALE
            return f'{STALE}: it arrives with old stamps, so check the clocks and use_sim_time'
        try:
            state: Vector = [read_field(self._latest, field) for field in self._state_fields]
            if policy.model.system == 'planar' and all(map(math.isfinite, state)):
                state = self._transforms.convert(state, self._latest.header.frame_id, policy.frame)
        except ReachSafeError as error:
            return f'{STOP}{error}'
        return state, self._arrived_at

    def _publish(self, message: Any) -> None:
        if hasattr(message, 'header'):
            message.header.stamp = self._node.get_clock().now().to_msg()
            message.header.frame_id = getattr(self._latest, 'child_frame_id', '')
        self._publisher.publish(message)

    def send(self, command: Vector) -> None:
        """Send a command."""
        self._publish(filled(self._publisher.msg_type(), self._command_fields, command))
        self._zeros_owed = _ZEROS_BEFORE_SILENCE

    def stop(self) -> None:
        """Send a zero command."""
        self._publish(self._zero)
        self._zeros_owed = _ZEROS_BEFORE_SILENCE

    def rest(self) -> None:
        """Send a zero command, unless enough have been heard that teleoperation may take over."""
        if self._zeros_owed and self._publisher.get_subscription_count():
            self._publish(self._zero)
            self._zeros_owed -= 1

    def stop_for_good(self) -> None:
        """Send a last zero command, and wait until it has been received."""
        self.stop()
        self._publisher.wait_for_all_acked(Duration(seconds=0.5))

    def _check_subscribers(self) -> None:
        topic = self._publisher.topic_name
        expected = {info.topic_type for info in self._node.get_subscriptions_info_by_topic(topic)}
        other = min(expected - {self._command_type}, default='')
        if other and other != self._warned_of:
            remedy = {TWIST: 'false', TWIST_STAMPED: 'true'}.get(other)
            _log.warning(
                'A subscriber of %s expects %s, and gets nothing, as the controller sends %s. %s',
                topic,
                other,
                self._command_type,
                f'Set enable_stamped_cmd_vel to {remedy}.' if remedy else "Set 'command_type'.",
            )
        self._warned_of = other
