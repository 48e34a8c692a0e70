"""A grid that lies anywhere in space, as it looks from above."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, Generic, TypeVar

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.geometry.frames import seen_from_above
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.world.occupancy import INSCRIBED, UNKNOWN, OccupancyMap
from koopman_reach_safe.world.raster import Raster
from koopman_reach_safe.world.terrain import Terrain

# The cosine of 60°. A cell that is tilted further could slip between the samples.
_LEAST_UPRIGHT = 0.5
# That of 5°. Heights that are tilted further are no heights any more.
_LEAST_LEVEL = 0.996
# In m. Localisation moves a frame by less all the time, and that is worth no new solve.
_NEGLIGIBLE_SHIFT = 0.02
# Where each new cell is sampled, along each of its sides.
_SAMPLES = (0.01, 0.5, 0.99)
_Grid = TypeVar('_Grid', bound=Raster)


@dataclass(frozen=True, eq=False)
class _Placed(Generic[_Grid]):
    """Some cells, and the pose (4, 4) of their first corner in a frame."""

    source: _Grid
    corner: Floats
    frame: str

    def __post_init__(self) -> None:
        """Refuse a pose in which it cannot be used."""

    @cached_property
    def _outline(self) -> Floats:
        sides = ((0.0, count * self.source.resolution) for count in self.source.cells.shape[::-1])
        return np.asarray(
            np.array(list(product(*sides))) @ self.corner[:2, :2].T + self.corner[:2, 3]
        )

    def same_as(self, other: _Placed[Any] | None) -> bool:
        """Tell whether the other has the same cells, in as good as the same place."""
        if not other or other.frame != self.frame:
            return False
        if np.abs(self._outline - other._outline).max() > _NEGLIGIBLE_SHIFT:
            return False
        return self.source.has_cells_of(other.source)


class TerrainPlacement(_Placed[Terrain]):
    """Heights in a frame."""

    def __post_init__(self) -> None:
        if not (self.corner[2, 2] >= _LEAST_LEVEL and np.isfinite(self.corner).all()):
            raise ReachSafeError(f"it is tilted by more than 5° in the frame '{self.frame}'")

    @cached_property
    def from_above(self) -> Terrain:
        """The terrain in the frame. A slight tilt only adds to its slopes."""
        source, cells = self.source, self.source.cells
        if self.corner[2, :2].any():
            rows, columns = np.arange(cells.shape[0])[:, None], np.arange(cells.shape[1])
            rise = source.resolution * (self.corner[2, 0] * columns + self.corner[2, 1] * rows)
            cells = cells + rise.astype(np.float32)
        return replace(source, cells=cells, origin=seen_from_above(self.corner), frame=self.frame)


class Placement(_Placed[OccupancyMap]):
    """A map or a mask in a frame."""

    def __post_init__(self) -> None:
        if not (abs(self.corner[2, 2]) >= _LEAST_UPRIGHT and np.isfinite(self.corner).all()):
            raise ReachSafeError(f"it is tilted by more than 60° in the frame '{self.frame}'")

    @cached_property
    def from_above(self) -> OccupancyMap:
        """The map in the frame's plane. If tilted, each new cell has the worst that it covers."""
        source, step = self.source, self.source.resolution
        shrinkage = (1 - self.corner[2, 2]) * max(source.cells.shape)
        if shrinkage < 0.1:  # of a cell, at the far end
            return replace(source, origin=seen_from_above(self.corner), frame=self.frame)
        low = self._outline.min(axis=0)
        width, height = np.ceil((self._outline.max(axis=0) - low) / step).astype(int)
        to_cells, offset = np.linalg.inv(self.corner[:2, :2]), (low - self.corner[:2, 3]) / step
        # Twice the value, so that unknown has room between the costs and the obstacles.
        unknown = 2 * INSCRIBED - 1
        ranks = np.where(source.cells < 0, unknown, 2 * source.cells.astype(np.int16))
        ranks = np.pad(ranks, 1, constant_values=unknown)
        worst = np.zeros((height, width), np.int16)
        for across, up in product(_SAMPLES, repeat=2):
            x = np.arange(width) + across + offset[0]
            y = np.arange(height)[:, None] + up + offset[1]
            columns, rows = (
                np.clip(np.floor(a * x + b * y).astype(int) + 1, 0, size - 1)
                for (a, b), size in zip(to_cells, ranks.shape[::-1], strict=True)
            )
            worst = np.maximum(worst, ranks[rows, columns])
        cells = np.where(worst == unknown, UNKNOWN, worst // 2).astype(np.int8)
        return replace(source, cells=cells, origin=(*low.tolist(), 0.0), frame=self.frame)
