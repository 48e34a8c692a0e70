"""Sweeps over the nodes of any control-affine system.

Its stencils would take 100 bytes for each node and action, so a visit makes them from f and g,
with an action in each lane.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from koopman_reach_safe.errors.limits import MAX_DIMENSIONS
from koopman_reach_safe.lp.markov import ROUNDING, Stencils, stencils_from_rates
from koopman_reach_safe.lp.program import Dual, Program
from koopman_reach_safe.lp.sweeps import LAST_RING, RINGS_IN_A_CELL, TOLERANCE, Board, Sweeper
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints
from koopman_reach_safe.numerics.compiled import inlined, lean_kernel
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.numerics.lanes import WIDTH, bits, least, load, lowest_bit, spread, where
from koopman_reach_safe.policy.tiles import NO_ACTION


class Motions(NamedTuple):
    """What the Markov operator is made from, with four axes, of which the grid has the last.

    Attributes:
        rates: f and then each g, in cells a second, (N, 1 + m, 4).
        inputs: 1 and then the inputs of each action, (1 + m, A), and zeros up to whole strips.
        steps: The differences in number to the neighbours below and above, (N, 4, 2).
        shortest: No step takes fewer seconds.
    """

    rates: Floats
    inputs: Floats
    steps: Ints
    shortest: float

    @classmethod
    def of(cls, grid: Grid, fields: Floats, actions: Floats) -> Motions:
        """Take [f, g] at the nodes, (N, n, 1 + m)."""
        rates = np.zeros((grid.size, fields.shape[2], MAX_DIMENSIONS))
        np.divide(fields.swapaxes(1, 2), grid.spacing, out=rates[..., -grid.ndim :])
        steps = np.zeros((*grid.shape, MAX_DIMENSIONS, 2), np.int32)
        for axis, (count, stride) in enumerate(zip(grid.shape, grid.strides, strict=True)):
            index = np.arange(count).reshape(-1, *[1] * (grid.ndim - axis))
            steps[..., axis - grid.ndim, :] = (np.add(index, (-1, 1)) % count - index) * stride
        inputs = np.pad(
            np.vstack([np.ones(len(actions)), actions.T]), ((0, 0), (0, -len(actions) % WIDTH))
        )
        flat = rates.reshape(grid.shape[0], -1)  # long rows are quicker to reduce
        most = np.maximum(flat.max(axis=0), -flat.min(axis=0)).reshape(-1, *rates.shape[1:])
        fastest = float((np.abs(inputs.T) @ most.max(axis=0)).max())
        return cls(
            rates,
            np.ascontiguousarray(inputs),
            steps.reshape(grid.size, -1, 2),
            1 / max(fastest, 1.0),
        )

    def stencils(self, grid: Grid, taken: Ints) -> Stencils:
        """Write out those of some actions of each node, (N, k). `NO_ACTION` does not move."""
        inputs = np.pad(self.inputs.T, ((0, NO_ACTION + 1), (0, 0)))[: NO_ACTION + 1]
        return stencils_from_rates(grid, inputs[taken] @ self.rates[..., -grid.ndim :])


class FieldSweeper(Sweeper[Motions]):
    """Visits a node at a time."""

    def __init__(self, program: Program[Motions], dual: Dual, stale: Bools) -> None:
        super().__init__(program, dual, stale, program.operator.shortest)
        costs = program.action_cost
        self.board = self.board._replace(action_cost=np.pad(costs, (0, -len(costs) % WIDTH)))

    def _rings(self) -> Ints:
        """Take the straight line."""
        cells, targets = self.program.cells, np.flatnonzero(self.program.target)
        away = cells.difference(cells.all_nodes, cells.all_nodes[targets[len(targets) // 2]])
        rings = RINGS_IN_A_CELL * np.linalg.norm(away / cells.spacing, axis=1)
        return np.asarray(rings.clip(max=LAST_RING), np.uint16)

    def _visit(self, cells: Ints) -> int:
        return _sweep_nodes(cells, self.program.operator, self.board)


@inlined
def _size(rate: Any) -> Any:
    return where(rate < 0, 0 - rate, rate)


@inlined
def _larger(first: Any, second: Any) -> Any:
    return where(first < second, second, first)


@inlined
def _shares(cells: Any) -> Any:
    """Return the shares of the node below, the node itself and that above, after a step."""
    return where(cells < 0, 0 - cells, 0.0), 1 - _size(cells), where(cells > 0, cells, 0.0)


@inlined
def _on_a_line(value: Floats, node: int, down: int, up: int, shares: Any) -> Any:
    below, above = value[np.uint64(node + down)], value[np.uint64(node + up)]
    return shares[0] * below + shares[1] * value[np.uint64(node)] + shares[2] * above


@inlined
def _in_a_plane(value: Floats, node: int, steps: Ints, across: Any, along: Any) -> Any:
    """Interpolate the cost-to-go over the last two axes."""
    down, up = steps[3, 0], steps[3, 1]
    total = across[1] * _on_a_line(value, node, down, up, along)
    total = total + across[0] * _on_a_line(value, node + steps[2, 0], down, up, along)
    return total + across[2] * _on_a_line(value, node + steps[2, 1], down, up, along)


@lean_kernel
def _sweep_nodes(order: Ints, motions: Motions, board: Board) -> int:
    """Take Bellman's minimum at the stale nodes among `order`. Return how many there were."""
    rates, inputs, all_steps, _ = motions
    value, stale, visits = board.value, board.stale, 0
    for number in order:
        node = np.uint64(number)
        if not stale[node]:
            continue
        stale[node], board.visited[node], visits = False, True, visits + 1
        best, best_action, steps = board.penalty, NO_ACTION, all_steps[node]
        for first in range(0, len(board.action_cost), WIDTH):
            a = b = c = d = spread(0.0)
            for column in range(len(inputs)):
                size = load(inputs[column], first)
                a, b = a + size * rates[node, column, 0], b + size * rates[node, column, 1]
                c, d = c + size * rates[node, column, 2], d + size * rates[node, column, 3]
            fastest = _larger(_larger(_size(a), _size(b)), _larger(_size(c), _size(d)))
            duration = 1 / fastest
            outer, inner = _shares(a * duration), _shares(b * duration)
            across, along = _shares(c * duration), _shares(d * duration)
            total = duration * (load(board.action_cost, first) + board.cell_cost[node])
            for i in range(3 if steps[0, 0] else 1):
                for j in range(3 if steps[1, 0] else 1):
                    at = number + (steps[0, i - 1] if i else 0) + (steps[1, j - 1] if j else 0)
                    share = outer[0] if i == 1 else outer[2] if i else outer[1]
                    share = share * (inner[0] if j == 1 else inner[2] if j else inner[1])
                    total = total + share * _in_a_plane(value, at, steps, across, along)
            total = where(fastest > ROUNDING, total, np.inf)
            lowest = least(total)
            if lowest < best:
                best, best_action = lowest, first + lowest_bit(~bits(total > lowest))
        board.chosen[node], gap = best_action, abs(best - value[node])
        if gap > min(TOLERANCE * best, board.slack):
            value[node], gap = best, 0.0
            for step in board.neighbours:
                stale[np.uint64(number + step)] = True
        board.residual[node] = gap / best
    return visits
