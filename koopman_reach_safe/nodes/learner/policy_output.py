"""The learner's policies: in parts for a controller, and whole for any other reader."""

import time
from functools import partial

from std_msgs.msg import UInt8MultiArray

from koopman_reach_safe.link.sender import Sender
from koopman_reach_safe.nodes.plumbing.background import Background
from koopman_reach_safe.nodes.plumbing.base import ConfiguredNode
from koopman_reach_safe.nodes.plumbing.messages import LATCHED
from koopman_reach_safe.nodes.plumbing.packets import UNREPAIRED, data_of, link_topics, serialised
from koopman_reach_safe.policy.policy import Policy

# In s. A new offer is announced this often, until it is asked for. So are subscribers counted.
_REPEAT = 0.05


class PolicyOutput:
    """A whole policy is serialised only for a subscriber of `policy`."""

    def __init__(self, node: ConfiguredNode) -> None:
        (parts, wanted), self._sender = link_topics(node), Sender()
        # In this order, or a controller might see `policy` alone, and subscribe to that.
        self._parts = node.create_publisher(UInt8MultiArray, parts, UNREPAIRED)
        self._whole = node.create_publisher(UInt8MultiArray, 'policy', LATCHED)
        node.create_subscription(UInt8MultiArray, wanted, self._answer, UNREPAIRED, raw=True)
        node.steady_timer(_REPEAT, self._announce)
        node.steady_timer(_REPEAT, self._serialise)
        self._node, self.background, self._is_latched = node, Background(node), False
        self._newest: Policy | None = None
        self._unsent: Policy | None = None

    def offer(self, policy: Policy, goal_id: str) -> None:
        """Let controllers fetch a policy."""
        self._sender.offer(policy, goal_id, time.monotonic())
        self._announce()

    def withdraw_offer(self) -> None:
        """Let them fetch none."""
        self._sender.withdraw()

    def latch(self, policy: Policy) -> None:
        """Have a policy published whole, as soon as anyone subscribes."""
        self._unsent = self._newest = policy
        if self._is_latched and not self._whole.get_subscription_count():
            # Only a new publisher forgets the last message, which a late subscriber must not get.
            self._node.destroy_publisher(self._whole)
            self._whole = self._node.create_publisher(UInt8MultiArray, 'policy', LATCHED)
            self._is_latched = False
        self._serialise()

    def clear(self) -> None:
        """Latch an empty message, in place of a policy."""
        self._unsent = self._newest = None
        self._publish(None, serialised(b''))

    def _serialise(self) -> None:
        if (policy := self._unsent) and self._whole.get_subscription_count():
            self._unsent = None
            self.background.submit(
                lambda: serialised(policy.to_bytes()), partial(self._publish, policy)
            )

    def _publish(self, policy: Policy | None, message: bytes) -> None:
        if policy is self._newest:
            self._whole.publish(message)
            self._is_latched = True

    def _announce(self) -> None:
        if notice := self._sender.notice(time.monotonic()):
            self._parts.publish(serialised(notice))

    def _answer(self, request: bytes) -> None:
        for chunk in self._sender.answer(data_of(request), time.monotonic()):
            self._parts.publish(serialised(chunk))
