"""Distance from the robot's rim to the obstacles of a map, at the map's full resolution."""

from __future__ import annotations

import math

import numpy as np

from koopman_reach_safe.numerics.arrays import Bools, Floats
from koopman_reach_safe.world.occupancy import INSCRIBED, OccupancyMap

# Interpolation underestimates the middle of a passage by up to half a lattice spacing, so a
# coarse map is subdivided towards this spacing, as far as the budget of points allows.
_FINE_SPACING = 0.0501
_SUBDIVISION_BUDGET = 8_000_000
# In spacings. Twice its square fits 16 bits.
_SHORT_REACH = 180
# Points that are worked on at once.
_IN_THE_CACHE = 100_000


def _corners_of(cells: Bools, subdivision: int, outside: bool) -> Bools:
    """Mark the lattice points that touch the given cells."""
    fine = cells.repeat(subdivision, axis=0).repeat(subdivision, axis=1)
    padded = np.pad(fine, 1, constant_values=outside)
    rows = padded[1:] | padded[:-1]
    return np.asarray(rows[:, 1:] | rows[:, :-1])


def _distances(marked: Bools, spacing: float, reach: float) -> Floats:
    """Return how far the points of a lattice are from a marked one, or at least some reach.

    Within a short reach, trying every column is quicker than SciPy's transform, and its import.
    """
    most = math.ceil(reach / spacing) + 1
    if most > _SHORT_REACH:
        from scipy import ndimage

        return np.asarray(ndimage.distance_transform_edt(~marked) * spacing, np.float32)
    in_column, by = ~marked * np.uint16(most), 1
    while by < most:
        np.minimum(in_column[by:], in_column[:-by] + np.uint16(by), out=in_column[by:])
        np.minimum(in_column[:-by], in_column[by:] + np.uint16(by), out=in_column[:-by])
        by *= 2
    squares = np.pad(in_column**2, ((0, 0), (most, most)), constant_values=most**2)
    least = squares.copy()
    for first in range(0, len(squares), rows := _IN_THE_CACHE // squares.shape[1] + 1):
        line, found = (each[first : first + rows].ravel() for each in (squares, least))
        for by in range(1, most):
            further = line + np.uint16(by * by)
            np.minimum(found[by:], further[:-by], out=found[by:])
            np.minimum(found[:-by], further[by:], out=found[:-by])
    return np.asarray(np.sqrt(least[:, most:-most], dtype=np.float32) * np.float32(spacing))


class ClearanceField:
    """Clearance on the lattice of cell corners, where a distance transform is exact for squares.

    Everything beyond the map's edge is an obstacle. Values stop at `reach`, which confines the
    effect of a change: given the field of an earlier map, only that window is computed again.
    `marks` are further obstacles (k, 2), each taken to the nearest point of the lattice.
    """

    def __init__(
        self,
        source: OccupancyMap,
        robot_radius: float,
        unknown_cells: str,
        reach: float,
        earlier: ClearanceField | None = None,
        marks: Floats | None = None,
    ) -> None:
        affordable = int(math.sqrt(_SUBDIVISION_BUDGET / source.cells.size))
        subdivision = max(1, min(math.ceil(source.resolution / _FINE_SPACING), affordable))
        self._source, self._radius, self._reach = source, robot_radius, reach
        self._spacing = source.resolution / subdivision
        self._lethal: Bools = _corners_of(source.lethal(unknown_cells), subdivision, outside=True)
        if marks is not None:
            points = np.rint(source.to_cells(marks) * subdivision).astype(int)[:, ::-1]
            points = points[((points >= 0) & (points < self._lethal.shape)).all(axis=1)]
            self._lethal[tuple(points.T)] = True
        self._grown: Bools = _corners_of(source.cells == INSCRIBED, subdivision, outside=False)
        self._values: Floats = (
            self._patched(earlier)
            if earlier
            and source.lines_up_with(earlier._source)
            and (earlier._radius, earlier._reach) == (robot_radius, reach)
            else self._transform((slice(None), slice(None)))
        )
        self._flat = self._values.reshape(-1).data
        self._cos = math.cos(source.origin[2]) / self._spacing
        self._sin = math.sin(source.origin[2]) / self._spacing

    @property
    def spacing(self) -> float:
        """Of the lattice, in m."""
        return self._spacing

    @property
    def lattice(self) -> tuple[Floats, Floats]:
        """The values, and the origin's x and y with the cosine and sine that lead to an index."""
        return self._values, np.array([*self._source.origin[:2], self._cos, self._sin])

    def _transform(self, window: tuple[slice, ...]) -> Floats:
        values = np.full(self._lethal[window].shape, self._reach, np.float32)
        for marked, radius in ((self._lethal[window], self._radius), (self._grown[window], 0.0)):
            if marked.any():
                distance = _distances(marked, self._spacing, self._reach + radius)
                np.minimum(values, distance - np.float32(radius), out=values)
        return values

    def _patched(self, earlier: ClearanceField) -> Floats:
        changed = (self._lethal != earlier._lethal) | (self._grown != earlier._grown)
        if not changed.any():
            return earlier._values
        influence = math.ceil((self._reach + self._radius) / self._spacing) + 1
        spans = [np.flatnonzero(changed.any(axis=other))[[0, -1]] for other in (1, 0)]
        affected, needed = (
            tuple(slice(max(first - by, 0), last + by + 1) for first, last in spans)
            for by in (influence, 2 * influence)
        )
        within = tuple(
            slice(inner.start - outer.start, inner.stop - outer.start)
            for inner, outer in zip(affected, needed, strict=True)
        )
        values = earlier._values.copy()
        values[affected] = self._transform(needed)[within]
        return values

    def at(self, points: Floats) -> Floats:
        """Return the clearance (k,) at positions (k, 2). It is 0 or less on contact."""
        x, y = points[:, 0] - self._source.origin[0], points[:, 1] - self._source.origin[1]
        height, width = self._values.shape
        column = np.minimum(np.maximum(self._cos * x + self._sin * y, 0), width - 1 - 1e-9)
        row = np.minimum(np.maximum(self._cos * y - self._sin * x, 0), height - 1 - 1e-9)
        j, i = column.astype(np.int64), row.astype(np.int64)
        across, up, flat, at = column - j, row - i, self._values.reshape(-1), i * width + j
        below = flat[at] + across * (flat[at + 1] - flat[at])
        above = flat[at + width] + across * (flat[at + width + 1] - flat[at + width])
        return np.asarray(below + up * (above - below))

    def at_one(self, x: float, y: float) -> float:
        """Return the clearance at one position, in a microsecond."""
        x, y = x - self._source.origin[0], y - self._source.origin[1]
        column, row = self._cos * x + self._sin * y, self._cos * y - self._sin * x
        height, width = self._values.shape
        if not (0 <= column < width - 1 and 0 <= row < height - 1):
            return -self._radius
        j, i = int(column), int(row)
        across, up, flat, at = column - j, row - i, self._flat, i * width + j
        below = flat[at] + across * (flat[at + 1] - flat[at])
        above = flat[at + width] + across * (flat[at + width + 1] - flat[at + width])
        return float(below + up * (above - below))
