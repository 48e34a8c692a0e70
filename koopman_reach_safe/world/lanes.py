"""One-way lanes: rectangles in which a robot's position may not move backward along them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError, coordinates
from koopman_reach_safe.numerics.arrays import Bools, Floats, Places, Vector
from koopman_reach_safe.world.shapes import read_rows

# In m. The LP keeps to a lane's rule this far beyond its edge, as no robot drives on its nodes.
LANE_MARGIN = 0.2


class Lane(NamedTuple):
    """It is numbered from 1, and may be driven from its start towards its end, or crossed."""

    number: int
    start: complex
    end: complex
    width: float

    @property
    def name(self) -> str:
        """For a message."""
        start, end = (coordinates((at.real, at.imag)) for at in (self.start, self.end))
        return f'one-way lane {self.number}, from ({start}) to ({end})'

    @property
    def direction(self) -> complex:
        """Of length 1."""
        return (self.end - self.start) / abs(self.end - self.start)

    @property
    def corners(self) -> Places:
        """In their order round it."""
        left = 0.5j * self.width * self.direction
        return np.array([self.start + left, self.end + left, self.end - left, self.start - left])

    def drawing(self) -> list[Places]:
        """Return lines that show it: its outline, and arrowheads along its middle."""
        size, length = min(self.width / 4, 0.4), abs(self.end - self.start)
        count = min(math.ceil(length / max(self.width, 1.0)), 50)
        middles = self.start + (np.arange(count) + 0.5) / count * (self.end - self.start)
        head = size * self.direction * np.array([-0.5 + 1j, 0.5, -0.5 - 1j])
        return [np.append(self.corners, self.corners[0]), *(middles[:, None] + head)]

    def beyond(self, places: Places) -> Floats:
        """Return how far places lie beyond its sides or its ends. It is negative inside."""
        own = (places - (self.start + self.end) / 2) / self.direction
        length = abs(self.end - self.start)
        return np.asarray(np.maximum(abs(own.real) - length / 2, abs(own.imag) - self.width / 2))

    def ground_lost(self, ways: Places, before: float = 0.0, margin: float = 0.0) -> Floats:
        """Return the m (..., k - 1) by which ways (..., k) fall behind their furthest place in it.

        They begin so many m behind that already. A margin counts as part of the lane.
        """
        backward = -(np.diff(ways) / self.direction).real * (self.beyond(ways[..., 1:]) < margin)
        total = backward.cumsum(axis=-1)
        return np.asarray(total - np.minimum.accumulate(total, axis=-1).clip(max=-before))


def read_lanes(values: Vector) -> list[Lane]:
    """Split the parameter `one_way_lanes`."""
    rows = read_rows(values, 5, 'one_way_lanes', 'x1, y1, x2, y2, then the width')
    lanes = [Lane(k, complex(*x[:2]), complex(*x[2:4]), x[4]) for k, x in enumerate(rows, 1)]
    for lane in lanes:
        if lane.start == lane.end or lane.width <= 0:
            raise ReachSafeError(
                f"In 'one_way_lanes', the {lane.name}, has a width of {lane.width:g}. Give two "
                'different points, and then a width above 0.'
            )
    return lanes


def first_broken(lanes: Sequence[Lane], way: Places, slack: float) -> Lane | None:
    """Return a lane in which a way (k,) goes backward by more than some m, if there is one."""
    return next((x for x in lanes if x.ground_lost(way).max(initial=0) > slack), None)


def planned_extents(lanes: Sequence[Lane], places: Places) -> list[Bools]:
    """Tell for each lane which places keep its rule in the LP.

    A place between two lanes has only the nearer one's margin, or no step could cross both.
    """
    least = np.full(len(places), LANE_MARGIN)
    for lane in lanes:
        np.minimum(least, lane.beyond(places), out=least)
    return [lane.beyond(places) <= least.clip(0) for lane in lanes]
