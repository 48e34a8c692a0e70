"""Legs that stand where people walk. A body reaches beyond them, where a post does not."""

from collections import deque

import numpy as np

from koopman_reach_safe.geometry.pose import placed
from koopman_reach_safe.numerics.arrays import Bools, Places, Vector
from koopman_reach_safe.sensing.cluster_shapes import clusters_of, to_middles
from koopman_reach_safe.sensing.memory import has_neighbours
from koopman_reach_safe.sensing.observation import Observation
from koopman_reach_safe.sensing.view import NOWHERE

# In m. A narrower cluster may be a person, if a mover has lately been within the second.
_BODY, _COMPANY = 0.6, 6.0
# In s. The movers' places are noted this often, and kept for this long.
_EVERY, _LATELY = 2.0, 10.0


class Bystanders:
    """Finds them in each sensor's newest observation."""

    def __init__(self) -> None:
        self._company: deque[tuple[float, Places]] = deque()
        self._found: dict[str, Places] = {}

    @property
    def places(self) -> Places:
        """Their middles."""
        return np.concatenate([NOWHERE, *self._found.values()])

    def note_movers(self, time: float, places: Places) -> None:
        """Take in where the movers are."""
        company = self._company
        while company and abs(time - company[0][0]) > _LATELY:
            company.popleft()
        if len(company) > 1 and company[-1][0] - company[-2][0] < _EVERY and len(places):
            company.pop()  # the newest are always there
        if len(places):
            company.append((time, places))

    def take(self, sensor: str, pose: Vector, observation: Observation, is_still: Bools) -> None:
        """Take in an observation, and which of its hits stand and are not on the map."""
        self._found[sensor] = NOWHERE
        if self._company and is_still.any():
            numbers = observation.clusters.numbers[is_still]
            _, means, widths = clusters_of(numbers, observation.hits[is_still])
            offsets = to_middles(means, widths, observation.origin)
            middles = placed(pose, (means + offsets)[widths < _BODY])
            company = np.concatenate([places for _, places in self._company])
            self._found[sensor] = middles[has_neighbours(middles, company, _COMPANY)]
