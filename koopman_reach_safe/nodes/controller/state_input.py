"""The controller's state, from TF or from the state topic."""

import logging
import math
import time
from collections.abc import Iterator
from operator import attrgetter
from typing import Any, NamedTuple

from koopman_reach_safe.errors import stops
from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.geometry.attitude import LEVEL, Attitude
from koopman_reach_safe.geometry.frames import (
    BASE_FRAMES,
    is_odometry_frame,
    level_transform,
    seen_from_above,
)
from koopman_reach_safe.geometry.pose import frame_of, seen_from
from koopman_reach_safe.geometry.trail import Trail
from koopman_reach_safe.kinds import KINDS, state_layout
from koopman_reach_safe.message_fields import PLANAR_STATES, read_attitude, read_field
from koopman_reach_safe.nodes.inputs.arrival import Arrival
from koopman_reach_safe.nodes.inputs.transforms import Transforms
from koopman_reach_safe.nodes.plumbing.base import ConfiguredNode
from koopman_reach_safe.nodes.plumbing.messages import NEWEST, message_class, seconds, whole_pose
from koopman_reach_safe.numerics.arrays import Floats, Vector

_log = logging.getLogger(__name__)

# In real seconds. TF may be discovered later than the topic, and is given this long to speak.
_TF_PATIENCE = 1.0

# A state and when it arrived, or the reason to stop.
Reading = tuple[Vector, float] | str


def _frame_of(message: Any) -> str:
    return str(message.header.frame_id).lstrip('/') if hasattr(message, 'header') else ''


class Located(NamedTuple):
    """Where a sensor was at a stamp.

    Attributes:
        frame: That of the odometry, which does not jump.
        pose: The robot's, in that frame.
        mount: The sensor's pose (4, 4) on the robot.
        stamp: That stamp, or the newest pose's if there was none.
        time: The same, on the node's clock.
        attitude: The robot's, in the odometry's frame.
        start: Where the robot was when the observation began, as seen from `pose`.
    """

    frame: str
    pose: Vector
    mount: Floats
    stamp: float
    time: float
    attitude: Attitude
    start: Vector


class StateInput:
    """Prefers TF, as the topic may be raw wheel odometry. Once TF has served, nothing replaces it.

    Attributes:
        source: Where the last state came from, in words.
        attitude: The roll and the pitch of the last state.
    """

    def __init__(self, node: ConfiguredNode, transforms: Transforms) -> None:
        self._node, self._transforms = node, transforms
        self._subscription: Any = None
        self._latest: Any = None
        self._arrival, self._first_heard = Arrival(), math.inf
        self._frame = self._frame_in_tf = self.source = ''
        self.attitude = LEVEL
        self._trail = Trail(self._pose_in)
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
            self._trail.add(stamp or arrival.time, message)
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

    @property
    def _demands_tf(self) -> bool:
        return self._node.config.pose_source == 'tf' or bool(self._node.config.robot_base_frame)

    def _robot_in_tf(self) -> str:
        """Return the robot's frame, if the pose comes from TF."""
        frame, tree = self._frame or self._node.config.map_frame, self._transforms.tree
        connected = (name for name in self._moving_frames(frame) if tree.connects(name, frame))
        self._frame_in_tf = next(connected, self._frame_in_tf)
        if not self._frame_in_tf and (self._demands_tf or self._latest is None):
            return next(self._moving_frames(frame), '')  # so that the missing link is named
        return self._frame_in_tf

    def _pose_in(self, message: Any) -> Floats:
        if self._pose_of:
            return whole_pose(self._pose_of(message))
        return level_transform([read_field(message, field) for field in self._fields])

    def _odometry(self, stamp: float) -> tuple[str, str, Floats, float]:
        """Return the odometry's frame, the robot's, its pose at a stamp, and the newest stamp."""
        tree, frame = self._transforms.tree, self._frame or self._node.config.map_frame
        robot = self._robot_in_tf() if self._may_use_tf else ''
        if robot and (links := tree.motion_links(robot, frame)):
            frame, newest = tree.links[links[-1]].parent, tree.trails[links[-1]].newest
            pose = self._transforms.between(robot, frame, stamp)
        elif self._latest is not None:
            names = self._possible_frames()
            robot = next((name for name in names if tree.knows(name)), names[0])
            frame, newest = _frame_of(self._latest) or frame, self._trail.newest
            pose = self._trail.at(stamp)
        else:
            raise ReachSafeError("the robot's pose is not known")
        if not all(map(math.isfinite, seen_from_above(pose))):
            raise ReachSafeError(stops.cause(stops.NOT_FINITE))
        return frame, robot, pose, newest

    def outermost_frame(self) -> str:
        """Return the frame at the top of the robot's TF tree, or '' if its pose is not known."""
        try:
            return self._transforms.tree.root_of(self._odometry(0.0)[0])
        except ReachSafeError:
            return ''

    def locate(self, sensor: str, stamp: float, duration: float) -> Located:
        """Place a sensor's frame at the end of an observation, or raise why that cannot be done."""
        if not sensor:
            raise ReachSafeError(
                'it has no frame_id, so its mounting is unknown. Correct its driver'
            )
        frame, robot, pose, newest = self._odometry(stamp)
        mount = self._transforms.between(sensor, robot, stamp)
        if not math.isfinite(mount.sum()):
            raise ReachSafeError(f"the transform of the frame '{sensor}' is not finite")
        stamp = stamp or newest
        when = self._node.now() - max(newest - stamp, 0.0)
        flat = seen_from_above(pose)
        first = seen_from_above(self._odometry(stamp - duration)[2]) if duration else flat
        return Located(frame, flat, mount, stamp, when, Attitude.of(pose), seen_from(flat, first))

    def odometry_in(self, frame: str) -> Vector:
        """Return where the odometry's frame lies in another, as far as the robot is concerned."""
        own, _, pose, _ = self._odometry(0.0)
        if own == frame:
            return 0.0, 0.0, 0.0
        reading = self.read(frame, self._node.now())
        if isinstance(reading, str) or not all(map(math.isfinite, reading[0])):
            raise ReachSafeError(stops.cause(stops.STALE))
        return frame_of(reading[0], seen_from_above(pose))

    def read(self, frame: str, now: float) -> Reading:
        """Return the state in a frame, or the reason to stop."""
        try:
            self._frame = frame
            if not self._may_use_tf:
                return self._from_topic(frame, now)
            if robot := self._robot_in_tf():
                return self._from_tf(robot, frame, now)
            if self._demands_tf:
                return stops.NOT_IN_TF.format(frame=self._possible_frames()[0])
            waited = time.monotonic() - self._first_heard
            if self._transforms.is_listening and 0 <= waited < _TF_PATIENCE:
                return stops.AWAITING_TF
            return self._from_topic(frame, now)
        except ReachSafeError as error:
            return stops.with_cause(str(error))

    def state_in(self, frame: str) -> Vector | None:
        """Return the present state in a frame, if it is known and finite."""
        reading = self.read(frame, self._node.now())
        if isinstance(reading, str) or not all(map(math.isfinite, reading[0])):
            return None
        return reading[0]

    def _say_source(self, source: str, advice: str = '') -> None:
        if source != self.source:
            self.source = source
            level = logging.WARNING if advice else logging.INFO
            _log.log(level, 'The state comes from %s.%s', source, advice)

    def _flattened(self, pose: Floats) -> Vector:
        self.attitude = Attitude.of(pose)
        return seen_from_above(pose)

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
        pose = self._flattened(transforms.between(robot, frame))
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
        own_frame = _frame_of(message)
        self.attitude = read_attitude(message, self._fields) if self._has_pose else LEVEL
        if self._has_pose and hasattr(message, 'header') and not own_frame:
            return stops.NO_FRAME.format(topic=topic)
        is_elsewhere = self._has_pose and own_frame not in ('', frame)
        if is_elsewhere and all(map(math.isfinite, state)):
            state = self._flattened(
                self._transforms.between(own_frame, frame) @ self._pose_in(message)
            )
            # A localiser corrects the odometry that is on TF, and this may be quite another.
            if self._may_use_tf and is_odometry_frame(own_frame):
                return stops.NO_FILTERED_POSE.format(frame=self._possible_frames()[0], topic=topic)
        self._say_source(f'the topic {topic}')
        return state, self._arrival.time
