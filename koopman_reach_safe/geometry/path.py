"""Short paths of a robot's pivot, made of arcs, straights and turns on the spot."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.geometry.pose import follow_arc, seen_from, wrap_angle
from koopman_reach_safe.numerics.arrays import Floats, Vector

# In m. No point of the robot moves further between two checks of a path's clearance.
CHECK_SPACING = 0.025


class Segment(NamedTuple):
    """The distance forward in m and the turn in rad, which are made together."""

    forward: float
    turn: float

    @property
    def gear(self) -> int:
        """1 forward, -1 backward, or ±2 for a turn on the spot. To change it, a robot stops."""
        return int(math.copysign(1, self.forward) if self.forward else math.copysign(2, self.turn))

    @property
    def curvature(self) -> float:
        """In rad/m, or 0 if it does not roll."""
        return self.turn / self.forward if self.forward else 0.0

    def after(self, start: Vector, share: float = 1.0) -> Vector:
        """Return the pose that a share of it leads to."""
        return follow_arc(start, (self.forward, 0.0, self.turn), share)


class Path(NamedTuple):
    """Segments from a pose of the pivot, their cost and least clearance, and whether they park."""

    start: Vector
    segments: list[Segment]
    cost: float
    clearance: float
    parks: bool


def joined(segments: Sequence[Segment]) -> list[Segment]:
    """Make one of segments that only go on with each other."""
    kept: list[Segment] = []
    for new in segments:
        goes_on = kept and new.gear == kept[-1].gear
        if goes_on and math.isclose(new.curvature, kept[-1].curvature, abs_tol=1e-6):
            kept[-1] = Segment(kept[-1].forward + new.forward, kept[-1].turn + new.turn)
        else:
            kept.append(new)
    return kept


def along(start: Vector, segments: Sequence[Segment], counts: Sequence[int]) -> Floats:
    """Return the poses (k, 3) after each of some equal steps into which each segment is cut."""
    forward, turn = np.repeat(np.divide(segments, np.array(counts)[:, None]), counts, axis=0).T
    yaw = start[2] + turn.cumsum()
    places = complex(*start[:2]) + (forward * np.exp(1j * (yaw - turn / 2))).cumsum()
    return np.column_stack([places.real, places.imag, yaw])


def swept(start: Vector, segments: Sequence[Segment], reach: float) -> Floats:
    """Return poses (k, 3) all along some segments, for a robot with some reach."""
    segments = [Segment(0.0, 0.0), *segments]
    sizes = (abs(forward) + reach * abs(turn) for forward, turn in segments)
    return along(start, segments, [int(size / CHECK_SPACING) + 1 for size in sizes])


def end_of(start: Vector, segments: Sequence[Segment]) -> Vector:
    """Return where some segments lead."""
    for segment in segments:
        start = segment.after(start)
    return start


class Stroke:
    """Segments in one gear, which go on beyond both ends. `ends` has the distance to each's end."""

    def __init__(self, start: Vector, segments: list[Segment]) -> None:
        self.segments, self.ends = segments, list(accumulate(abs(x.forward) for x in segments))
        self._end_poses = [end_of(start, segments[: count + 1]) for count in range(len(segments))]

    def nearest(self, pose: Vector, guess: float) -> tuple[float, float, float, float]:
        """Return how far along it a pose is, how far to its left and turned, and the curvature."""
        for _ in range(3):
            number = sum(end <= guess for end in self.ends[:-1])
            segment, beyond = self.segments[number], guess - self.ends[number]
            foot = segment.after(self._end_poses[number], beyond / abs(segment.forward))
            ahead, aside, turned = seen_from(foot, pose)
            guess += segment.gear * ahead
        return guess, aside, wrap_angle(turned), segment.curvature
