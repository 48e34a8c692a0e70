"""The learner's policies: in parts for a controller, and whole for any other reader."""

import time

from std_msgs.msg import UInt8MultiArray

from koopman_reach_safe.link.sender import Sender
from koopman_reach_safe.nodes.plumbing.base import ConfiguredNode
from koopman_reach_safe.nodes.plumbing.messages import LATCHED
from koopman_reach_safe.nodes.plumbing.packets import UNREPAIRED, data_of, link_topics, serialised
from koopman_reach_safe.policy.policy import Policy

# In s. A new offer is announced this often, until it is asked for.
_REPEAT = 0.05


class PolicyOutput:
    """A whole policy crosses the network only to a subscriber of `policy`."""

    def __init__(self, node: ConfiguredNode) -> None:
        (parts, wanted), self._sender = link_topics(node), Sender()
        # In this order, or a controller might see `policy` alone, and subscribe to that.
        self._parts = node.create_publisher(UInt8MultiArray, parts, UNREPAIRED)
        self._whole = node.create_publisher(UInt8MultiArray, 'policy', LATCHED)
        node.create_subscription(UInt8MultiArray, wanted, self._answer, UNREPAIRED, raw=True)
        node.steady_timer(_REPEAT, self._announce)

    def offer(self, policy: Policy, goal_id: str) -> None:
        """Let controllers fetch a policy."""
        self._sender.offer(policy, goal_id, time.monotonic())
        self._announce()

    def withdraw_offer(self) -> None:
        """Let them fetch none."""
        self._sender.withdraw()

    def publish(self, message: bytes) -> None:
        """Latch the `serialised` bytes of a policy file, or of none."""
        self._whole.publish(message)

    def _announce(self) -> None:
        if notice := self._sender.notice(time.monotonic()):
            self._parts.publish(serialised(notice))

    def _answer(self, request: bytes) -> None:
        for chunk in self._sender.answer(data_of(request), time.monotonic()):
            self._parts.publish(serialised(chunk))
