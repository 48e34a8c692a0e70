"""The controller's sensors, and what they have shown."""

from __future__ import annotations

from collections.abc import Callable

from koopman_reach_safe.control.pilot import Pilot
from koopman_reach_safe.errors import stops
from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.geometry.attitude import LEVEL
from koopman_reach_safe.geometry.pose import ORIGIN, compose
from koopman_reach_safe.kinds import KINDS
from koopman_reach_safe.nodes.controller.sensor_topic import SensorTopic
from koopman_reach_safe.nodes.controller.state_input import Located, StateInput
from koopman_reach_safe.nodes.plumbing.base import ManagedNode
from koopman_reach_safe.parameters.footprint import outline_of
from koopman_reach_safe.sensing.observation import Hull, Observation
from koopman_reach_safe.sensing.obstacle_layer import ObstacleLayer
from koopman_reach_safe.sensing.relief import Relief

# In s. How often the topics' publishers are looked for.
_LOOKING_PERIOD = 0.2


class SensorInput:
    """Calls back with the frame of `layer.anchor`, after each observation.

    Attributes:
        layer: The obstacle layer, from the first observation on.
    """

    def __init__(
        self,
        node: ManagedNode,
        states: StateInput,
        pilot: Callable[[], Pilot | None],
        swept: Callable[[ObstacleLayer, str], None],
    ) -> None:
        self._node, self._states, self._pilot, self._swept = node, states, pilot, swept
        self._topics = [
            SensorTopic(node, topic, states, self._hull_at, self._take)
            for topic in dict.fromkeys(filter(None, node.config.sensor_topics))
        ]
        self._odometry = ''
        self.layer: ObstacleLayer | None = None
        node.every(_LOOKING_PERIOD, self._connect)

    @property
    def _can_see(self) -> bool:
        return KINDS[self._node.config.system].has_pose

    @property
    def in_use(self) -> str:
        """The topics that the safety filter sees by, in words."""
        return ', '.join(topic.name for topic in self._topics if topic.is_in_use) or 'none'

    def _connect(self) -> None:
        for topic in self._topics:
            (topic.connect if self._can_see else topic.close)()

    def _hull(self) -> Hull:
        """Return the policy's robot, as this node need not have been told of its shape."""
        config, pilot = self._node.config, self._pilot()
        if pilot:
            return Hull(pilot.world.outline, pilot.world.radius, config.robot_height)
        return Hull(outline_of(config.footprint), config.robot_radius, config.robot_height)

    def _hull_at(self, located: Located) -> Hull:
        """Add the terrain round the robot, if that is known."""
        pilot, hull = self._pilot(), self._hull()
        if not (pilot and (ground := pilot.world.ground)):
            return hull
        try:
            pose = compose(self._states.odometry_in(pilot.policy.frame), located.pose)
        except ReachSafeError:
            return hull
        attitude = ground.attitude(pose) if located.attitude == LEVEL else located.attitude
        return hull._replace(relief=Relief(ground.terrain, pose, attitude))

    def _take(
        self, topic: str, located: Located, observation: Observation, were_misread: bool
    ) -> None:
        if not self.layer or located.frame != self._odometry:
            self.layer, self._odometry = ObstacleLayer(self._hull()), located.frame
        layer, pilot = self.layer, self._pilot()
        frame = pilot.policy.frame if pilot else self._node.config.map_frame
        layer.hull, layer.known = self._hull(), pilot.world if pilot else None
        layer.noise = pilot.noise if pilot else layer.noise
        if not self._anchor(layer, frame):
            layer.known, layer.anchor, frame = None, ORIGIN, located.frame
        layer.clock_offset = located.time - located.stamp
        layer.take(topic, located.stamp, located.pose, observation, were_misread)
        self._swept(layer, frame)

    def _anchor(self, layer: ObstacleLayer, frame: str) -> bool:
        try:
            layer.anchor = self._states.odometry_in(frame)
        except ReachSafeError:
            return False
        return True

    def _faults(self, now: float) -> list[str]:
        return list(filter(None, (topic.fault(now) for topic in self._topics if self._can_see)))

    def show(self, pilot: Pilot, now: float) -> str:
        """Give the pilot what is seen. Return why the robot must stand, or ''."""
        if faults := self._faults(now):
            return faults[0]
        if self.layer and self._can_see:
            if not self._anchor(self.layer, pilot.policy.frame):
                return stops.STALE
            pilot.view = self.layer.view()
        elif pilot.policy.needs_a_sensor:
            return stops.NO_SENSOR
        return ''

    def warnings(self) -> list[str]:
        """Say what would hold the robot, while it stands for another reason."""
        untold = set(self._faults(self._node.now())) - {
            stops.AWAITING_SENSOR,
            self._node.status.message,
        }
        return [f'The robot cannot drive, as {stops.cause(fault)}.' for fault in sorted(untold)]
