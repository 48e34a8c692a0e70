"""The heights of the ground, and the steps in them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from koopman_reach_safe.notices.errors import ReachSafeError
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.world.occupancy import UNKNOWN, OccupancyMap
from koopman_reach_safe.world.raster import Raster

# In m a m. Rounded heights are smoothed until one of their levels reads as this slope.
_ROUNDING_SLOPE = 0.015
# In m. A rise within the first is a step. Cells wider than the second can only show slopes.
_STEP_WIDTH, _WIDEST_STEP = 0.15, 0.3
# In m. A tyre evens out what is narrower than twice this.
_HALF_A_TYRE = 0.04


def check_heights(heights: Floats, where: str) -> None:
    """Refuse heights that show no slope at all."""
    if min(heights.shape) < 2 or np.isnan(heights).all():
        raise ReachSafeError(
            f'{where} has no known height, or fewer than 2 × 2 cells. Check what marks its holes.'
        )


def _blurred(heights: Floats, width: int) -> Floats:
    """Average over squares of an odd number of cells. Holes stay, and planes keep their slope."""
    from scipy import ndimage  # slow to load, and a refusal should not wait for it

    holes, half = np.isnan(heights), width // 2
    if not half:
        return heights
    if holes.any():
        nearest = ndimage.distance_transform_edt(holes, return_distances=False, return_indices=True)
        heights = heights[tuple(nearest)]
    padded = np.pad(heights, half, 'reflect', reflect_type='odd')
    mean = ndimage.uniform_filter(padded, width)[half:-half, half:-half]
    return np.where(holes, np.float32('nan'), mean)


def unrounded(heights: Floats, level: float, resolution: float) -> Floats:
    """Return a smooth surface that would round to some heights, which come in levels.

    It is smoothed ever more finely, and each time drawn back to within half a level of them. So a
    flight of terraces becomes a slope, and a cliff stays one.
    """
    low, high = heights - np.float32(level / 2), heights + np.float32(level / 2)
    half = min(int(level / _ROUNDING_SLOPE / resolution / 2), min(heights.shape) // 2)
    while half:
        for _ in range(2):
            heights = np.clip(_blurred(heights, 2 * half + 1), low, high)
        half //= 2
    return heights


def _steps_along_rows(heights: Floats, span: int) -> Floats:
    """Return by how much the rise across each cell differs from the slope to both sides."""
    padded = np.pad(heights, ((0, 0), (span + span // 2, 2 * span - span // 2)), 'edge')
    rises = padded[:, span:] - padded[:, :-span]
    before, own, after = rises[:, : -2 * span], rises[:, span:-span], rises[:, 2 * span :]
    # Beside a hole one side must do, and between two it is taken for level.
    before, after = np.where(np.isnan(before), after, before), np.nan_to_num(after)
    before = np.nan_to_num(before)
    slope = np.clip(own, np.minimum(before, after), np.maximum(before, after))
    return np.asarray(np.nan_to_num(np.abs(own - slope)))


@dataclass(frozen=True, eq=False)
class Terrain(Raster):
    """Cells of float32: the height at each one's middle in m, or NaN where that is unknown."""

    @cached_property
    def floor(self) -> OccupancyMap:
        """Its extent as a map, which is free but for the holes."""
        cells = np.isnan(self.cells) * np.int8(UNKNOWN)
        return OccupancyMap(cells, self.resolution, self.origin, self.frame, self.name)

    @cached_property
    def trodden(self) -> Floats:
        """The heights as a tyre feels them."""
        width = 2 * int(_HALF_A_TYRE / self.resolution) + 1
        return np.ascontiguousarray(_blurred(self.cells, width), np.float32)

    @cached_property
    def steps(self) -> Floats:
        """The height of the step at each cell, in m. A slope has none, and nor has its foot."""
        span = max(round(_STEP_WIDTH / self.resolution), 1)
        both = _steps_along_rows(self.cells, span), _steps_along_rows(self.cells.T, span).T
        return np.asarray(np.maximum(*both) * min(_WIDEST_STEP / self.resolution, 1.0))

    def heights_at(self, points: Floats) -> Floats:
        """Interpolate to positions (k, 2). Beyond the edge it is NaN."""
        from scipy import ndimage

        places = self.to_cells(points).T[::-1] - 0.5
        heights = ndimage.map_coordinates(self.cells, places, float, order=1, mode='nearest')
        return np.where(self.locate(points)[2], heights, np.nan)
