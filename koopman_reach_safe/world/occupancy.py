"""An occupancy grid, as in nav_msgs/OccupancyGrid."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from koopman_reach_safe.notices.errors import ReachSafeError
from koopman_reach_safe.notices.limits import MAX_MAP_CELLS
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints

UNKNOWN = -1
# Nav2's costmaps: 99 is already grown by the robot's radius, and 100 is the obstacle itself.
INSCRIBED = 99
LETHAL = 100


def check_map_size(width: int, height: int, resolution: float, where: str) -> None:
    """Refuse a map that is empty or past the limit."""
    if not (width and height and 0 < resolution < math.inf):
        raise ReachSafeError(
            f'{where} has {width} × {height} cells of {resolution:g} m. '
            'A map needs some cells and a resolution above 0.'
        )
    if width * height > MAX_MAP_CELLS:
        factor = math.ceil(math.sqrt(width * height / MAX_MAP_CELLS))
        raise ReachSafeError(
            f'{where} has {width} × {height} cells, and the limit is {MAX_MAP_CELLS:,}. Crop it, '
            f"or shrink it {factor} times and set the map's resolution to {resolution * factor:g}."
        )


def _turned(x: Floats, y: Floats, yaw: float, scale: float) -> Floats:
    # No matrix product: BLAS's threads would go on spinning on the cores that a solve needs.
    cos, sin = scale * math.cos(yaw), scale * math.sin(yaw)
    return np.array([cos * x - sin * y, sin * x + cos * y]).T


@dataclass(frozen=True, eq=False)
class OccupancyMap:
    """Cells (rows along y, columns along x) of -1 for unknown or 0 to 100.

    Attributes:
        cells: The values, int8, with row 0 at the bottom.
        resolution: Side of a cell, in m.
        origin: Pose (x, y, yaw) of the outer corner of cell (0, 0).
        frame: The frame of that pose.
        name: The file or the topic that it came from, for people.
    """

    cells: Ints
    resolution: float
    origin: tuple[float, ...]
    frame: str = 'map'
    name: str = ''

    def lines_up_with(self, other: OccupancyMap) -> bool:
        """Tell whether the cells of both maps lie in the same places."""
        return (
            self.cells.shape == other.cells.shape
            and (self.resolution, self.frame) == (other.resolution, other.frame)
            and math.dist(self.origin, other.origin) < 1e-9
        )

    def same_as(self, other: OccupancyMap | None) -> bool:
        """Tell whether nothing differs between two maps."""
        return bool(other and self.lines_up_with(other) and np.array_equal(self.cells, other.cells))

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

    def lethal(self, unknown_cells: str) -> Bools:
        """Return the cells that no part of the robot may touch."""
        unknown = (self.cells < 0) & (unknown_cells == 'unsafe')
        return np.asarray((self.cells >= LETHAL) | unknown)

    def with_keepout(self, mask: OccupancyMap) -> OccupancyMap:
        """Make a mask's occupied cells lethal. It may have a resolution and origin of its own."""
        forbidden = mask.cells >= INSCRIBED
        cells = self.cells.copy()
        if self.lines_up_with(mask):
            cells[forbidden] = LETHAL
            return replace(self, cells=cells)
        # Both ways, so that neither a finer nor a coarser mask leaves holes.
        rows, columns, inside = self.locate(mask.centres(forbidden))
        cells[rows[inside], columns[inside]] = LETHAL
        rest = cells != LETHAL
        rows, columns, inside = mask.locate(self.centres(rest))
        cells[rest] = np.where(inside & forbidden[rows, columns], LETHAL, cells[rest])
        return replace(self, cells=cells)
