"""An occupancy grid, as in nav_msgs/OccupancyGrid."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.errors.limits import MAX_MAP_CELLS
from koopman_reach_safe.numerics.arrays import Bools
from koopman_reach_safe.world.raster import Raster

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


@dataclass(frozen=True, eq=False)
class OccupancyMap(Raster):
    """Cells of int8: -1 for unknown, or 0 to 100."""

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

    def within(self, other: Raster) -> OccupancyMap:
        """Make the cells lethal that lie beyond the edge of another grid."""
        inside = other.locate(self.centres(np.ones(self.cells.shape, bool)))[2]
        cells = np.where(inside.reshape(self.cells.shape), self.cells, np.int8(LETHAL))
        return replace(self, cells=cells)
