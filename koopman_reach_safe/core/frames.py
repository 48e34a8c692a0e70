"""A tree of coordinate frames that keeps the newest transform of each."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from koopman_reach_safe.core.arrays import Floats, Vector
from koopman_reach_safe.core.errors import ReachSafeError

# REP 105's and REP 120's names for the frame of a robot.
BASE_FRAMES = ('base_link', 'base_footprint')


def rigid_transform(translation: Vector, quaternion: Vector) -> Floats:
    """Return the matrix (4, 4) of a translation and a rotation (x, y, z, w)."""
    norm = math.hypot(*quaternion) or math.nan
    x, y, z, w = (part / norm for part in quaternion)
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w), translation[0]],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w), translation[1]],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y), translation[2]],
            [0.0, 0.0, 0.0, 1.0],
        ]
    )


@dataclass(frozen=True)
class Link:
    """Where a frame is in its parent. `time` is when that was learned, or None if for ever."""

    parent: str
    translation: Vector
    quaternion: Vector
    time: float | None


class FrameTree:
    """Looks up planar poses between frames.

    Attributes:
        links: The newest link of each frame that has a parent.
    """

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self.links: dict[str, Link] = {}

    def _ancestry(self, frame: str) -> list[str]:
        line = [frame]
        while line[-1] in self.links and self.links[line[-1]].parent not in line:
            line.append(self.links[line[-1]].parent)
        return line

    def _product(self, frames: list[str], now: float) -> Floats:
        product = np.eye(4)
        for frame in frames:
            link = self.links[frame]
            if link.time is not None and abs(now - link.time) > self._timeout:
                raise ReachSafeError(f"the transform from '{frame}' to '{link.parent}' is stale")
            product = rigid_transform(link.translation, link.quaternion) @ product
        return product

    def convert(self, pose: Vector, source: str, target: str, now: float) -> Vector:
        """Express a pose (x, y, yaw) of one frame in another, or raise why that is impossible."""
        up, down = self._ancestry(source), self._ancestry(target)
        shared = next((frame for frame in up if frame in down), None)
        if shared is None:
            raise ReachSafeError(f"no transform leads from the frame '{source}' to '{target}'")
        rising, falling = (self._product(line[: line.index(shared)], now) for line in (up, down))
        x, y, yaw = pose
        # The position and the heading as two columns. A rotation's inverse is its transpose.
        columns = rising @ np.array([[x, math.cos(yaw)], [y, math.sin(yaw)], [0, 0], [1, 0]])
        (x, cos), (y, sin), _ = falling[:3, :3].T @ (columns[:3] - falling[:3, 3:] * columns[3])
        return float(x), float(y), math.atan2(sin, cos)
