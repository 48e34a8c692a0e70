"""The planning grid of any control-affine system: a box of its state space."""

import numpy as np

from koopman_reach_safe.errors.limits import MAX_GRID_NODES, MAX_STENCIL_ENTRIES
from koopman_reach_safe.lp.lattice import Lattice
from koopman_reach_safe.model.field import FieldModel
from koopman_reach_safe.numerics.arrays import Bools, Floats
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.parameters.axes import per_axis, state_corners
from koopman_reach_safe.parameters.config import SolveConfig
from koopman_reach_safe.world.occupancy import OccupancyMap


class FieldLattice(Lattice):
    """Each node is a cell."""

    input_cost = 1.0

    def __init__(self, model: FieldModel) -> None:
        self.model, self.goal_lengths = model, (model.state_count,)
        self.goal_words = f'and a value for each of {model.state_count} states'

    def grid(self, config: SolveConfig, occupancy: OccupancyMap | None) -> Grid:
        """Span the corners that are set, or else the model's RBFs."""
        model = self.model
        low, high = np.array(model.grid.lower), np.array(model.grid.upper)
        wraps = np.array(model.grid.periodic)
        if config.state_min or config.state_max:
            low, high = np.where(wraps, (low, high), state_corners(config, model.state_count))
        cells = np.round((high - low) / config.resolution)
        shape = config.grid_nodes or tuple(max(3, int(count)) for count in cells + ~wraps)
        per_axis(shape, model.state_count, 'grid_nodes', 'state')
        return Grid.spanning(low.tolist(), high.tolist(), shape, np.flatnonzero(wraps).tolist())

    def cells(self, grid: Grid) -> Grid:
        """Return the nodes."""
        return grid

    def miniature(self, config: SolveConfig) -> Grid:
        """Lie anywhere, as one kernel serves any motions."""
        count = self.model.state_count
        return Grid.spanning([0] * count, [1] * count, [4] * count)

    def is_known(self, centres: Floats) -> Bools:
        """Tell where the log had data."""
        basis = self.model.grid
        return np.asarray(basis.contains(centres) & self.model.covered[basis.nearest(centres)])

    def most_nodes(self, action_count: int) -> int:
        """Leave room for the stencils."""
        entries_per_node = action_count * 2 ** (self.model.state_count - 1)
        return min(MAX_GRID_NODES, MAX_STENCIL_ENTRIES // entries_per_node)

    def coarser(self, config: SolveConfig, shape: list[int], step: float) -> str:
        """Name `grid_nodes`, if that is what is set."""
        if config.grid_nodes:
            return f"'grid_nodes' to {[max(3, count - 2) for count in shape]}"
        return super().coarser(config, shape, step)
