"""A path that the robot is given to follow, and how far along it the robot has come."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.errors.limits import MAX_PATH_LENGTH
from koopman_reach_safe.numerics.arrays import Floats, Places, Vector, as_places

# In m. Poses that are nearer to each other count as one.
_SAME_PLACE = 1e-3
# In m and rad. A corner is a turn by more, between chords of that length. A grid's steps are none.
_CHORD, _CORNER = 0.15, math.radians(50)
# The headings tell the gear if, on the first share of the length, their cosine is above the second.
_MOSTLY, _ALONG = 0.9, 0.7
# In m. Grid planners leave each heading at 0, so only a path this short backs by such headings.
_SHORT = 3.0
# In m. The robot takes up a path within this of its start, so that it skips no loop or row.
_FIRST_STRETCH = 3.0
# In m. Of places that are as near to within this, it takes the first.
_SPACING = 0.05


class Course:
    """Straight lines between poses (k, 3). The last heading is NaN for any.

    Attributes:
        poses: As they were given.
        goal: The last of them.
        length: In m, in which places along it are counted too.
        progress: Where the robot is along it, or NaN before it has been taken up.
        offset: How far the robot is to the left of it, and turned to the left.
        rejoins_at: Where the robot is to come back to it, or None while it can follow it.
        has_left: Whether it is on that detour.
        is_over: Whether only the way to the goal is left.
    """

    # In m. A robot that rejoins it heads for a second place, this much further on.
    LINING_UP = 1.5

    def __init__(self, poses: Floats) -> None:
        self.poses, self.goal = poses, tuple(poses[-1, : 3 - math.isnan(poses[-1, 2])].tolist())
        places = as_places(poses)
        kept = np.append(True, np.abs(np.diff(places)) > _SAME_PLACE)
        self._places, self._numbers = places[kept], np.flatnonzero(kept)
        self._along = np.append(0.0, np.abs(np.diff(self._places)).cumsum())
        self.length = float(self._along[-1])
        if not self.length <= MAX_PATH_LENGTH:
            raise ReachSafeError(
                f'The path is {self.length:,.0f} m long, and the limit is {MAX_PATH_LENGTH:,.0f} '
                'm. Check its units, or send it in parts.'
            )
        self._corners = self._find_corners()
        self._gears = self._find_gears(np.nan_to_num(poses[kept, 2]))
        self.progress, self.is_over = math.nan, self.length < _SPACING
        self.rejoins_at: float | None = None
        self.has_left, self.offset = False, (0.0, 0.0)

    def at(self, along: ArrayLike) -> Places:
        """Return the places at some distances along it."""
        places: Any = np.interp(np.asarray(along, float), self._along, self._places)
        return np.asarray(places, complex)

    @property
    def index(self) -> int:
        """The number of the last pose that the robot has come to."""
        return int(self._numbers[np.searchsorted(self._along, self.progress, 'right') - 1])

    def stretch(self, first: float, last: float, spacing: float = _SPACING) -> Floats:
        """Return even steps between two distances, as far as it reaches."""
        first, last = min(max(first, 0.0), self.length), min(last, self.length)
        return np.linspace(first, last, max(math.ceil((last - first) / spacing), 1) + 1)

    def _find_corners(self) -> list[tuple[float, float]]:
        """Return where each is, and the angle of its turn."""
        before, after = (self.at(self._along + side * _CHORD) - self._places for side in (-1, 1))
        turns = np.abs(np.angle(-after * before.conj()))
        is_inside = (self._along > _CHORD / 2) & (self._along < self.length - _CHORD / 2)
        found: list[tuple[float, float]] = []
        is_corner = is_inside & (turns > _CORNER)
        for along, turn in zip(
            self._along[is_corner].tolist(), turns[is_corner].tolist(), strict=True
        ):
            if not found or along > found[-1][0] + _CHORD:
                found.append((along, turn))
            elif turn > found[-1][1]:
                found[-1] = along, turn
        return found

    def _find_gears(self, headings: Floats) -> Floats:
        steps = np.diff(self._places)
        facings = np.cos([headings[:-1] - np.angle(steps), headings[1:] - np.angle(steps)])
        gears = np.where(facings.max(axis=0) > _ALONG, 1.0, -1.0 * (facings.min(axis=0) < -_ALONG))
        if np.abs(gears * steps).sum() < _MOSTLY * self.length:
            return np.ones(len(steps))
        if not headings[:-1].any() and not self._corners:
            return np.full(len(steps), float(self.length > _SHORT))
        return np.asarray(np.where(gears, gears, 1.0))

    def stroke(self, along: float, sharpest: float) -> tuple[float, float]:
        """Return the ends of the part round a distance that has no corner beyond some angle."""
        stops = [at for at, turn in self._corners if turn > sharpest]
        first = max((at for at in stops if at <= along), default=0.0)
        return first, min((at for at in stops if at > along), default=self.length)

    def gear(self, first: float, last: float) -> int:
        """Return 1 if a part is to be driven forward, -1 if backward, and 0 for either."""
        pieces = np.searchsorted(self._along, self.stretch(first, last, 1.0), 'right') - 1
        middle = np.searchsorted(self._along, (first + last) / 2, 'right') - 1
        return int(np.median(self._gears[[middle, *pieces[1:-1]]]))

    def take_up(self, position: Vector, reach: float) -> None:
        """Begin at the nearest place before the first corner, if in reach, or at the start."""
        along = self.stretch(0.0, min(self.stroke(0.0, math.pi / 2)[1], _FIRST_STRETCH))
        distances = np.abs(self.at(along) - complex(*position[:2]))
        is_nearest = distances < min(distances.min() + _SPACING, reach)
        self.progress = float(along[is_nearest.argmax()])

    def is_same_as(self, other: Course) -> bool:
        """Tell whether both have the same poses, to within what localisation moves a frame by."""
        is_alike = self.poses.shape == other.poses.shape and len(self.goal) == len(other.goal)
        return is_alike and bool(np.abs(self.poses - other.poses)[:, :2].max() < _SPACING)
