"""The topics by which policies come: in parts from a learner, and whole from anyone else."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from rclpy.callback_groups import ReentrantCallbackGroup
from std_msgs.msg import UInt8MultiArray

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.link.receiver import Receiver
from koopman_reach_safe.nodes.plumbing.background import Background
from koopman_reach_safe.nodes.plumbing.base import ConfiguredNode
from koopman_reach_safe.nodes.plumbing.messages import LATCHED
from koopman_reach_safe.nodes.plumbing.packets import UNREPAIRED, data_of, link_topics, serialised
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.policy.policy import Policy

# In bytes. A message with no data only clears the latched policy.
_EMPTY_MESSAGE = 16
# In s. The time between looks for chunks while they are due.
_BUSY = 0.004


class Taker(NamedTuple):
    """The controller's part in `Follower`. `check` raises if a policy is not for this robot."""

    allows: Callable[[str], bool]
    check: Callable[[Policy], None]
    position_in: Callable[[Policy], Vector | None]
    take_up: Callable[[Policy], None]
    refuse: Callable[[ReachSafeError], None]


class _Gate(ReentrantCallbackGroup):  # type: ignore[misc]
    """Keeps the executor off a subscription while it is shut."""

    is_open = True

    def can_execute(self, entity: Any) -> bool:
        return self.is_open


class PolicyTopics:
    """Takes chunks in batches, as waking the executor for each would cost more than a drive does.

    Attributes:
        receiver: Of the learner's parts.
    """

    def __init__(
        self, node: ConfiguredNode, taker: Taker, loaders: tuple[Background, Background]
    ) -> None:
        self._node, self._taker, self._gate = node, taker, _Gate()
        # One each, as a job that waits is dropped for the next.
        self.load, self._load_whole = (partial(self._load, loader) for loader in loaders)
        self.allows, self.position_in, self.refuse = taker.allows, taker.position_in, taker.refuse
        self.receiver, (parts, wanted) = Receiver(self), link_topics(node)
        self._parts = node.create_subscription(
            UInt8MultiArray, parts, self._hear, UNREPAIRED, callback_group=self._gate, raw=True
        )
        self._requests = node.create_publisher(UInt8MultiArray, wanted, UNREPAIRED)
        self._whole: Any = None
        self._topics = node.resolve_topic_name('policy'), parts
        self._timer = node.steady_timer(_BUSY, self._tend)
        self._timer.cancel()
        self._is_open = True

    def close(self) -> None:
        """Stop listening."""
        self._is_open = False
        for subscription in filter(None, (self._parts, self._whole)):
            self._node.destroy_subscription(subscription)
        self._node.destroy_timer(self._timer)
        self._node.destroy_publisher(self._requests)

    def _load(
        self, loader: Background, job: Callable[[], Policy], done: Callable[[Policy | None], None]
    ) -> None:
        """Load and check a policy in the background."""

        def checked() -> Policy:
            self._taker.check(policy := job())
            return policy

        def hand_on(policy: Policy | None) -> None:
            if self._is_open:
                done(policy)
                self._tend()

        def refused(error: ReachSafeError) -> None:
            self.refuse(error)
            hand_on(None)

        loader.submit(checked, hand_on, refused)

    def take_up(self, policy: Policy | None) -> None:
        """Have a policy followed, if it is still wanted."""
        try:
            if policy and self.allows(policy.goal_id):
                self._taker.take_up(policy)
        except ReachSafeError as error:
            self.refuse(error)

    def watch(self) -> None:
        """Subscribe to `policy` only for a publisher with no parts, as it may be behind Wi-Fi.

        Call this ten times a second. It also resumes a transfer that has paused.
        """
        node = self._node
        publishers, learners = map(node.count_publishers, self._topics)
        has_other = publishers > learners
        if has_other and not self._whole:
            self._whole = node.create_subscription(
                UInt8MultiArray, 'policy', self._hear_whole, LATCHED, raw=True
            )
        elif self._whole and not has_other and learners:
            node.destroy_subscription(self._whole)
            self._whole = None
        self._tend()

    def _hear_whole(self, message: bytes) -> None:
        # Unpacking the message would copy megabytes between two steps. There is no need to: a ZIP
        # archive reads alike with the message's few bytes of header in front of it.
        if len(message) > _EMPTY_MESSAGE:
            self._load_whole(partial(Policy.load, message), self._take_up_whole)

    def _take_up_whole(self, policy: Policy | None) -> None:
        """Take a user's policy as an order, even if a learner once solved it for some goal."""
        if policy and not (
            self.allows(policy.goal_id) or self._node.count_publishers(self._topics[1])
        ):
            policy = replace(policy, goal_id='')
        self.take_up(policy)

    def _hear(self, message: bytes) -> None:
        self.receiver.hear(data_of(message), time.monotonic())
        self._tend()

    def _tend(self) -> None:
        if not self._is_open:
            return
        receiver, handle, now = self.receiver, self._parts.handle, time.monotonic()
        with handle:
            for _ in range(UNREPAIRED.depth):
                if not (taken := handle.take_message(UInt8MultiArray, True)):
                    break
                receiver.hear(data_of(taken[0]), now)
        if request := receiver.advance(now):
            self._requests.publish(serialised(request))
        if receiver.is_busy == self._gate.is_open:
            self._gate.is_open = not receiver.is_busy
            (self._timer.reset if receiver.is_busy else self._timer.cancel)()
