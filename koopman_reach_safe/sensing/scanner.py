"""A lidar's scans into the obstacle layer, for a program that has no TF."""

import numpy as np

from koopman_reach_safe.geometry.frames import level_transform, seen_from_above
from koopman_reach_safe.geometry.pose import seen_from
from koopman_reach_safe.geometry.trail import Trail
from koopman_reach_safe.numerics.arrays import Floats, Vector
from koopman_reach_safe.sensing.driver import Driver
from koopman_reach_safe.sensing.obstacle_layer import ObstacleLayer
from koopman_reach_safe.sensing.scan import Scan, read_scan
from koopman_reach_safe.sensing.timing import StampOffset


class Poses:
    """The robot's last poses, by any clock."""

    def __init__(self) -> None:
        self._trail: Trail[Vector] = Trail(level_transform)

    def add(self, time: float, pose: Vector) -> None:
        """Take in a pose."""
        self._trail.add(time, pose)

    def at(self, time: float) -> Vector:
        """Return the pose at a time, or raise that there is none near it."""
        return seen_from_above(self._trail.at(time or np.finfo(float).tiny))  # 0 means the newest


class Scanner:
    """One lidar at a pose (4, 4) on the robot, with what its scans have shown of its habits."""

    def __init__(self, name: str, mount: Floats) -> None:
        self.name, self._mount = name, mount
        self._driver, self.offset = Driver(), StampOffset()

    def feed(self, layer: ObstacleLayer, poses: Poses, stamp: float, scan: Scan) -> None:
        """Place a scan by the poses during it, and hand it to the layer. Raise why it is no use."""
        first, last = (stamp + each - self.offset.seconds for each in scan.span)
        start, pose = poses.at(first), poses.at(last)
        observation = read_scan(scan, self._mount, layer.hull, self._driver, seen_from(pose, start))
        is_retimed = self.offset.learn(stamp + scan.span[1], last, pose, observation)
        layer.take(self.name, last, pose, observation, is_retimed or self._driver.is_newly_lossy)
