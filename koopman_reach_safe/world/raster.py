"""Square cells that lie somewhere in a frame."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints


def _turned(x: Floats, y: Floats, yaw: float, scale: float) -> Floats:
    # No matrix product: BLAS's threads would go on spinning on the cores that a solve needs.
    cos, sin = scale * math.cos(yaw), scale * math.sin(yaw)
    return np.array([cos * x - sin * y, sin * x + cos * y]).T


@dataclass(frozen=True, eq=False)
class Raster:
    """Values in rows along y and columns along x.

    Attributes:
        cells: The values, with row 0 at the bottom.
        resolution: Side of a cell, in m.
        origin: Pose (x, y, yaw) of the outer corner of cell (0, 0).
        frame: The frame of that pose.
        name: The file or the topic that it came from, for people.
    """

    cells: NDArray[Any]
    resolution: float
    origin: tuple[float, ...]
    frame: str = 'map'
    name: str = ''

    def lines_up_with(self, other: Raster) -> bool:
        """Tell whether the cells of both maps lie in the same places."""
        return (
            self.cells.shape == other.cells.shape
            and (self.resolution, self.frame) == (other.resolution, other.frame)
            and math.dist(self.origin, other.origin) < 1e-9
        )

    def has_cells_of(self, other: Raster) -> bool:
        """Tell whether both have the same values, wherever they lie."""
        is_float = self.cells.dtype.kind == 'f'
        return other is self or np.array_equal(self.cells, other.cells, equal_nan=is_float)

    def same_as(self, other: Raster | None) -> bool:
        """Tell whether nothing differs between two maps."""
        return bool(other and self.lines_up_with(other) and self.has_cells_of(other))

    def to_cells(self, points: Floats) -> Floats:
        """Convert positions (k, 2) to fractional columns and rows."""
        x, y, yaw = self.origin
        return _turned(points[:, 0] - x, points[:, 1] - y, -yaw, 1 / self.resolution)

    def to_frame(self, places: Floats) -> Floats:
        """Convert fractional columns and rows (k, 2) to positions."""
        turned = _turned(places[:, 0], places[:, 1], self.origin[2], self.resolution)
        return np.asarray(turned + self.origin[:2])

    def locate(self, points: Floats) -> tuple[Ints, Ints, Bools]:
        """Return the nearest row and column to each position, and whether it is on the map."""
        index = np.floor(self.to_cells(points)).astype(np.int64)
        clipped = np.clip(index, 0, np.array(self.cells.shape[::-1]) - 1)
        return clipped[:, 1], clipped[:, 0], (clipped == index).all(axis=1)

    def centres(self, chosen: Bools) -> Floats:
        """Return the positions (k, 2) of the middles of some cells."""
        return self.to_frame(np.argwhere(chosen)[:, ::-1] + 0.5)
