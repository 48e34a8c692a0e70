"""The scans that a program hands to a controller."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from koopman_reach_safe.control.pilot import Pilot
from koopman_reach_safe.errors import stops
from koopman_reach_safe.errors.base import ReachSafeError, coordinates
from koopman_reach_safe.geometry.attitude import LEVEL, Attitude
from koopman_reach_safe.geometry.frames import level_transform
from koopman_reach_safe.numerics.arrays import Floats, Vector, as_floats
from koopman_reach_safe.sensing.cadence import Cadence
from koopman_reach_safe.sensing.observation import Hull
from koopman_reach_safe.sensing.obstacle_layer import ObstacleLayer
from koopman_reach_safe.sensing.relief import Relief
from koopman_reach_safe.sensing.scan import Scan, scan_of
from koopman_reach_safe.sensing.scanner import Poses, Scanner
from koopman_reach_safe.sensing.view import View

# So many scans of one lidar wait for a step. Older ones are dropped.
_MOST_WAITING = 10


@dataclass
class _Lidar:
    scanner: Scanner
    waiting: deque[tuple[float, Scan]] = field(default_factory=lambda: deque(maxlen=_MOST_WAITING))
    cadence: Cadence = field(default_factory=Cadence)
    trouble: str = ''


def _matrix_of(mount: ArrayLike) -> Floats:
    pose = as_floats(mount, 'mount')
    if pose.shape not in ((3,), (4, 4)) or not np.isfinite(pose).all():
        raise ReachSafeError(
            "'mount' must be the lidar's [x, y, yaw] on the robot, or a matrix (4, 4), and finite."
        )
    return level_transform(pose.tolist()) if pose.ndim == 1 else pose.copy()


class ScanInput:
    """Keeps scans until a step brings the pose, and does with them what the node does."""

    def __init__(self, pilot: Pilot) -> None:
        self._pilot, self._poses = pilot, Poses()
        self._lidars: dict[bytes, _Lidar] = {}
        self._layer: ObstacleLayer | None = None

    def take(self, stamp: float, message: Any, mount: ArrayLike) -> None:
        """Keep a scan, or raise that it is none."""
        try:
            timed = float(stamp), scan_of(message)
        except (AttributeError, TypeError, ValueError) as error:
            raise ReachSafeError(
                f'That is no time in s and a scan ({error}). Pass a LaserScan, or an object with '
                'its ranges, angle_min, angle_increment, range_min and range_max.'
            ) from None
        matrix = _matrix_of(mount)
        if (key := (matrix.round(3) + 0.0).tobytes()) not in self._lidars:
            name = f'mount {len(self._lidars) + 1} at {coordinates(matrix[:2, 3].tolist())}'
            self._lidars[key] = _Lidar(Scanner(name, matrix))
        self._lidars[key].waiting.append(timed)

    def read(self, time: float, pose: Vector, measured_at: float, attitude: Attitude) -> str:
        """Take in a step's pose, and the scans since the last. Return why to stand, or ''."""
        if not (self._lidars and all(map(math.isfinite, (time, measured_at, *pose, *attitude)))):
            return ''
        pilot, world = self._pilot, self._pilot.world
        hull = Hull(world.outline, world.radius, pilot.policy.config.robot_height)
        self._layer = layer = self._layer or ObstacleLayer(hull)
        if ground := world.ground:
            tilt = ground.attitude(pose) if attitude == LEVEL else attitude
            layer.hull = hull._replace(relief=Relief(ground.terrain, pose, tilt))
        layer.known, layer.noise = world, pilot.noise
        self._poses.add(min(measured_at, time), pose)
        faults = [self._feed(layer, lidar, time) for lidar in self._lidars.values()]
        return next(filter(None, faults), '')

    def _feed(self, layer: ObstacleLayer, lidar: _Lidar, time: float) -> str:
        while lidar.waiting:
            stamp, scan = lidar.waiting.popleft()
            try:
                if not lidar.cadence.is_repeat(stamp):
                    lidar.scanner.feed(layer, self._poses, stamp, scan)
                    lidar.cadence.note(stamp)
                    lidar.trouble = ''
            except ReachSafeError as error:
                lidar.trouble = str(error)
        if lidar.cadence.is_alive(time, self._pilot.config.state_timeout):
            return ''
        reason = stops.UNUSABLE_SENSOR if lidar.trouble else stops.SILENT_SENSOR
        return reason.format(topic=lidar.scanner.name, error=lidar.trouble)

    def view(self) -> View | None:
        """Return what the scans have shown, if there have been any."""
        return self._layer.view() if self._layer else None

    def note_mode(self, mode: str) -> None:
        """Take the mode of a step."""
        if self._layer:
            self._layer.note_mode(mode)
