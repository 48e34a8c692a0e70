"""The simulator's lidar, on its topic."""

import math
from array import array
from typing import Any

import numpy as np
from sensor_msgs.msg import LaserScan

from koopman_reach_safe.nodes.plumbing.base import ConfiguredNode
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.simulation.clutter import Clutter
from koopman_reach_safe.simulation.lidar import Lidar
from koopman_reach_safe.world.occupancy import OccupancyMap


class Scanner:
    """Scans at the lidar's own rate, from the robot's frame."""

    def __init__(
        self, node: ConfiguredNode, frame: str, occupancy: OccupancyMap | None, clutter: Clutter
    ) -> None:
        config = node.config
        self._lidar, self._frame = Lidar(min(config.sim_lidar, math.tau)), frame
        self._world, self._random = (occupancy, clutter), np.random.default_rng(config.sim_seed)
        self._every = max(round(self._lidar.period * config.control_rate), 1)
        self._lidar.scan(config.sim_start, *self._world, self._random)  # compiles its kernels
        self._publisher = node.create_publisher(LaserScan, 'scan', 10)

    def step(self, number: int, pose: Vector, stamp: Any) -> None:
        """Publish a scan, if one is due."""
        if number % self._every:
            return
        scan, message = self._lidar.scan(pose, *self._world, self._random), LaserScan()
        message.header.frame_id, message.header.stamp = self._frame, stamp
        message.angle_min, message.angle_max = scan.angle_min, -scan.angle_min
        message.angle_increment, message.scan_time = scan.angle_increment, self._lidar.period
        message.range_min, message.range_max = scan.range_min, scan.range_max
        message.ranges = array('f', scan.ranges.tobytes())
        self._publisher.publish(message)
