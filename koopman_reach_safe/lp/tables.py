"""The tables of a policy and the figures of its solve, from the LP's dual and primal."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from koopman_reach_safe.lp.flow import Primal
from koopman_reach_safe.lp.markov import Stencils
from koopman_reach_safe.lp.program import Dual, Program
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints
from koopman_reach_safe.numerics.compiled import in_halves, lean_kernel
from koopman_reach_safe.policy.policy import LEAST_ARRIVAL

# The columns of `sums`: the LP's objective, the starts that can arrive, those that are more likely
# to than not, and the `driving_cost` of the latter.
_OBJECTIVE, _ARRIVING, _LIKELY, _DRIVING = range(4)


class Tables(NamedTuple):
    """What a policy keeps for each node, and sums for each line of nodes along the last axis.

    Attributes:
        density: ρ, (N,).
        cost_to_go: The dual in single precision, (N,).
        sums: (lines, 4), with the columns named above.
    """

    density: Floats
    cost_to_go: Floats
    sums: Floats


def tabulate(
    program: Program[Stencils], dual: Dual, primal: Primal, earlier: Tables | None = None
) -> Tables:
    """Fill in new tables, or correct earlier ones in place where the flow has touched them."""
    size, count = program.grid.size, program.grid.size // program.grid.shape[-1]
    if earlier:
        tables, lines = earlier, np.flatnonzero(primal.touched.reshape(count, -1).any(axis=1))
    else:
        density, cost_to_go = (np.empty(size, np.float32) for _ in range(2))
        tables, lines = Tables(density, cost_to_go, np.empty((count, 4))), np.arange(count)
    duration = program.operator.duration
    steps = duration.ravel(), np.tile(program.action_cost, len(duration))
    cells = program.cell_cost, program.target, program.starts
    solution = primal.rows, dual.value, primal.mass, primal.arrival
    fill = partial(_fill, steps, cells, float(program.penalty), solution, tables)
    in_halves(lambda first, last: fill(lines[first:last]), len(lines))
    return tables


@lean_kernel
def _fill(
    steps: tuple[Floats, Floats],
    cells: tuple[Floats, Bools, Bools],
    penalty: float,
    solution: tuple[Ints, Floats, Floats, Floats],
    tables: Tables,
    lines: Ints,
) -> None:
    (duration, action_cost), (cell_cost, target, starts) = steps, cells
    rows, value, mass, arrival = solution
    density, cost_to_go, sums = tables
    length, nodes_are_cells = len(rows) // len(sums), len(cell_cost) == len(rows)
    for line in lines:
        objective = arriving = likely = driving = 0.0
        for member in range(length):
            node, seconds = np.uint64(line * length + member), 0.0
            cell = node if nodes_are_cells else np.uint64(line)
            if rows[node] < 0:
                objective += mass[node] * (value[node] if target[cell] else penalty)
            else:
                seconds = mass[node] * duration[np.uint32(rows[node])]
                objective += seconds * (cell_cost[cell] + action_cost[np.uint32(rows[node])])
            density[node], cost_to_go[node] = seconds, value[node]
            chance = np.float64(arrival[node]) * starts[cell]
            arriving, likely = arriving + (chance >= LEAST_ARRIVAL), likely + (chance >= 0.5)
            driving += (chance >= 0.5) * max(value[node] - penalty * (1.0 - chance), 0.0)
        sums[line, _OBJECTIVE], sums[line, _ARRIVING] = objective, arriving
        sums[line, _LIKELY], sums[line, _DRIVING] = likely, driving


def figures(program: Program[Any], tables: Tables) -> dict[str, Any]:
    """Return the objective for each state, the share of X₀ that can arrive, and its mean cost."""
    objective, arriving, likely, driving = np.einsum('ls->s', tables.sums).tolist()
    return {
        'objective': objective / max(program.state_count, 1),
        'coverage': arriving / max(int(np.count_nonzero(program.starts)) * program.cell_size, 1),
        'mean_cost': driving / likely if likely else None,
    }
