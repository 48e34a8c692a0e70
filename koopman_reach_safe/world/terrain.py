"""The heights of the ground, and the steps in them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.world.occupancy import UNKNOWN, OccupancyMap
from koopman_reach_safe.world.raster import Raster

# In m a m. Rounded heights are smoothed until one of their levels reads as this slope.
_ROUNDING_SLOPE = 0.03
# In m. A rise within the first is a step. Cells wider than the second can only show slopes.
_STEP_WIDTH, _WIDEST_STEP = 0.15, 0.3
# Blocks of equal heights are pixels that were enlarged, if they are so many and no larger.
_LEAST_RUNS, _MOST_REPEATS = 24, 8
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


def _repeats(heights: Floats) -> tuple[int, int]:
    """Return how many times each row is repeated, and the first row that begins a run."""
    known = np.nan_to_num(heights, nan=np.inf)
    firsts = np.flatnonzero((known[1:] != known[:-1]).any(axis=1)) + 1
    count = int(np.gcd.reduce(np.diff(firsts))) if len(firsts) >= _LEAST_RUNS else 1
    return (count, int(firsts[0]) % count) if 1 < count <= _MOST_REPEATS else (1, 0)


def unrepeated(terrain: Terrain) -> Terrain:
    """Undo an enlargement that has repeated each height, and so made stairs of every slope."""
    (count, row), (across, column) = _repeats(terrain.cells), _repeats(terrain.cells.T)
    if count == 1 or count != across:
        return terrain
    x, y = terrain.to_frame(np.array([[column, row]], float))[0].tolist()
    cells = np.ascontiguousarray(
        terrain.cells[row + count - 1 :: count, column + count - 1 :: count]
    )
    origin = x, y, terrain.origin[2]
    return replace(terrain, cells=cells, resolution=count * terrain.resolution, origin=origin)


def unrounded(terrain: Terrain, level: float) -> Terrain:
    """Return a smooth surface that would round to heights which come in levels of so many m.

    It is smoothed ever more finely, and each time drawn back to within half a level of them. So a
    flight of terraces becomes a slope, and a cliff stays one.
    """
    heights = terrain.cells
    low, high = heights - np.float32(level / 2), heights + np.float32(level / 2)
    half = min(int(level / _ROUNDING_SLOPE / terrain.resolution / 2), min(heights.shape) // 2)
    while half:
        for _ in range(2):
            heights = np.clip(_blurred(heights, 2 * half + 1), low, high)
        half //= 2
    return replace(terrain, cells=heights)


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

    def trodden(self, wheel_radius: float) -> Floats:
        """Return the heights as a wheel feels them: it meets a slope before its middle does."""
        from scipy import ndimage

        heights = _blurred(self.cells, 2 * int(_HALF_A_TYRE / self.resolution) + 1)
        steepness = np.nan_to_num(np.hypot(*np.gradient(heights, self.resolution)))
        raised = heights + wheel_radius * (np.hypot(1, steepness) - 1)
        width = 2 * math.ceil(wheel_radius / 2 / self.resolution) + 1
        highest = ndimage.maximum_filter(np.nan_to_num(heights, nan=-np.inf), width)
        return np.ascontiguousarray(np.minimum(raised, highest), np.float32)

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
