"""A tree of coordinate frames that keeps the last transforms of each."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from koopman_reach_safe.errors import stops
from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.geometry.trail import Trail
from koopman_reach_safe.numerics.arrays import Floats, Vector

# REP 105's and REP 120's names for the frame of a robot.
BASE_FRAMES = ('base_link', 'base_footprint')
# An x axis with less than this of its length in the plane points up or down, and is no heading.
_LEAST_HEADING = 0.05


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


def level_transform(pose: Vector) -> Floats:
    """Return the matrix (4, 4) of a pose (x, y, yaw) in the plane."""
    x, y, yaw = pose
    return rigid_transform((x, y, 0.0), (0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)))


def seen_from_above(pose: Floats) -> tuple[float, float, float]:
    """Project a pose (4, 4) to x, y and the yaw of its x axis, which is NaN if that is upright."""
    (cos, _, _, x), (sin, _, _, y) = pose[:2].tolist()
    return x, y, math.atan2(sin, cos) if math.hypot(cos, sin) > _LEAST_HEADING else math.nan


def is_odometry_frame(frame: str) -> bool:
    """Tell whether a frame is named as REP 105's `odom`."""
    return 'odom' in frame.rsplit('/', 1)[-1]


@dataclass(frozen=True)
class Link:
    """Where a frame is in its parent. `time` is when that was learned, or None if for ever."""

    parent: str
    translation: Vector
    quaternion: Vector
    time: float | None

    def matrix(self) -> Floats:
        """Return it as a pose (4, 4)."""
        return rigid_transform(self.translation, self.quaternion)


class FrameTree:
    """Looks up transforms between frames.

    Attributes:
        timeout: Age in s at which a link is stale.
        links: The newest link of each frame that has a parent.
        trails: The last links of each frame that moves, by their stamps.
    """

    def __init__(self, timeout: float) -> None:
        self.timeout = timeout
        self.links: dict[str, Link] = {}
        self.trails: dict[str, Trail[Link]] = defaultdict(lambda: Trail(Link.matrix))

    def _ancestry(self, frame: str) -> list[str]:
        line = [frame]
        while line[-1] in self.links and self.links[line[-1]].parent not in line:
            line.append(self.links[line[-1]].parent)
        return line

    def _ways_up(self, source: str, target: str) -> tuple[list[str], list[str]] | None:
        """Return the frames whose links lead from each of two frames to where they meet."""
        up, down = self._ancestry(source), self._ancestry(target)
        shared = next((frame for frame in up if frame in down), None)
        return None if shared is None else (up[: up.index(shared)], down[: down.index(shared)])

    def knows(self, frame: str) -> bool:
        """Tell whether a frame is an end of any link."""
        return frame in self.links or any(link.parent == frame for link in self.links.values())

    def root_of(self, frame: str) -> str:
        """Return the frame at the top of a frame's tree."""
        return self._ancestry(frame)[-1]

    def connects(self, source: str, target: str) -> bool:
        """Tell whether links, of any age, lead from one frame to another."""
        return self._ways_up(source, target) is not None

    def motion_links(self, frame: str, target: str) -> list[str]:
        """Return the frames whose links must keep up with a robot: those below `odom`.

        The links above are corrections, which may come seldom. Without an `odom`, or with nothing
        that moves below it, the nearest link that moves is the one.
        """
        line = self._ancestry(frame)
        below_target = (self._ways_up(frame, target) or (line[:-1], []))[0]
        moving = [name for name in below_target if self.links[name].time is not None]
        odom = next((at for at, name in enumerate(line) if at and is_odometry_frame(name)), 0)
        return [name for name in moving if name in line[:odom]] or moving[:1]

    def _product(self, frames: list[str], now: float, stamp: float) -> Floats:
        product = np.eye(4)
        for frame in frames:
            link = self.links[frame]
            if link.time is not None and abs(now - link.time) > self.timeout:
                reason = stops.STALE_TRANSFORM.format(source=frame, target=link.parent)
                raise ReachSafeError(stops.cause(reason))
            moves = stamp and link.time is not None
            product = (self.trails[frame].at(stamp) if moves else link.matrix()) @ product
        return product

    def transform(self, source: str, target: str, now: float, stamp: float = 0.0) -> Floats:
        """Return one frame's pose (4, 4) in another, at a stamp or the newest, or raise why not."""
        ways = self._ways_up(source, target)
        if ways is None:
            reason = stops.NO_TRANSFORM.format(source=source, target=target)
            raise ReachSafeError(stops.cause(reason))
        rising, falling = (self._product(way, now, stamp) for way in ways)
        # A rotation's inverse is its transpose.
        rising[:3, 3] -= falling[:3, 3]
        rising[:3] = falling[:3, :3].T @ rising[:3]
        return rising
