"""The controller's state, from TF or from the state topic."""

import logging
import math
import time
from collections.abc import Iterator
from operator import attrgetter
from typing import Any

from koopman_reach_safe.geometry.frames import BASE_FRAMES, level_transform, seen_from_above
from koopman_reach_safe.kinds import KINDS, state_layout
from koopman_reach_safe.message_fields import PLANAR_STATES, read_field
from koopman_reach_safe.nodes.inputs.arrival import Arrival
from koopman_reach_safe.nodes.inputs.transforms import Transforms
from koopman_reach_safe.nodes.plumbing.base import ConfiguredNode
from koopman_reach_safe.nodes.plumbing.messages import NEWEST, message_class, seconds, whole_pose
from koopman_reach_safe.notices import stops
from koopman_reach_safe.notices.errors import ReachSafeError
from koopman_reach_safe.numerics.arrays import Vector

_log = logging.getLogger(__name__)

# In real seconds. TF may be discovered later than the topic, and is given this long to speak.
_TF_PATIENCE = 1.0

# A state and when it arrived, or the reason to stop.
Reading = tuple[Vector, float] | str


class StateInput:
    """Prefers TF, as the topic may be raw wheel odometry. Once TF has served, nothing replaces it.

    Attributes:
        source: Where the last state came from, in words.
    """

    def __init__(self, node: ConfiguredNode, transforms: Transforms) -> None:
        self._node, self._transforms = node, transforms
        self._subscription: Any = None
        self._latest: Any = None
        self._arrival, self._first_heard = Arrival(), math.inf
        self._frame_in_tf = self.source = ''
        self.connect()

    def connect(self) -> None:
        """Listen as the parameters in force say."""
        node, config = self._node, self._node.config
        kind, self._fields = state_layout(config)
        state_class = message_class(kind)
        if not (self._subscription and self._subscription.msg_type is state_class):
            if self._subscription:
                node.destroy_subscription(self._subscription)
            topic, self._latest = config.state_topic or 'odom', None
            self._subscription = node.create_subscription(state_class, topic, self._receive, NEWEST)
        # Where the fields are those of a pose, its height and tilt are there too.
        is_pose = self._fields == PLANAR_STATES.get(kind)
        self._pose_of = attrgetter(self._fields[0].removesuffix('.position.x')) if is_pose else None
        self._has_pose = KINDS[config.system].has_pose
        self._may_use_tf = self._has_pose and config.pose_source != 'topic'
        if self._may_use_tf:
            self._transforms.listen()

    @property
    def robot_frame(self) -> str:
        """The robot's frame, as far as it is known."""
        named = self._node.config.robot_base_frame or getattr(self._latest, 'child_frame_id', '')
        return self._frame_in_tf or named.lstrip('/')

    def _receive(self, message: Any) -> None:
        stamp = seconds(message.header.stamp) if hasattr(message, 'header') else 0.0
        arrival = self._arrival.followed_by(stamp, self._node.now())
        if arrival is not self._arrival:
            self._latest, self._arrival = message, arrival
            self._first_heard = min(self._first_heard, time.monotonic())

    def _possible_frames(self) -> list[str]:
        if named := self._node.config.robot_base_frame:
            return [named.lstrip('/')]
        child = getattr(self._latest, 'child_frame_id', '').lstrip('/')
        # A prefix tells this robot from others that share its TF.
        prefix = child[: child.rfind('/') + 1]
        return [*filter(None, [child]), *(prefix + name for name in BASE_FRAMES)]

    def _moving_frames(self, frame: str) -> Iterator[str]:
        tree = self._transforms.tree
        return (name for name in self._possible_frames() if tree.motion_links(name, frame))

    def read(self, frame: str, now: float) -> Reading:
        """Return the state in a frame, or the reason to stop."""
        config, tree = self._node.config, self._transforms.tree
        try:
            if not self._may_use_tf:
                return self._from_topic(frame, now)
            connected = (name for name in self._moving_frames(frame) if tree.connects(name, frame))
            robot = self._frame_in_tf = next(connected, self._frame_in_tf)
            demanded = config.pose_source == 'tf' or config.robot_base_frame
            if not robot and (demanded or self._latest is None):
                robot = next(self._moving_frames(frame), '')  # so that the missing link is named
            if robot:
                return self._from_tf(robot, frame, now)
            if demanded:
                return stops.NOT_IN_TF.format(frame=self._possible_frames()[0])
            waited = time.monotonic() - self._first_heard
            if self._transforms.is_listening and 0 <= waited < _TF_PATIENCE:
                return stops.AWAITING_TF
            return self._from_topic(frame, now)
        except ReachSafeError as error:
            return stops.with_cause(str(error))

    def _say_source(self, source: str, advice: str = '') -> None:
        if source != self.source:
            self.source = source
            level = logging.WARNING if advice else logging.INFO
            _log.log(level, 'The state comes from %s.%s', source, advice)

    def _from_tf(self, robot: str, frame: str, now: float) -> Reading:
        transforms, config = self._transforms, self._node.config
        links = transforms.tree.motion_links(robot, frame)
        if not links:
            return stops.NOT_IN_TF.format(frame=robot)
        for link in links:
            parent = transforms.tree.links[link].parent
            stale = stops.STALE_TRANSFORM.format(source=link, target=parent)
            if fault := transforms.arrivals[link].fault(now, config.state_timeout, stale):
                return fault
        pose = seen_from_above(transforms.between(robot, frame))
        advice = ''
        if config.pose_source == 'auto' and self._node.settings.get('state_topic'):
            advice = f" To use {self._subscription.topic_name}, set 'pose_source' to topic."
        self._say_source(f'TF, {frame} → {robot}', advice)
        return pose, transforms.arrivals[links[-1]].time

    def _from_topic(self, frame: str, now: float) -> Reading:
        config, message, topic = self._node.config, self._latest, self._subscription.topic_name
        if message is None:
            return stops.NEVER_HEARD.format(topic=topic)
        if fault := self._arrival.fault(now, config.state_timeout):
            return fault
        try:
            state: Vector = [read_field(message, field) for field in self._fields]
        except ReachSafeError as error:
            return stops.NO_SUCH_FIELD.format(error=error)
        own_frame = message.header.frame_id if hasattr(message, 'header') else ''
        is_elsewhere = self._has_pose and own_frame.lstrip('/') not in ('', frame)
        if is_elsewhere and all(map(math.isfinite, state)):
            pose = whole_pose(self._pose_of(message)) if self._pose_of else level_transform(state)
            state = seen_from_above(self._transforms.between(own_frame, frame) @ pose)
        self._say_source(f'the topic {topic}')
        return state, self._arrival.time
