"""Slow zones, read as Nav2's speed filter reads its mask."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.parameters.config import SPEED_SCALE
from koopman_reach_safe.world.occupancy import OccupancyMap
from koopman_reach_safe.world.raster import Raster

# The filter's types: a percentage of the top speed, and m/s.
PERCENT, ABSOLUTE = 1, 2
# In m. A zone's limit holds this far beyond its edge, as no pose is exact.
_MARGIN = 0.1


@dataclass(frozen=True, eq=False)
class SpeedMask(OccupancyMap):
    """A cell's limit is base + multiplier × its value. `scale` has the type, and then those two."""

    scale: tuple[float, ...] = SPEED_SCALE

    def __post_init__(self) -> None:
        scale = self.scale
        if len(scale) != 3 or scale[0] not in (PERCENT, ABSOLUTE) or not math.isfinite(sum(scale)):
            raise ReachSafeError(
                f"The speed mask's scale is {list(scale)}. Give the type, which is {PERCENT} for a "
                f'percentage or {ABSOLUTE} for m/s, then the base and the multiplier.'
            )

    @classmethod
    def of(cls, grid: Raster, scale: tuple[float, ...]) -> SpeedMask:
        """Give a grid's values their meaning."""
        return cls(grid.cells, grid.resolution, grid.origin, grid.frame, grid.name, scale)

    def has_cells_of(self, other: Raster) -> bool:
        """Tell whether both have the same limits, wherever they lie."""
        return getattr(other, 'scale', ()) == self.scale and super().has_cells_of(other)

    @cached_property
    def limits(self) -> Floats:
        """Of each cell, in the type's unit. As in Nav2, a value or a limit of 0 is no limit."""
        from scipy import ndimage

        (kind, base, multiplier), values = self.scale, self.cells
        if (values < 0).any() and (values >= 0).any():  # Nav2 keeps the limit that it had before
            nearest = ndimage.distance_transform_edt(values < 0, None, False, True)
            values = values[tuple(nearest)]
        limits = base + multiplier * values.astype(np.float32)
        is_set = (values > 0) & (limits > 0) & ((limits < 100) | (kind == ABSOLUTE))
        return np.asarray(np.where(is_set, limits, np.inf), np.float32)

    @cached_property
    def _with_margin(self) -> Raster:
        from scipy import ndimage

        cells = math.ceil(_MARGIN / self.resolution - 1e-6)
        padded = np.pad(self.limits, cells, constant_values=np.inf)
        corner = self.to_frame(np.full((1, 2), -float(cells)))[0].tolist()
        least = ndimage.minimum_filter(padded, 2 * cells + 1, mode='nearest')
        return Raster(least, self.resolution, (*corner, self.origin[2]))

    def _unit(self, top_speed: float) -> float:
        return top_speed / 100 if self.scale[0] == PERCENT else 1.0

    def speeds(self, top_speed: float) -> Floats:
        """Return each cell's limit in m/s, for a robot with some top speed."""
        return self.limits * self._unit(top_speed)

    def at(self, points: Floats, top_speed: float, with_margin: bool = True) -> Floats:
        """Do so at positions (k, 2)."""
        grid = (
            self._with_margin if with_margin else Raster(self.limits, self.resolution, self.origin)
        )
        rows, columns, is_inside = grid.locate(points)
        limits = grid.cells[rows, columns] * self._unit(top_speed)
        return np.asarray(np.where(is_inside, limits, np.inf))

    def misgivings(self) -> list[str]:
        """Warn of painted cells that set no limit."""
        count = np.count_nonzero((self.cells > 0) & np.isinf(self.limits))
        words = (
            f'{count:,} painted cells of the speed mask {self.name} set no limit. As in Nav2, a '
            "limit of 0 is none: paint zones grey, with 'mode: scale', and bar places by "
            "'keepout_mask'."
        )
        return [words] if count else []
