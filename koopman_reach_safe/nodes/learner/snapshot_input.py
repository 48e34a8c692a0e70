"""What the controller's sensors have shown, in the learner's frame."""

from collections.abc import Callable

from std_msgs.msg import UInt8MultiArray

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.geometry.frames import seen_from_above
from koopman_reach_safe.nodes.inputs.transforms import Transforms
from koopman_reach_safe.nodes.plumbing.base import ConfiguredNode
from koopman_reach_safe.nodes.plumbing.messages import LATCHED
from koopman_reach_safe.sensing.snapshot import ObstacleSnapshot


class SnapshotInput:
    """Calls back with each message.

    Attributes:
        trouble: Why the last one cannot be used, or ''.
    """

    def __init__(
        self, node: ConfiguredNode, transforms: Transforms, heard: Callable[[], None]
    ) -> None:
        self._transforms, self._heard, self.trouble = transforms, heard, ''
        self._latest: ObstacleSnapshot | None = None
        node.create_subscription(UInt8MultiArray, 'policy_obstacles', self._receive, LATCHED)

    def _receive(self, message: UInt8MultiArray) -> None:
        earlier = self._latest
        try:
            self._latest = (
                ObstacleSnapshot.from_bytes(bytes(message.data)) if message.data else None
            )
        except ReachSafeError as error:
            self.trouble = str(error)
        if earlier or self._latest:
            self._heard()

    def placed_in(self, frame: str) -> ObstacleSnapshot | None:
        """Return the newest, if there is one and it can be placed."""
        if not self._latest:
            return None
        try:
            by = seen_from_above(self._transforms.between(self._latest.frame, frame))
        except ReachSafeError as error:
            self.trouble = f"What the sensors saw cannot be placed: {error}. Check 'map_frame'."
            return None
        self.trouble = ''
        return self._latest.moved(frame, by)
