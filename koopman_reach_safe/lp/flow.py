"""The LP's primal: h₀ pushed through the chosen actions, and each node's chance of arriving.

The chosen actions form a graph with few cycles. In topological order a node outside them is done
in one visit, and only the strongly connected groups need iterating.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.lp.markov import Stencils
from koopman_reach_safe.lp.ordering import Graph, Ordering, entries_of, ordering_from
from koopman_reach_safe.lp.program import Dual, Program
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints
from koopman_reach_safe.numerics.compiled import in_halves, lean_kernel, on_both_cores
from koopman_reach_safe.numerics.lanes import prefetch
from koopman_reach_safe.policy.tiles import NO_ACTION

# In units of h₀. Less mass than this is not passed on.
_NEGLIGIBLE = 1e-8
# A bound on the rounds in one cycle, which rounding could otherwise keep from settling.
_MOST_ROUNDS = 100_000
# After this many pushes that leave mass over, a new search is cheaper than more.
_ROUNDS_ON_OLD_ORDERING = 3
# The cells from which the median cost-to-go is estimated.
_SAMPLE = 1000
# A node is fetched so many places before its turn.
_AHEAD = 16


class _Flow(NamedTuple):
    mass: Floats
    pending: Floats
    touched: Bools


@dataclass(frozen=True, eq=False)
class Primal:
    """The flow of a choice of actions.

    Attributes:
        mass: What passes through, or ends in, each node, (N,).
        pending: What is left to be added to that and passed on, all of it negligible, (N,).
        arrival: The share of a node's mass that reaches the target, (N,).
        residual: The largest imbalance at any node, in units of h₀.
        rows: As in `Graph`.
        orderings: Those to push along, one after another, for this flow or an earlier.
        free: The cells that are sources, (C,).
        touched: The cells in which anything may differ from the flow that this one corrects, (C,).
    """

    mass: Floats
    pending: Floats
    arrival: Floats
    residual: float
    rows: Ints
    orderings: list[Ordering]
    free: Bools
    touched: Bools


def push_flow(program: Program[Stencils], dual: Dual) -> Primal:
    """Solve the balance equations.

    One thread orders the half that is nearer to the target, with all that it sends to, and one the
    rest. Mass is then pushed through the far half first, and the chance of arriving the other way.
    """
    size, free, stencils = program.grid.size, program.free, program.operator
    graph = Graph(np.empty(size, np.int32), *stencils[1:])
    flow, arrival = (
        _Flow(np.empty(size), np.empty(size), np.ones(1, bool)),
        np.empty(size, np.float32),
    )
    choice = dual.action, free, program.target, stencils.duration
    in_halves(partial(_set_out, graph, choice, flow, arrival), len(free))
    values, every = dual.value[:: program.cell_size], len(free) // _SAMPLE + 1
    is_far = values > np.median(np.append(values[::every][free[::every]], 0))

    def begin(cells: Bools, are_far: bool) -> Ordering:
        ordering = ordering_from(graph, cells, are_far)
        if are_far:
            _push(graph, ordering, flow)
        else:
            _pull(graph, ordering, arrival)
        return ordering

    far, near = on_both_cores(partial(begin, is_far, True), partial(begin, ~is_far, False))
    on_both_cores(partial(_push, graph, near, flow), partial(_pull, graph, far, arrival))
    halves = slice(size // 2), slice(size // 2, size)
    ends = (
        partial(_absorb, graph.rows[x], _Flow(flow.mass[x], flow.pending[x], flow.touched))
        for x in halves
    )
    left_over, everywhere = max(on_both_cores(*ends)), np.ones(len(free), bool)
    return Primal(*flow[:2], arrival, left_over, graph.rows, [far, near], free, everywhere)


def correct_flow(program: Program[Stencils], dual: Dual, known: Primal, cells: Bools) -> Primal:
    """Do so from an earlier flow, which is used up.

    `cells` are those in which the actions, the chance of arriving or being free may have changed.
    """
    stencils, arrival, free = program.operator, known.arrival, program.free
    graph, flow = Graph(known.rows, *stencils[1:]), _Flow(known.mass, known.pending, cells.copy())
    changes = dual.action, free.astype(float) - known.free, program.target, stencils.duration
    _redirect(graph, np.flatnonzero(cells), changes, flow, arrival)
    local = ordering_from(graph, flow.touched, True)
    on_both_cores(partial(_push, graph, local, flow), partial(_pull, graph, local, arrival))
    orderings, left_over = _carry_downstream(graph, known.orderings, local, flow, free)
    return Primal(*flow[:2], arrival, left_over, graph.rows, orderings, free, flow.touched)


def _carry_downstream(
    graph: Graph, earlier: list[Ordering], local: Ordering, flow: _Flow, free: Bools
) -> tuple[list[Ordering], float]:
    """Push on what a correction sent out of its cells. Return the orderings, and what is left.

    That can reach a third of all nodes but is negligible in most, so a new search would cost more
    than the push. The earlier orderings still serve wherever the actions have stayed.
    """
    for _ in range(_ROUNDS_ON_OLD_ORDERING):
        for ordering in (*earlier, local):
            _push(graph, ordering, flow)
        if (left_over := _absorb(graph.rows, flow)) <= _NEGLIGIBLE:
            return earlier, left_over
    ordering = ordering_from(graph, free | flow.touched, False)
    _push(graph, ordering, flow)
    return [ordering], _absorb(graph.rows, flow)


@lean_kernel
def _absorb(rows: Ints, flow: _Flow) -> float:
    """End what is pending at nodes that take no action. Return the most pending at any other."""
    mass, pending, touched = flow
    most = 0.0
    for node in range(len(rows)):
        if rows[node] >= 0:
            most = max(most, abs(pending[node]))
        elif pending[node]:
            mass[node], pending[node] = mass[node] + pending[node], 0.0
            touched[node // (len(rows) // len(touched))] = True
    return most


@lean_kernel
def _set_out(
    graph: Graph,
    choice: tuple[Ints, Bools, Bools, Floats],
    flow: _Flow,
    arrival: Floats,
    first_cell: int,
    last_cell: int,
) -> None:
    """Take up the actions and the sources of some cells, where no mass has been yet."""
    (action, free, target, duration), (mass, pending, _), rows = choice, flow, graph.rows
    (kinds, actions), size = duration.shape, len(rows) // len(free)
    kind = first_cell * size % kinds
    for cell in range(first_cell, last_cell):
        is_free, is_target = free[np.uint64(cell)], target[np.uint64(cell)]
        for member in range(size):
            node = np.uint64(cell * size + member)
            acts = action[node] != NO_ACTION
            rows[node] = kind * actions + action[node] if acts else -1
            mass[node], pending[node], arrival[node] = 0.0, is_free, is_target | acts
            kind = kind + 1 if kind + 1 < kinds else 0


@lean_kernel
def _redirect(
    graph: Graph,
    cells: Ints,
    changes: tuple[Ints, Floats, Bools, Floats],
    flow: _Flow,
    arrival: Floats,
) -> None:
    """Take up the new actions and sources, and take back what was sent by the old actions."""
    rows, start, offset, weight = graph
    action, source, target, duration = changes
    mass, pending, touched = flow
    size = len(rows) // len(touched)
    for cell in cells:
        first_kind = np.uint32(cell * size) % np.uint32(len(duration))
        for member in range(size):
            node = cell * size + member
            at, row = np.uint64(node), (first_kind + member) * duration.shape[1]
            row = -1 if action[at] == NO_ACTION else row + action[at]
            arrival[at] = target[cell] | (row >= 0)
            pending[at] += source[cell]
            if row != rows[at] and mass[at]:
                first, last = entries_of(rows, start, node)
                for entry in range(first, last):
                    pending[node + offset[entry]] -= weight[entry] * mass[at]
                    touched[(node + offset[entry]) // size] = True
                pending[at] += mass[at]
                mass[at] = 0.0
            rows[at] = row


@lean_kernel
def _push(graph: Graph, ordering: Ordering, flow: _Flow) -> None:
    rows, start, offset, weight = graph
    (order, bounds), (mass, pending, touched) = ordering, flow
    cells_per_node = len(touched) / len(rows)
    for group in range(len(bounds) - 1, 0, -1):
        lowest, beyond = bounds[np.uint64(group - 1)], bounds[np.uint64(group)]
        for _ in range(_MOST_ROUNDS):
            moved = False
            for place in range(beyond - 1, lowest - 1, -1):
                node, soon = (
                    np.uint32(order[np.uint64(place)]),
                    order[np.uint64(max(place - _AHEAD, 0))],
                )
                prefetch(pending, soon)
                prefetch(mass, soon)
                prefetch(rows, soon)
                amount = pending[node]
                if abs(amount) > _NEGLIGIBLE:
                    mass[node], pending[node], moved = mass[node] + amount, 0.0, True
                    touched[np.uint32((node + 0.5) * cells_per_node)] = True
                    first, last = entries_of(rows, start, node)
                    for entry in range(first, last):
                        pending[np.uint32(node + offset[entry])] += weight[entry] * amount
            if beyond - lowest == 1 or not moved:
                break


@lean_kernel
def _pull(graph: Graph, ordering: Ordering, arrival: Floats) -> None:
    """Lower the chances from 1, which most of them are."""
    (rows, start, offset, weight), (order, bounds) = graph, ordering
    for group in range(len(bounds) - 1):
        lowest, beyond = bounds[np.uint64(group)], bounds[np.uint64(group + 1)]
        for _ in range(_MOST_ROUNDS):
            change = 0.0
            for place in range(lowest, beyond):
                node, total = np.uint32(order[np.uint64(place)]), 0.0
                soon = order[np.uint64(min(place + _AHEAD, len(order) - 1))]
                prefetch(arrival, soon)
                prefetch(rows, soon)
                first, last = entries_of(rows, start, node)
                for entry in range(first, last):
                    total += weight[entry] * arrival[np.uint32(node + offset[entry])]
                change = max(change, abs(total - arrival[node]))
                arrival[node] = total
            if change < 1e-7 or beyond - lowest == 1:
                break
