"""The tables of a policy and the figures of its solve, from the LP's dual and primal."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from koopman_reach_safe.lp.flow import Primal
from koopman_reach_safe.lp.program import Program
from koopman_reach_safe.lp.sweeps import Dual
from koopman_reach_safe.notices.errors import ReachSafeError
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints
from koopman_reach_safe.numerics.compiled import kernel, on_both_cores
from koopman_reach_safe.policy.policy import LEAST_ARRIVAL, NO_ACTION

# The columns of `sums`: the LP's objective, the nodes that can arrive, those that are more likely
# to than not, and the `driving_cost` of the latter.
_OBJECTIVE, _ARRIVING, _LIKELY, _DRIVING = range(4)


class Tables(NamedTuple):
    """What a policy keeps for each node, and sums for each cell.

    Attributes:
        density: ρ, (N,).
        cost_to_go: The dual in single precision, (N,).
        sums: (C, 4), with the columns named above.
    """

    density: Floats
    cost_to_go: Floats
    sums: Floats


def tabulate(program: Program, dual: Dual, primal: Primal, earlier: Tables | None) -> Tables:
    """Fill in new tables, or correct earlier ones in place where the flow has touched them."""
    if earlier:
        tables, cells = earlier, np.flatnonzero(primal.touched)
    else:
        density, cost_to_go = (np.empty(program.grid.size, np.float32) for _ in range(2))
        tables = Tables(density, cost_to_go, np.empty((program.cells.size, 4)))
        cells = np.arange(program.cells.size)
    costs = program.cell_cost, program.action_cost, program.final_cost
    solution = dual.action, dual.value, primal.mass, primal.arrival
    problem = program.stencils.duration, costs, float(program.penalty), solution, tables
    on_both_cores(*(partial(_fill, half, *problem) for half in np.array_split(cells, 2)))
    return tables


@kernel
def _fill(
    cells: Ints,
    duration: Floats,
    costs: tuple[Floats, ...],
    penalty: float,
    solution: tuple[Ints, Floats, Floats, Floats],
    tables: Tables,
) -> None:
    cell_cost, action_cost, final_cost = costs
    action, value, mass, arrival = solution
    density, cost_to_go, sums = tables
    size = len(action) // len(cell_cost)
    for cell in cells:
        first_kind = np.uint32(cell * size) % np.uint32(len(duration))
        objective = arriving = likely = driving = 0.0
        for member in range(size):
            node, seconds = np.uint64(cell * size + member), 0.0
            if action[node] == NO_ACTION:
                objective += mass[node] * final_cost[cell]
            else:
                seconds = mass[node] * duration[np.uint64(first_kind + member), action[node]]
                objective += seconds * (cell_cost[cell] + action_cost[action[node]])
            density[node], cost_to_go[node], chance = seconds, value[node], arrival[node]
            arriving, likely = arriving + (chance >= LEAST_ARRIVAL), likely + (chance >= 0.5)
            driving += (chance >= 0.5) * max(value[node] - penalty * (1.0 - chance), 0.0)
        sums[cell, _OBJECTIVE], sums[cell, _ARRIVING] = objective, arriving
        sums[cell, _LIKELY], sums[cell, _DRIVING] = likely, driving


def figures(program: Program, tables: Tables, start_set: Bools | None) -> dict[str, Any]:
    """Return the objective for each state, the share of X₀ that can arrive, and its mean cost."""
    starts = program.free if start_set is None else program.free & start_set
    totals = np.einsum('c,cs->s', starts.astype(float), tables.sums).tolist()
    arriving, likely, driving = totals[_ARRIVING], totals[_LIKELY], totals[_DRIVING]
    if start_set is not None and not arriving:
        raise ReachSafeError(
            "No start in 'start_boxes' can reach the goal: obstacles, or a lack of data, cut them "
            "off. Check the boxes and the goal, or lower 'robot_radius' or 'resolution'."
        )
    return {
        'objective': float(tables.sums[:, _OBJECTIVE].sum()) / max(program.state_count, 1),
        'coverage': arriving / max(int(starts.sum()) * program.cell_size, 1),
        'mean_cost': driving / likely if likely else None,
    }
