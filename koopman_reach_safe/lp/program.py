"""The linear program over densities.

With one flow xₛₐ ≥ 0 for each free node s and vertex action a, so that ρ = Σₐ τₛₐ xₛₐ:

    minimise   Σ xₛₐ τₛₐ (q + map cost + wall cost + Σᵢ weightᵢ |uₐᵢ|) + penalty · (mass lost)
    such that  Σₐ xₛₐ + (mass given up at s) - Σ Pₐ[r, s] xᵣₐ = h₀ = 1   at each free node s.

The target has no balance rows: it is the sink. Unsafe nodes have no columns. Mass is lost when it
flows into them or is given up, which keeps the LP feasible where the goal cannot be reached.
"""

from dataclasses import dataclass

import numpy as np

from koopman_reach_safe.lp.lattice import Lattice
from koopman_reach_safe.lp.markov import Stencils
from koopman_reach_safe.lp.target import mark_target
from koopman_reach_safe.numerics.arrays import Bools, Floats
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.parameters.config import SolveConfig
from koopman_reach_safe.world.world import World


@dataclass(frozen=True, eq=False)
class Program:
    """The LP, without its matrix.

    Nodes that follow each other and share their costs form a cell: all headings of one position
    for a planar model, and a single node for a field model.

    Attributes:
        grid: The planning grid.
        cells: The grid of the C cells.
        stencils: The Markov operator.
        free: The cells that have rows and columns, (C,).
        target: The cells of the sink (the paper's Xᵣ), (C,).
        cell_cost: Running cost of each cell, (C,).
        action_cost: Running cost of each action, (A,).
        penalty: Cost of a unit of lost mass.
    """

    grid: Grid
    cells: Grid
    stencils: Stencils
    free: Bools
    target: Bools
    cell_cost: Floats
    action_cost: Floats
    penalty: float

    @property
    def cell_size(self) -> int:
        """Nodes in a cell."""
        return self.grid.size // self.cells.size

    @property
    def final_cost(self) -> Floats:
        """What a unit of mass pays for ending in each cell, (C,)."""
        return np.where(self.target, 0.0, self.penalty)

    @property
    def state_count(self) -> int:
        """Free nodes, which are the LP's rows."""
        return int(np.count_nonzero(self.free)) * self.cell_size


def build_program(
    config: SolveConfig,
    lattice: Lattice,
    world: World,
    grids: tuple[Grid, Grid],
    stencils: Stencils,
    actions: Floats,
) -> Program:
    """Mark the free cells and the target, and price them. `grids` are of nodes and of cells."""
    grid, cells = grids
    centres = cells.all_nodes
    clearance = world.clearance(centres)
    # So no path of the LP is one that the guard would refuse.
    safe = clearance > config.planning_margin(cells.spacing[: world.axes])
    inner = np.zeros(cells.shape, bool)
    inner[tuple(slice(None) if wraps else slice(1, -1) for wraps in cells.periodic)] = True
    safe &= inner.ravel() & lattice.is_known(centres)

    target = mark_target(config, lattice, cells, world, safe)
    cell_cost = world.running_cost(config, centres, clearance, cells.spacing[0])
    action_cost = np.abs(actions) @ np.array(config.input_cost)
    return Program(
        grid, cells, stencils, safe & ~target, target, cell_cost, action_cost, config.penalty
    )
