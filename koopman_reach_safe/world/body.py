"""The clearance of an outline, from that of the discs which cover it. This loads Numba."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.geometry.outline import Outline
from koopman_reach_safe.numerics.arrays import Floats, Places
from koopman_reach_safe.numerics.compiled import kernel
from koopman_reach_safe.world.clearance import ClearanceField
from koopman_reach_safe.world.shapes import Ball, Box

# In lattice spacings. Interpolation overstates the distance from a corner by at most this.
_OVERSTATED = 0.15


class _Obstacles(NamedTuple):
    """Distances on a lattice, the x, y, cosine and sine that lead onto it, and rounded boxes."""

    distances: Floats
    frame: Floats
    boxes: Floats


def covering_disc(outline: Outline) -> Floats:
    """Return x, y and the radius of one disc that holds all the others."""
    centres, radii = outline.discs[:, :2], outline.discs[:, 2]
    middle = (np.min(outline.corners, axis=0) + np.max(outline.corners, axis=0)) / 2
    return np.append(middle, (np.linalg.norm(centres - middle, axis=1) + radii).max())


class BodyClearance:
    """Never more than the true distance between the outline and an obstacle, where that is 0."""

    def __init__(
        self,
        outline: Outline,
        field: ClearanceField | None,
        balls: Sequence[Ball],
        boxes: Sequence[Box],
    ) -> None:
        rounded = [(*centre, *centre, radius) for centre, radius in balls]
        rounded += [(*low, *high, 0.0) for low, high in boxes]
        distances, frame = field.lattice if field else (np.zeros((0, 0), np.float32), np.zeros(4))
        self._obstacles = _Obstacles(distances, frame, np.array(rounded, float).reshape(-1, 5))
        self._discs = np.vstack([covering_disc(outline), outline.discs])
        if field:
            # The further from the corner, the flatter the distance, and the less the error.
            step = field.spacing
            beyond = np.maximum(self._discs[:, 2] - math.sqrt(2) * step, 1e-9)
            self._discs[:, 2] += np.minimum(_OVERSTATED * step, step**2 / (8 * beyond))
        self._corners, self._reach = np.array(outline.corners, float), outline.reach
        # So that no drive waits for the compiler.
        self.at(np.zeros((1, 3)), 0.0, 0.0)
        self.among(np.zeros(1, complex), np.zeros((1, 3)), np.zeros(1))

    def at(self, poses: Floats, floor: float, ceiling: float) -> Floats:
        """Return the clearance (k,) of poses (k, 3). Beyond two bounds, only its side is right."""
        poses = np.ascontiguousarray(poses, float)
        return _clearances(poses, self._discs, *self._obstacles, floor, ceiling)

    def among(self, places: Places, poses: Floats, least: Floats) -> Floats:
        """Lower the clearance (k,) of poses (k, 3) to the outline's exact distance from points."""
        _lower_to_points(
            np.ascontiguousarray(poses, float), places, self._corners, self._reach, least
        )
        return least


@kernel
def _from_polygon(x: float, y: float, corners: Floats) -> float:
    """Return how far a point lies outside it. That is negative within."""
    least, side = np.inf, 1.0
    for corner in range(len(corners)):
        x0, y0 = corners[corner - 1, 0], corners[corner - 1, 1]
        along, up, dx, dy = corners[corner, 0] - x0, corners[corner, 1] - y0, x - x0, y - y0
        share = min(max((dx * along + dy * up) / (along * along + up * up), 0.0), 1.0)
        least = min(least, (dx - share * along) ** 2 + (dy - share * up) ** 2)
        if (y0 > y) != (corners[corner, 1] > y) and dx < dy * along / up:
            side = -side
    return side * math.sqrt(least)


@kernel
def _lower_to_points(
    poses: Floats, places: Places, corners: Floats, reach: float, least: Floats
) -> None:
    near, count, furthest = np.empty_like(places), 0, reach + max(least.max(), 0.0)
    left, right = poses[:, 0].min() - furthest, poses[:, 0].max() + furthest
    low, high = poses[:, 1].min() - furthest, poses[:, 1].max() + furthest
    for place in places:
        if left < place.real < right and low < place.imag < high:
            near[count], count = place, count + 1
    for pose in range(len(poses)):
        cos, sin, best, nearest = math.cos(poses[pose, 2]), math.sin(poses[pose, 2]), least[pose], 0
        for point in range(count):
            dx, dy = near[point].real - poses[pose, 0], near[point].imag - poses[pose, 1]
            if dx * dx + dy * dy < (best + reach) ** 2:
                distance = _from_polygon(cos * dx + sin * dy, cos * dy - sin * dx, corners)
                if distance < best:
                    best, nearest = distance, point
        least[pose] = best
        if count:  # tried first for the next pose, it rules out most others
            near[0], near[nearest] = near[nearest], near[0]


@kernel
def _clearances(
    poses: Floats,
    discs: Floats,
    distances: Floats,
    frame: Floats,
    boxes: Floats,
    floor: float,
    ceiling: float,
) -> Floats:
    found = np.empty(len(poses))
    height, width = distances.shape
    yaw, cos, sin = 0.0, 1.0, 0.0
    for pose in range(len(poses)):
        if poses[pose, 2] != yaw:
            yaw = poses[pose, 2]
            cos, sin = math.cos(yaw), math.sin(yaw)
        least = np.inf
        for disc in range(len(discs)):
            x = poses[pose, 0] + cos * discs[disc, 0] - sin * discs[disc, 1]
            y = poses[pose, 1] + sin * discs[disc, 0] + cos * discs[disc, 1]
            distance = np.inf
            if width:
                column = frame[2] * (x - frame[0]) + frame[3] * (y - frame[1])
                row = frame[2] * (y - frame[1]) - frame[3] * (x - frame[0])
                distance = 0.0
                if 0 <= column < width - 1 and 0 <= row < height - 1:
                    j, i, one = np.uint64(column), np.uint64(row), np.uint64(1)
                    across, up = column - j, row - i
                    below = (1 - across) * distances[i, j] + across * distances[i, j + one]
                    above = (1 - across) * distances[i + one, j]
                    above += across * distances[i + one, j + one]
                    distance = below + up * (above - below)
            for box in range(len(boxes)):
                dx = max(boxes[box, 0] - x, 0.0, x - boxes[box, 2])
                dy = max(boxes[box, 1] - y, 0.0, y - boxes[box, 3])
                distance = min(distance, math.sqrt(dx * dx + dy * dy) - boxes[box, 4])
            distance -= discs[disc, 2]
            if disc or distance >= ceiling:  # the first disc holds the others
                least = min(least, distance)
                if not disc or least < floor:
                    break
        found[pose] = least
    return found
