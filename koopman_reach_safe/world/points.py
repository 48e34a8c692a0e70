"""The exact clearance from points that sensors have seen. This loads Numba."""

import math
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.geometry.outline import Outline
from koopman_reach_safe.numerics.arrays import Floats, Places
from koopman_reach_safe.numerics.compiled import inlined, lean_kernel


class Body(NamedTuple):
    """A polygon (k, 2) grown by a radius, its reach, and its bounding box. A disc has k = 0."""

    corners: Floats
    radius: float
    reach: float
    box: tuple[float, ...]


def body_of(outline: Outline | None, radius: float) -> Body:
    """Return an outline, or else a disc, for kernels."""
    corners = np.array(outline.corners if outline else np.zeros((0, 2)), float)
    box = *corners.min(axis=0, initial=0).tolist(), *corners.max(axis=0, initial=0).tolist()
    return Body(corners, float(radius), float(outline.reach if outline else radius), box)


class PointClearance:
    """Exact, up to a reach."""

    def __init__(
        self, places: Places, outline: Outline | None, radius: float, reach: float
    ) -> None:
        self._places, self._reach = np.sort(places.astype(complex)), reach  # by x
        self._body = body_of(outline, radius)

    def lowered(self, clearance: Floats, states: Floats) -> Floats:
        """Lower the clearance (k,) of states."""
        poses, least = np.zeros((len(states), 3)), np.minimum(clearance, self._reach, dtype=float)
        poses[:, : states.shape[1]] = states
        _lower_to_points(poses, self._places, self._body, least)
        return least


@inlined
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


@inlined
def from_body(body: Body, place: complex, known: float) -> float:
    """Return the distance of a place in the body's frame, or a known one if that is less."""
    x, y, (back, right, front, left) = place.real, place.imag, body.box
    from_box = max(back - x, x - front, 0.0) ** 2 + max(right - y, y - left, 0.0) ** 2
    if from_box > max(known + body.radius, 0.0) ** 2:
        return known
    distance = _from_polygon(x, y, body.corners) if len(body.corners) else math.sqrt(from_box)
    return min(distance - body.radius, known)


@inlined
def _first_beyond(places: Places, x: float) -> int:
    low, high = 0, len(places)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if places[middle].real < x else (low, middle)
    return low


@lean_kernel
def _lower_to_points(poses: Floats, places: Places, body: Body, least: Floats) -> None:
    nearest = 0
    for pose in range(len(poses)):
        here, best = complex(poses[pose, 0], poses[pose, 1]), least[pose]
        facing = complex(math.cos(poses[pose, 2]), -math.sin(poses[pose, 2]))
        if len(places):  # the last pose's nearest point rules out most others
            best = from_body(body, (places[nearest] - here) * facing, best)
        span = max(best, 0.0) + body.reach
        for point in range(_first_beyond(places, here.real - span), len(places)):
            offset = places[point] - here
            if offset.real > span:
                break
            if abs(offset.imag) < span:
                distance = from_body(body, offset * facing, best)
                if distance < best:
                    best, nearest = distance, point
        least[pose] = best
