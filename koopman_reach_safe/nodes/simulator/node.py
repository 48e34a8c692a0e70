"""The simulator node: the true dynamics of a scenario, on /clock."""

import logging
import math
import time
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import Point, Pose, PoseArray, TransformStamped
from nav_msgs.msg import OccupancyGrid
from rclpy.executors import Executor
from rclpy.time import Time
from rosgraph_msgs.msg import Clock

from koopman_reach_safe.geometry.attitude import LEVEL, Attitude
from koopman_reach_safe.kinds import KINDS, command_layout, state_layout
from koopman_reach_safe.message_fields import LINK_FIELDS, TRANSFORMS, read_field, tilt
from koopman_reach_safe.nodes.plumbing.base import ConfiguredNode
from koopman_reach_safe.nodes.plumbing.messages import (
    LATCHED,
    filled,
    map_to_message,
    message_class,
    optional_class,
)
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.loading import config_of
from koopman_reach_safe.simulation.clutter import COLLISION, Clutter, crowd_of, true_world
from koopman_reach_safe.simulation.plant import Plant, scenario_plant

_log = logging.getLogger(__name__)

# ROS takes a time of 0 for no time at all.
_EPOCH = 1.0
# An idle controller sends fewer zeros than this. More are a policy that lets the plant coast.
_IDLE_COMMANDS = 30
# In real seconds: how long a fast simulation waits for a controller that answered the last step.
_ANSWER_PATIENCE = 0.3
_ODOM = 'odom'


class SimulatorNode(ConfiguredNode):
    """Steps the plant at `control_rate`.

    With `sim_speed` above 1, each step waits for the command that answers the last, so that a busy
    computer makes the simulation slower rather than the control worse. The plant is held at its
    start until a controller drives it, or a drifting one would be gone by then.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name)
        config = config_of(self.settings)
        scenario_plant(config)  # so that a fault of its own is named first
        world = true_world(config, config, len(config.sim_start), config)
        spec, self._world = scenario_plant(config, world.terrain), world.level
        self._plant = Plant(spec, config.sim_start, config.sim_seed, world.ground)
        self._clutter = Clutter.of(config)
        self._clutter.crowd = crowd_of(config, self._world, config.sim_start)
        state_type, self._state_fields = state_layout(config)
        command_type, self._command_fields = command_layout(config, len(spec.gains))
        self._state_class = message_class(state_type)
        self._states = self.create_publisher(self._state_class, config.state_topic or 'odom', 10)
        self._truth = self.create_publisher(self._state_class, 'ground_truth', 1000)
        self._people = self.create_publisher(PoseArray, 'ground_truth_people', 1000)
        self._ticks = self.create_publisher(Clock, '/clock', 10)
        self._base = config.robot_base_frame or 'base_link'
        self._tf_class: Any = optional_class(TRANSFORMS) if KINDS[config.system].has_pose else None
        if self._tf_class:
            self._tf = self.create_publisher(self._tf_class, '/tf', 100)
            self._static_tf = self.create_publisher(self._tf_class, '/tf_static', LATCHED)
        self._scan: Callable[[int, Vector, Any], None] | None = None
        if config.sim_lidar:
            from koopman_reach_safe.nodes.simulator.scanner import Scanner  # it loads Numba

            self._scan = Scanner(self, self._base, self._world.map, self._clutter).step
        topic = config.command_topic or 'cmd_vel'
        self.create_subscription(message_class(command_type), topic, self._receive, 10)
        self._steps, self._commands, self._stepped_at = 0, 0, time.monotonic()
        self._answered = self._in_lockstep = self._released = self._touching = False

    def start(self) -> None:
        """Publish the map, and the localisation: odometry that never drifts from it."""
        if self._tf_class and self.config.map_frame != _ODOM:
            still = self._link(self.config.map_frame, _ODOM, (0.0, 0.0, 0.0), Time().to_msg())
            self._static_tf.publish(still)
        if self._world.map:
            publisher = self.create_publisher(OccupancyGrid, 'map', LATCHED)
            publisher.publish(map_to_message(self._world.map))

    def spin_once(self, executor: Executor) -> None:
        """Take a step if one is due, and else wait for a command until it is."""
        period, speed = 1 / self.config.control_rate, self.config.sim_speed
        interval = period / (speed if self._answered else min(speed, 1.0))
        if speed > 1 and self._in_lockstep and not self._answered:
            interval = max(interval, _ANSWER_PATIENCE)
        wait = self._stepped_at + interval - time.monotonic()
        executor.spin_once(timeout_sec=min(max(wait, 0.0), 0.1))
        if wait <= 0:
            # Lateness is made up for, but only by one step.
            self._stepped_at = max(self._stepped_at + interval, time.monotonic() - interval / 2)
            self._step(period)

    def _receive(self, message: Any) -> None:
        command = [read_field(message, field) for field in self._command_fields]
        if all(map(math.isfinite, command)):
            self._plant.send(command)
            self._answered, self._commands = True, self._commands + 1
            self._released |= any(command) or self._commands > _IDLE_COMMANDS

    def _link(
        self, parent: str, child: str, pose: Vector, stamp: Any, attitude: Attitude = LEVEL
    ) -> Any:
        link = filled(TransformStamped(child_frame_id=child), LINK_FIELDS, pose)
        tilt(link, LINK_FIELDS, attitude)
        link.header.frame_id, link.header.stamp = parent, stamp
        return self._tf_class(transforms=[link])

    def _show_people(self, stamp: Any) -> None:
        places = self._clutter.people.tolist()
        message = PoseArray(poses=[Pose(position=Point(x=at.real, y=at.imag)) for at in places])
        message.header.stamp, message.header.frame_id = stamp, self.config.map_frame
        self._people.publish(message)

    def _step(self, period: float) -> None:
        if self._released:
            self._plant.run(period)
        self._steps, self._in_lockstep, self._answered = self._steps + 1, self._answered, False
        stamp = Time(nanoseconds=round(1e9 * (_EPOCH + self._steps * period))).to_msg()
        measured, attitude = self._plant.measure(), self._plant.body.attitude
        if self._tf_class:
            self._tf.publish(self._link(_ODOM, self._base, measured, stamp, attitude))
        outputs = [(self._states, measured)]
        if self._truth.get_subscription_count():
            outputs.append((self._truth, self._plant.state))
        for publisher, state in outputs:
            message = filled(self._state_class(), self._state_fields, state)
            tilt(message, self._state_fields, attitude)
            if hasattr(message, 'header'):
                message.header.stamp, message.header.frame_id = stamp, self.config.map_frame
            if hasattr(message, 'child_frame_id'):
                message.child_frame_id = self._base
            publisher.publish(message)
        if self._people.get_subscription_count():
            self._show_people(stamp)
        if self._scan:
            self._scan(self._steps, self._plant.state, stamp)
        self._ticks.publish(Clock(clock=stamp))
        gaps = self._clutter.walk(period * self._released, self._world, self._plant.state)
        touching = bool(gaps.min(initial=self._world.clearance_of(self._plant.state)) <= 0)
        touching |= self._plant.body.is_grounded
        if touching and not self._touching:
            _log.error('%s %s.', COLLISION, [round(value, 2) for value in self._plant.state])
        self._touching = touching
