"""The LP's primal: h₀ pushed through the chosen actions, and each node's chance of arriving.

The chosen actions form a graph with few cycles. In topological order a node outside them is done
in one visit, and only the strongly connected components need iterating.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from koopman_reach_safe.core.arrays import Bools, Floats, Ints
from koopman_reach_safe.core.compiled import kernel
from koopman_reach_safe.lp.markov import Stencils
from koopman_reach_safe.lp.program import Program
from koopman_reach_safe.policy.policy import NO_ACTION

_NEGLIGIBLE = 1e-11
_MOST_ROUNDS = 100_000
_DONE = np.iinfo(np.int32).max


@dataclass(frozen=True, eq=False)
class Primal:
    """The flow of a choice of actions.

    Attributes:
        mass: What passes through, or ends in, each node, (N,).
        arrival: The share of a node's mass that reaches the target, (N,).
        residual: The largest imbalance at any node, in units of h₀.
    """

    mass: Floats
    arrival: Floats
    residual: float


def push_flow(
    program: Program, action: Ints, earlier: tuple[Program, Ints, Primal, Bools] | None = None
) -> Primal:
    """Solve the balance equations.

    `earlier` is a like program with its actions and flow, and the cells where anything may have
    changed since. Then only the difference is pushed.
    """
    size = program.cell_size
    pending = np.zeros(program.grid.size)
    if earlier:
        before, old_action, known, cells = earlier
        mass, arrival, residual = known.mass.copy(), known.arrival.copy(), known.residual
        source = program.free.astype(float) - before.free
        _withdraw(program.stencils, old_action, action, mass, pending)
    else:
        mass, arrival, residual = np.zeros(len(pending)), np.zeros(len(pending), np.float32), 0.0
        source, cells = program.free.astype(float), program.free | program.target
    pending.reshape(-1, size)[cells] += source[cells, None]
    arrival.reshape(-1, size)[cells] = program.target[cells, None]
    roots = cells.repeat(size) | (pending != 0)
    order, ends = _components(program.stencils, action, roots)
    left_over = _push(program.stencils, action, order, ends, mass, pending)
    _pull(program.stencils, action, order, ends, arrival)
    return Primal(mass, arrival, residual + left_over)


def density_and_cost(program: Program, action: Ints, primal: Primal) -> tuple[Floats, float]:
    """Return ρ (N,) and the LP's objective."""
    density = np.zeros(program.grid.size, np.float32)
    costs = program.cell_cost, program.action_cost, program.final_cost
    return density, _occupy(program.stencils.duration, action, primal.mass, costs, density)


@kernel
def _entries(stencils: Stencils, node: int, action: int) -> tuple[int, int]:
    if action == NO_ACTION:
        return 0, 0
    kinds, actions = stencils.duration.shape
    row = np.int64(np.uint32(node) % np.uint32(kinds)) * actions + action
    return np.int64(stencils.start[row]), np.int64(stencils.start[row + 1])  # type: ignore[return-value]


@kernel
def _withdraw(stencils: Stencils, old: Ints, new: Ints, mass: Floats, pending: Floats) -> None:
    """Take back what nodes sent on by an action that they no longer take."""
    for node in range(len(old)):
        if old[node] != new[node]:
            first, last = _entries(stencils, node, old[node])
            for entry in range(first, last):
                pending[node + stencils.offset[entry]] -= stencils.weight[entry] * mass[node]
            pending[node] += mass[node]
            mass[node] = 0.0


@kernel
def _components(stencils: Stencils, action: Ints, roots: Bools) -> tuple[Ints, Ints]:
    """Run Tarjan's algorithm: nodes reachable from the roots, receivers first, and group ends."""
    size = len(action)
    low = np.zeros(size, np.int32)  # 0 until seen
    order, ends = np.empty(size, np.int32), np.empty(size + 1, np.int32)
    waiting, path = np.empty(size, np.int32), np.empty((size, 4), np.int32)
    seen = placed = groups = waits = ends[0] = 0
    for root in range(size):
        node, depth = root if roots[root] and not low[root] else -1, 0
        while node >= 0 or depth:
            if node >= 0:
                seen += 1
                first, last = _entries(stencils, node, action[node])
                path[depth, 0], path[depth, 1], path[depth, 2] = node, first, last
                low[node] = path[depth, 3] = seen
                waiting[waits] = node
                depth, waits, node = depth + 1, waits + 1, -1
            top = path[depth - 1, 0]
            while node < 0 and path[depth - 1, 1] < path[depth - 1, 2]:
                receiver = top + stencils.offset[path[depth - 1, 1]]
                if low[receiver]:
                    low[top] = min(low[top], low[receiver])
                    path[depth - 1, 1] += 1
                else:
                    node = receiver
            if node < 0:
                depth -= 1
                if low[top] == path[depth, 3]:
                    base = waits - 1
                    while waiting[base] != top:
                        base -= 1
                    for place in range(waits - 1, base - 1, -1):
                        order[placed], low[waiting[place]] = waiting[place], _DONE
                        placed += 1
                    waits, groups = base, groups + 1
                    ends[groups] = placed
    return order[:placed], ends[: groups + 1]


@kernel
def _push(
    stencils: Stencils, action: Ints, order: Ints, ends: Ints, mass: Floats, pending: Floats
) -> float:
    left_over = 0.0
    for group in range(len(ends) - 1, 0, -1):
        for _ in range(_MOST_ROUNDS):
            for place in range(ends[group] - 1, ends[group - 1] - 1, -1):
                node = order[place]
                amount, pending[node] = pending[node], 0.0
                mass[node] += amount
                first, last = _entries(stencils, node, action[node])
                for entry in range(first, last):
                    pending[node + stencils.offset[entry]] += stencils.weight[entry] * amount
            returned = 0.0
            for place in range(ends[group - 1], ends[group]):
                returned = max(returned, abs(pending[order[place]]))
            if returned <= _NEGLIGIBLE:
                break
        left_over = max(left_over, returned)
    return left_over


@kernel
def _pull(stencils: Stencils, action: Ints, order: Ints, ends: Ints, arrival: Floats) -> None:
    for group in range(1, len(ends)):
        for _ in range(_MOST_ROUNDS):
            change = 0.0
            for place in range(ends[group - 1], ends[group]):
                node = order[place]
                first, last = _entries(stencils, node, action[node])
                if first < last:
                    total = 0.0
                    for entry in range(first, last):
                        total += stencils.weight[entry] * arrival[node + stencils.offset[entry]]
                    change = max(change, abs(total - arrival[node]))
                    arrival[node] = total
            if change < 1e-6 or ends[group] - ends[group - 1] == 1:
                break


@kernel
def _occupy(
    duration: Floats, action: Ints, mass: Floats, costs: tuple[Floats, ...], density: Floats
) -> float:
    cell_cost, action_cost, final_cost = costs
    cell_size = len(action) // len(cell_cost)
    objective = 0.0
    for cell in range(len(cell_cost)):
        first_kind = cell * cell_size % len(duration)
        for member in range(cell_size):
            node = cell * cell_size + member
            if action[node] == NO_ACTION:
                objective += mass[node] * final_cost[cell]
            else:
                seconds = mass[node] * duration[first_kind + member, action[node]]
                density[node] = seconds
                objective += seconds * (cell_cost[cell] + action_cost[action[node]])
    return objective
