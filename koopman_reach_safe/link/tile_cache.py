"""The tables of one goal, as their tiles come in."""

from dataclasses import replace

import numpy as np

from koopman_reach_safe.files.archive import refusing_damage
from koopman_reach_safe.link.packets import digest_of
from koopman_reach_safe.link.parts import FIRST_TILE
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.policy.tiles import NodeTables, Tiling

# A controller looks so many m and least radii ahead, and at least so many cells.
_AHEAD, _RADII, _CELLS = 3.0, 3.0, 16


def _task_of(policy: Policy) -> object:
    return policy.grid, policy.goal_id, policy.config.goal, policy.frame, policy.actions.tolist()


class TileCache:
    """A tile is that of the last policy to have sent it, and has no way until one has.

    Attributes:
        held: The digest of each tile that has come, by its number as a part.
        count: Of all tiles.
    """

    def __init__(self, policy: Policy) -> None:
        self._task, self._tiling, self._tables = (
            _task_of(policy),
            Tiling(policy.grid),
            policy.tables,
        )
        cells = _CELLS * policy.grid.spacing[0]
        self._reach = max(_AHEAD + _RADII * policy.model.least_radius, cells)
        self._staged: dict[int, tuple[int, NodeTables]] = {}
        self.held: dict[int, int] = {}
        self.count = self._tiling.count

    def serves(self, policy: Policy) -> bool:
        """Tell whether its tiles may stand in for those of a policy, until they come."""
        return _task_of(policy) == self._task

    def behind(self, policy: Policy) -> Policy:
        """Return a policy with these tables. Forget the tiles that were staged for another."""
        self._staged = {}
        return replace(policy, **self._tables._asdict())

    def by_distance(self, position: Vector | None) -> tuple[list[int], list[int]]:
        """Return the parts that a controller there reads, and the rest, both nearest first."""
        if position is None:
            return list(range(FIRST_TILE, FIRST_TILE + self.count)), []
        distances = self._tiling.distances(position)
        parts, near = (FIRST_TILE + np.argsort(distances)).tolist(), (distances < self._reach).sum()
        return parts[:near], parts[near:]

    def stage(self, part: int, data: bytes) -> None:
        """Unpack a tile, which is not yet to be seen."""
        with refusing_damage('The policy message', 'policy'):
            self._staged[part] = digest_of(data), self._tiling.unpacked(data, part - FIRST_TILE)

    def commit(self) -> None:
        """Show all that is staged."""
        while self._staged:
            part, (self.held[part], tile) = self._staged.popitem()
            self._tiling.put(self._tables, part - FIRST_TILE, tile)

    def has_gaps(self, policy: Policy, position: Vector) -> bool:
        """Tell whether a policy has these tables, and lacks a tile near a position."""
        if policy.action is not self._tables.action or len(self.held) == self.count:
            return False
        near = np.flatnonzero(self._tiling.distances(position) < self._reach / 2)
        return any(FIRST_TILE + number not in self.held for number in near.tolist())
