"""What a site's one-way lanes do to a policy."""

import numpy as np

from koopman_reach_safe.numerics.arrays import Bools, Vector, as_places
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.policy.views import reachable_view
from koopman_reach_safe.world.lanes import LANE_MARGIN, Lane


class CutOff:
    """The positions that obstacles alone would join to the goal, and that have no way there.

    Attributes:
        share: Their number, over that of all which obstacles leave joined.
    """

    def __init__(self, policy: Policy) -> None:
        from scipy import ndimage

        self._policy, self._cells = policy, policy.grid.leading(2)
        world, positions = policy.world, self._cells.all_nodes
        half_width = world.outline.discs[:, 2].max() if world.outline else world.radius
        needed = half_width + policy.config.planning_margin(self._cells.spacing)
        fits = (world.distances(positions) > needed).reshape(self._cells.shape)
        self._has_way = has_way = reachable_view(policy).T
        joined = ndimage.binary_propagation(has_way, mask=fits | has_way)
        self._regions = ndimage.label(joined & ~has_way)[0]
        self._places = as_places(positions).reshape(self._cells.shape)
        self.share = float((self._regions[joined] > 0).mean())

    def _lanes_into(self, region: Bools) -> list[Lane]:
        """Return the lanes that begin where there is a way, and end in a region that has none."""
        found = []
        for lane in self._policy.world.lanes:
            is_near = lane.beyond(self._places) < 2 * LANE_MARGIN
            if (is_near & self._has_way).any() and (is_near & region).any():
                found.append(lane)
        return found

    def lanes(self, position: Vector = ()) -> str:
        """Name the lanes that cut off a position, or else the largest region. It is '' for none."""
        if position:
            label = self._regions.ravel()[self._cells.nearest(np.array([position[:2]]))[0]]
        else:
            label = np.bincount(self._regions.ravel(), self._regions.ravel() > 0).argmax()
        lanes = self._lanes_into(self._regions == label) if label else []
        return ' and '.join(lane.name for lane in lanes)


def barring_lanes(policy: Policy, position: Vector = ()) -> str:
    """Name the lanes that leave no way from a position, or from anywhere. It is '' for none."""
    return CutOff(policy).lanes(position) if policy.world.lanes else ''
