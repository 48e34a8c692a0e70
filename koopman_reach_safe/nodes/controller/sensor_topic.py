"""One sensor's topic: its type, its messages as observations, and whether it can be relied on."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.qos import ReliabilityPolicy
from sensor_msgs.msg import LaserScan, PointCloud2

from koopman_reach_safe.errors import stops
from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.nodes.controller.state_input import Located, StateInput
from koopman_reach_safe.nodes.plumbing.background import Background
from koopman_reach_safe.nodes.plumbing.base import ConfiguredNode
from koopman_reach_safe.nodes.plumbing.messages import NEWEST, VOLATILE, seconds
from koopman_reach_safe.sensing.cadence import Cadence
from koopman_reach_safe.sensing.cloud import Cloud, CloudReader
from koopman_reach_safe.sensing.driver import Driver
from koopman_reach_safe.sensing.observation import Hull, Observation
from koopman_reach_safe.sensing.scan import read_scan, scan_of
from koopman_reach_safe.sensing.timing import StampOffset

_log = logging.getLogger(__name__)

_TYPES = {'sensor_msgs/msg/LaserScan': LaserScan, 'sensor_msgs/msg/PointCloud2': PointCloud2}
# In real seconds. A sensor has this long to be found, and as long again to be of use, before that
# is called a fault. The robot stands meanwhile.
_PATIENCE = 3.0


def _cloud_of(message: PointCloud2) -> Cloud:
    fields = {field.name: (field.offset, field.datatype) for field in message.fields}
    layout = message.height, message.width, message.point_step, message.row_step
    return Cloud(message.data, fields, *layout, message.is_bigendian)


class SensorTopic:
    """Hands on each observation, and whether the last ones have turned out to be misread.

    Clouds are read in the background, and only the newest waits.

    Attributes:
        name: Of the topic.
        is_in_use: Whether it has ever given an observation.
    """

    def __init__(
        self,
        node: ConfiguredNode,
        topic: str,
        states: StateInput,
        hull: Callable[[Located], Hull],
        take: Callable[[str, Located, Observation, bool], None],
    ) -> None:
        self._node, self._states, self._hull, self._take = node, states, hull, take
        try:
            self.name = node.resolve_topic_name(topic)
        except Exception:  # noqa: BLE001 (rcl's errors have no public class)
            raise ReachSafeError(
                f"'{topic}' in 'sensor_topics' is no topic name. Write them as [scan, points]."
            ) from None
        self._subscription: Any = None
        self._background, self._clouds = Background(node), CloudReader()
        self._driver, self._offset = Driver(), StampOffset()
        self._started_at, self._found_at, self._stamp = time.monotonic(), math.inf, 0.0
        self._cadence, self._trouble = Cadence(), ''
        self.is_in_use = False

    def connect(self) -> None:
        """Subscribe as the publishers call for."""
        node, old = self._node, self._subscription
        publishers = node.get_publishers_info_by_topic(self.name)
        if not publishers:
            return
        self._found_at = min(self._found_at, time.monotonic())
        kind = next((_TYPES[x.topic_type] for x in publishers if x.topic_type in _TYPES), None)
        if not kind:
            self._trouble = f'it is a {publishers[0].topic_type}, and no LaserScan or PointCloud2'
            return
        # Best effort suits any publisher, but loses a whole cloud with any of its many packets.
        offers = {publisher.qos_profile.reliability for publisher in publishers}
        qos = VOLATILE if kind is PointCloud2 and offers == {ReliabilityPolicy.RELIABLE} else NEWEST
        if not (old and (old.msg_type, old.qos_profile.reliability) == (kind, qos.reliability)):
            self.close()
            self._subscription = node.create_subscription(kind, self.name, self._receive, qos)

    def close(self) -> None:
        """Stop listening."""
        if self._subscription:
            self._node.destroy_subscription(self._subscription)
        self._subscription = None

    def _receive(self, message: LaserScan | PointCloud2) -> None:
        stamp = seconds(message.header.stamp)
        if stamp and stamp == self._stamp:  # a driver that repeats a stamp has nothing new
            return
        try:
            reading = _cloud_of(message) if isinstance(message, PointCloud2) else scan_of(message)
            first, last = reading.span
            taken_at = stamp and stamp + last - self._offset.seconds
            located = self._states.locate(message.header.frame_id, taken_at, last - first)
            self._stamp, done = stamp, partial(self._use, located, stamp and stamp + last)
            mounted = located.mount, self._hull(located)
            if isinstance(reading, Cloud):
                job = partial(self._clouds, reading, *mounted, located.start)
                self._background.submit(job, done, self._refuse)
                return
            observation = read_scan(reading, *mounted, self._driver, located.start)
        except ReachSafeError as error:
            self._refuse(error)
        else:
            done(observation)

    def _refuse(self, error: ReachSafeError) -> None:
        self._trouble = str(error)

    def _use(self, located: Located, stamp: float, observation: Observation) -> None:
        if not self.is_in_use:
            _log.info('The safety filter sees by %s.', self.name)
        self._cadence.note(located.time)
        self._trouble, self.is_in_use = '', True
        is_retimed = bool(stamp) and self._offset.learn(
            stamp, located.stamp, located.pose, observation
        )
        if is_retimed:
            _log.info('The stamps on %s are taken as %.2f s late.', self.name, self._offset.seconds)
        self._take(self.name, located, observation, is_retimed or self._driver.is_newly_lossy)

    def fault(self, now: float) -> str:
        """Return why the robot must stand, or ''."""
        if self._cadence.is_alive(now, self._node.config.state_timeout):
            return ''
        is_found = self._found_at < math.inf
        waited = time.monotonic() - (self._found_at if is_found else self._started_at)
        if waited < _PATIENCE and not self.is_in_use:
            return stops.AWAITING_SENSOR
        if self._trouble:
            return stops.UNUSABLE_SENSOR.format(topic=self.name, error=self._trouble)
        return (stops.SILENT_SENSOR if is_found else stops.ABSENT_SENSOR).format(topic=self.name)
