"""The LP written out in full."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from koopman_reach_safe.lp.markov import Stencils
from koopman_reach_safe.lp.program import Dual, Program
from koopman_reach_safe.numerics.arrays import Floats, Ints
from koopman_reach_safe.numerics.compiled import kernel


@dataclass(frozen=True, eq=False)
class Matrix:
    """The balance rows by columns (`start`, `row`, `entry`), and each column's cost.

    Free node number r of `nodes` has the columns `r * (A + 1) + a`. The last gives up, and so
    does that of an action that does not move.
    """

    nodes: Ints
    cost: Floats
    start: Ints
    row: Ints
    entry: Floats


def write_out(program: Program[Stencils]) -> Matrix:
    """Build the matrix that the stencils stand for."""
    nodes = np.flatnonzero(program.free.repeat(program.cell_size))
    row_of = np.full(program.grid.size, -1, np.int32)
    row_of[nodes] = np.arange(len(nodes))
    columns = len(nodes) * (len(program.action_cost) + 1)
    cost, start = np.empty(columns), np.zeros(columns + 1, np.int32)
    row = np.empty(columns * (1 + 2 ** (program.grid.ndim - 1)), np.int32)
    entry = np.empty(len(row))
    costs = program.cell_cost, program.action_cost, Dual.initial(program).value
    _fill(program.operator, nodes, row_of, costs, program.penalty, (cost, start, row, entry))
    return Matrix(nodes, cost, start, row[: start[-1]], entry[: start[-1]])


@kernel
def _fill(
    stencils: Stencils,
    nodes: Ints,
    row_of: Ints,
    costs: tuple[Floats, ...],
    penalty: float,
    matrix: tuple[Floats, Ints, Ints, Floats],
) -> None:
    cell_cost, action_cost, final_cost = costs
    cost, start, row, entry = matrix
    kinds, actions = stencils.duration.shape
    cell_size = len(row_of) // len(cell_cost)
    column = end = 0
    for node in nodes:
        for action in range(actions + 1):
            row[end], entry[end], cost[column] = row_of[node], 1.0, penalty
            end += 1
            if action < actions and stencils.duration[node % kinds, action]:
                rate = cell_cost[node // cell_size] + action_cost[action]
                cost[column] = stencils.duration[node % kinds, action] * rate
                stencil = node % kinds * actions + action
                for place in range(stencils.start[stencil], stencils.start[stencil + 1]):
                    receiver, share = node + stencils.offset[place], stencils.weight[place]
                    if row_of[receiver] < 0:
                        cost[column] += share * final_cost[receiver]
                    else:
                        row[end], entry[end] = row_of[receiver], -share
                        end += 1
            column += 1
            start[column] = end
