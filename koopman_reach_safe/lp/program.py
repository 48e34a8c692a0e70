"""The linear program over densities.

With one flow xₛₐ ≥ 0 for each free node s and vertex action a, so that ρ = Σₐ τₛₐ xₛₐ:

    minimise   Σ xₛₐ τₛₐ (q + map cost + wall cost + Σᵢ weightᵢ |uₐᵢ|) + penalty · (mass lost)
    such that  Σₐ xₛₐ + (mass given up at s) - Σ Pₐ[r, s] xᵣₐ = h₀ = 1   at each free node s.

A slow zone multiplies q by the time that it takes. The target has no balance rows: it is the sink,
and on a route its mass pays the next leg's cost-to-go. Unsafe nodes have no columns. Mass is lost
when it flows into them or is given up, which keeps the LP feasible where there is no way.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar, cast

import numpy as np

from koopman_reach_safe.lp.lattice import Lattice
from koopman_reach_safe.lp.target import mark_target
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.numerics.lanes import aligned
from koopman_reach_safe.parameters.config import SolveConfig
from koopman_reach_safe.policy.tiles import NO_ACTION
from koopman_reach_safe.world.shapes import read_boxes
from koopman_reach_safe.world.world import World

Operator = TypeVar('Operator')
_Other = TypeVar('_Other')


@dataclass(frozen=True, eq=False)
class Program(Generic[Operator]):
    """The LP, without its matrix.

    Nodes that follow each other and share their costs form a cell: all headings of one position
    for a planar model, and a single node for a field model.

    Attributes:
        grid: The planning grid.
        cells: The grid of the C cells.
        operator: The Markov operator, as `Stencils` or as what they are made from.
        free: The cells that have rows and columns, (C,).
        target: The cells of the sink (the paper's Xᵣ), (C,).
        cell_cost: Running cost of each cell, (C,).
        action_cost: Running cost of each action, (A,).
        penalty: Cost of a unit of lost mass.
        start_set: The cells of X₀, (C,), if it is not everywhere.
        terminal_cost: What a unit of mass pays for ending in each of `target_nodes`, or in any.
    """

    grid: Grid
    cells: Grid
    operator: Operator
    free: Bools
    target: Bools
    cell_cost: Floats
    action_cost: Floats
    penalty: float
    start_set: Bools | None = None
    terminal_cost: Floats | float = 0.0

    def with_operator(self, operator: _Other) -> Program[_Other]:
        """Return it with its operator in another form."""
        return replace(cast('Program[_Other]', self), operator=operator)

    @cached_property
    def starts(self) -> Bools:
        """The free cells of X₀, (C,)."""
        return self.free if self.start_set is None else self.free & self.start_set

    @property
    def cell_size(self) -> int:
        """Nodes in a cell."""
        return self.grid.size // self.cells.size

    @cached_property
    def target_nodes(self) -> Ints:
        """The nodes of the target's cells, in rising order."""
        firsts = np.flatnonzero(self.target)[:, None] * self.cell_size
        return np.ravel(firsts + np.arange(self.cell_size))

    @property
    def state_count(self) -> int:
        """Free nodes, which are the LP's rows."""
        return int(np.count_nonzero(self.free)) * self.cell_size


@dataclass(frozen=True, eq=False)
class Dual:
    """The cost-to-go V (N,), an action that attains it (N,), and each cell's residual (C,)."""

    value: Floats
    action: Ints
    residual: Floats

    @classmethod
    def initial(cls, program: Program[Any]) -> Dual:
        """Return the dual in which every node gives up: an upper bound on the optimum."""
        value = aligned(program.grid.size, float)
        value.base[:] = program.penalty  # the lanes of a sweep read a little beyond both ends
        value[program.target_nodes] = program.terminal_cost
        action = np.full(program.grid.size, NO_ACTION, np.uint8)
        return cls(value, action, np.zeros(program.cells.size, np.float32))

    def carried_over(self, earlier: Program[Any], program: Program[Any]) -> tuple[Dual, Bools]:
        """Use it up as the start for a program with the same target. Mark where that differs."""
        changed = program.free != earlier.free
        self.value.reshape(len(changed), -1)[changed] = program.penalty
        self.action.reshape(len(changed), -1)[changed] = NO_ACTION
        repriced = program.free & (program.cell_cost != earlier.cell_cost)
        return Dual(self.value, self.action, self.residual * ~changed), changed | repriced


def start_set(config: SolveConfig, world: World, cells: Grid) -> Bools | None:
    """Mark the cells of X₀, each of which reaches half a spacing beyond its node."""
    if not config.start_boxes:
        return None
    places = cells.leading(world.axes)
    positions, half = places.all_nodes, np.array(places.spacing) / 2
    inside = [
        ((positions + half >= low) & (positions - half <= high)).all(axis=1)
        for low, high in read_boxes(config.start_boxes, world.axes, 'start_boxes')
    ]
    return np.asarray(np.any(inside, axis=0)).repeat(cells.size // places.size)


def zone_delay(
    config: SolveConfig, lattice: Lattice, world: World, cells: Grid, actions: Floats
) -> Floats:
    """Return the seconds (C,) that slow zones add to each. A cell to spare keeps ways off edges."""
    top = lattice.top_speed(actions)
    return world.zone_delay(config, cells.all_nodes, top, 2 * cells.spacing[0])


def build_program(
    config: SolveConfig,
    lattice: Lattice,
    world: World,
    grids: tuple[Grid, Grid],
    operator: Operator,
    actions: Floats,
) -> Program[Operator]:
    """Mark the free cells and the target, and price them. `grids` are of nodes and of cells."""
    grid, cells = grids
    centres = cells.all_nodes
    clearance = world.clearance(centres)
    # So no path of the LP is one that the safety filter would refuse.
    safe = clearance > config.planning_margin(cells.spacing[: world.axes])
    inner = np.zeros(cells.shape, bool)
    inner[tuple(slice(None) if wraps else slice(1, -1) for wraps in cells.periodic)] = True
    safe &= inner.ravel() & lattice.is_known(centres)

    target = mark_target(config, lattice, cells, world, safe)
    cell_cost = world.running_cost(config, centres, clearance, cells.spacing[0])
    if world.speed_mask:
        cell_cost += config.state_cost * zone_delay(config, lattice, world, cells, actions)
    costs = cell_cost, np.abs(actions) @ np.array(config.input_cost), config.penalty
    starts = start_set(config, world, cells)
    return Program(grid, cells, operator, safe & ~target, target, *costs, starts)
