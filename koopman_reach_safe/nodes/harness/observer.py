"""Watches a simulated drive from outside, for the demo."""

import logging
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseArray
from rclpy.qos import HistoryPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions

from koopman_reach_safe.control.command import ARRIVED
from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.errors.stops import is_stop
from koopman_reach_safe.kinds import state_layout
from koopman_reach_safe.message_fields import read_attitude, read_field
from koopman_reach_safe.nodes.harness.processes import NodeProcess
from koopman_reach_safe.nodes.plumbing.base import ERROR
from koopman_reach_safe.nodes.plumbing.messages import message_class, optional_class, seconds
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.parameters.config import Config
from koopman_reach_safe.report.animation import Moment

_log = logging.getLogger(__name__)

# In real seconds: how long the controller may stand for a fault, and how long all may take.
_LASTING_STOP, _PATIENCE = 5.0, 900.0


class Watched(NamedTuple):
    """The true states and attitudes of a drive, its last mode, and the people at each moment."""

    states: Floats
    attitudes: Floats
    mode: str
    moments: list[Moment]


class _Observer:
    def __init__(self, config: Config) -> None:
        self.node = rclpy.create_node('demo_observer')
        kind, fields = state_layout(config)
        self.states: list[list[float]] = []
        self.attitudes = [[0.0, 0.0]]
        self._fields = fields
        self.mode, self.refusal, self.well_at = '', '', time.monotonic()
        self._said = ''
        self.node.create_subscription(
            message_class(kind),
            'ground_truth',
            self._see,
            QoSProfile(history=HistoryPolicy.KEEP_ALL),
        )
        self.node.create_subscription(DiagnosticArray, '/diagnostics', self._hear, 100)
        self._predictions = np.zeros((0, 2, 2))
        self.moments: list[Moment] = []
        if config.sim_crowd:
            self.node.create_subscription(PoseArray, 'ground_truth_people', self._see_people, 1000)
            if markers := optional_class('visualization_msgs/msg/MarkerArray'):
                self.node.create_subscription(markers, 'moving_obstacles', self._see_movers, 100)

    def _see_people(self, message: Any) -> None:
        people = np.reshape([(x.position.x, x.position.y) for x in message.poses], (-1, 2))
        if self.states:
            stamp = seconds(message.header.stamp)
            self.moments.append(Moment(stamp, self.states[-1], people, self._predictions))

    def _see_movers(self, message: Any) -> None:
        ends = [(at.x, at.y) for marker in message.markers for at in marker.points]
        self._predictions = np.reshape(ends, (-1, 2, 2))

    def _see(self, message: object) -> None:
        self.states.append([read_field(message, path) for path in self._fields])
        self.attitudes.append(list(read_attitude(message, self._fields)))

    def _hear(self, array: DiagnosticArray) -> None:
        for status in array.status:
            if status.name.endswith('controller_node'):
                self.mode = status.message
                if status.level != ERROR:
                    self.well_at = time.monotonic()
            elif status.level == ERROR:
                self.refusal = status.message
            elif status.message not in (self._said, 'inactive'):
                self._said = status.message
                _log.info('Learner: %s', status.message)

    def has_seen_the_end(self) -> bool:
        stuck = is_stop(self.mode) and time.monotonic() - self.well_at > _LASTING_STOP
        return stuck or self.mode.endswith(ARRIVED)


def watch_drive(
    config: Config, nodes: Mapping[str, NodeProcess], start_controller: Callable[[], None]
) -> Watched:
    """Watch until the robot arrives, or stays stopped.

    The controller is started only once the states come, so that none of its drive goes unseen.
    """
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    try:
        observer, deadline = _Observer(config), time.monotonic() + _PATIENCE
        while not (observer.states and observer.has_seen_the_end()) and time.monotonic() < deadline:
            rclpy.spin_once(observer.node, timeout_sec=0.1)
            if observer.states and 'controller_node' not in nodes:
                start_controller()
            if observer.refusal:
                raise ReachSafeError(observer.refusal)
            for name, node in nodes.items():
                if node.process.poll() is not None:
                    said = node.output.partition(f'{name}: error: ')[2].strip()
                    raise ReachSafeError(said or f'{name} has ended early. See {node.log}.')
        states = np.array([list(config.sim_start), *observer.states])
        return Watched(states, np.array(observer.attitudes), observer.mode, observer.moments)
    finally:
        rclpy.try_shutdown()
