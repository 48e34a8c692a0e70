"""The area that is planned when there is no map, or no time for all of it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.errors.limits import MAX_ROAMING_CELLS
from koopman_reach_safe.numerics.arrays import Floats


class Area(NamedTuple):
    """A box of whole metres, so that its cells stay where they are as it grows."""

    low: tuple[float, ...]
    high: tuple[float, ...]

    @classmethod
    def around(cls, points: Floats, room: float) -> Area:
        """Return the box that leaves positions (k, 2) some room, to within half a metre."""
        low, high = np.rint(points.min(axis=0) - room), np.rint(points.max(axis=0) + room)
        return cls(tuple(low.tolist()), tuple(high.tolist()))

    @property
    def sides(self) -> Floats:
        """Its width and its length, in m."""
        return np.subtract(self.high, self.low)

    def joined(self, other: Area) -> Area:
        """Return the box that holds both."""
        return Area(tuple(map(min, self.low, other.low)), tuple(map(max, self.high, other.high)))

    def holds(self, points: Floats, room: float) -> bool:
        """Tell whether it leaves positions (k, 2) some room."""
        return bool((points - room >= self.low).all() and (points + room <= self.high).all())

    def grown(self, by: float, within: Area) -> Area:
        """Return it with more on each side, as far as another reaches."""
        wider = Area.around(np.array(self), by)
        low, high = map(max, wider.low, within.low), map(min, wider.high, within.high)
        return self.joined(Area(tuple(low), tuple(high)))

    def check_size(self, resolution: float) -> None:
        """Refuse it if it is past the limit."""
        (width, length), most = self.sides.tolist(), MAX_ROAMING_CELLS * resolution**2
        if not width * length <= most:
            raise ReachSafeError(
                f'With no map, the way to the goal needs an area of {width:g} × {length:g} m, and '
                f"the limit is {most:,.0f} m². Send a nearer goal, or raise 'resolution'."
            )
