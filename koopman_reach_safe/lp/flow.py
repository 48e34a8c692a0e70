"""The LP's primal: h₀ pushed through the chosen actions, and each node's chance of arriving.

The chosen actions form a graph with few cycles. In topological order a node outside them is done
in one visit, and only the strongly connected components need iterating.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from koopman_reach_safe.lp.program import Program
from koopman_reach_safe.lp.sweeps import Dual
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints
from koopman_reach_safe.numerics.compiled import kernel, on_both_cores
from koopman_reach_safe.policy.policy import NO_ACTION

# In units of h₀. Less mass than this is not passed on.
_NEGLIGIBLE = 1e-8
# A bound on the rounds in one cycle, which rounding could otherwise keep from settling.
_MOST_ROUNDS = 100_000
# After this many pushes that leave mass over, a new search is cheaper than more.
_ROUNDS_ON_OLD_ORDERING = 3
_DONE = np.iinfo(np.int32).max

_Ordering = tuple[Ints, Ints]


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
        rows: Each node's row of the stencils, or -1 if it takes no action, (N,).
        ordering: Nodes, receivers first, and the ends of their groups, for this flow or an earlier.
        free: The cells that are sources, (C,).
        touched: The cells in which anything may differ from the flow that this one corrects, (C,).
    """

    mass: Floats
    pending: Floats
    arrival: Floats
    residual: float
    rows: Ints
    ordering: _Ordering
    free: Bools
    touched: Bools

    @classmethod
    def empty(cls, program: Program) -> Primal:
        """Return the flow of no source."""
        size, nowhere = program.grid.size, np.zeros(program.cells.size, bool)
        rows, flows = np.full(size, -1, np.int32), (np.zeros(size), np.zeros(size))
        return cls(
            *flows, np.zeros(size, np.float32), 0.0, rows, (rows[:0], rows[:0]), nowhere, nowhere
        )


class _Graph(NamedTuple):
    rows: Ints
    start: Ints
    offset: Ints
    weight: Floats


def push_flow(program: Program, dual: Dual, earlier: tuple[Primal, Bools] | None = None) -> Primal:
    """Solve the balance equations.

    `earlier` is a flow to correct, which is used up, and the cells in which the actions, the chance
    of arriving or being free may have changed since.
    """
    known, cells = earlier or (Primal.empty(program), program.free | program.target)
    stencils, arrival = program.stencils, known.arrival
    graph = _Graph(known.rows, stencils.start, stencils.offset, stencils.weight)
    flow = _Flow(known.mass, known.pending, cells.copy())
    source = program.free.astype(float) - known.free
    changes = dual.action, source, program.target, stencils.duration
    _redirect(graph, np.flatnonzero(cells), changes, flow, arrival)
    ordering = _components(graph, flow.touched, bool(earlier))
    on_both_cores(partial(_push, graph, *ordering, flow), partial(_pull, graph, *ordering, arrival))
    if earlier:
        ordering, left_over = _carry_downstream(graph, known.ordering, ordering, flow, program.free)
    else:
        left_over = _absorb(graph.rows, flow)
    mass, pending, touched = flow
    return Primal(mass, pending, arrival, left_over, graph.rows, ordering, program.free, touched)


def _carry_downstream(
    graph: _Graph, earlier: _Ordering, local: _Ordering, flow: _Flow, free: Bools
) -> tuple[_Ordering, float]:
    """Push on what a correction sent out of its cells. Return the ordering, and what is left.

    That can reach a third of all nodes but is negligible in most, so a new search would cost more
    than the push. The earlier ordering still serves wherever the actions have stayed.
    """
    for _ in range(_ROUNDS_ON_OLD_ORDERING):
        _push(graph, *earlier, flow)
        _push(graph, *local, flow)
        if (left_over := _absorb(graph.rows, flow)) <= _NEGLIGIBLE:
            return earlier, left_over
    ordering = _components(graph, free | flow.touched, False)
    _push(graph, *ordering, flow)
    return ordering, _absorb(graph.rows, flow)


@kernel
def _absorb(rows: Ints, flow: _Flow) -> float:
    """End what is pending at nodes that take no action. Return the most pending at any other."""
    mass, pending, touched = flow
    most = 0.0
    for node in range(len(rows)):
        if pending[node]:
            if rows[node] >= 0:
                most = max(most, abs(pending[node]))
            else:
                mass[node], pending[node] = mass[node] + pending[node], 0.0
                touched[node // (len(rows) // len(touched))] = True
    return most


@kernel
def _entries(rows: Ints, start: Ints, node: int) -> tuple[Any, Any]:
    row = rows[np.uint32(node)]
    if row < 0:
        return np.uint32(0), np.uint32(0)
    return start[np.uint32(row)], start[np.uint32(row + 1)]


@kernel
def _redirect(
    graph: _Graph,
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
            arrival[at] = target[cell]
            pending[at] += source[cell]
            if row != rows[at] and mass[at]:
                first, last = _entries(rows, start, node)
                for entry in range(first, last):
                    pending[node + offset[entry]] -= weight[entry] * mass[at]
                    touched[(node + offset[entry]) // size] = True
                pending[at] += mass[at]
                mass[at] = 0.0
            rows[at] = row


@kernel
def _components(graph: _Graph, cells: Bools, confined: bool) -> tuple[Ints, Ints]:
    """Run Tarjan's algorithm: nodes reachable from some cells, receivers first, and group ends.

    Within a group too, a node follows its receivers except where an edge closes a cycle. If it is
    `confined`, the search does not leave those cells.
    """
    rows, start, offset, _ = graph
    size = len(rows)
    low = np.zeros(size, np.int32)  # 0 until seen
    order, ends = np.empty(size, np.int32), np.empty(size + 1, np.int32)
    waiting, path = np.empty(size, np.int32), np.empty((size, 4), np.int64)
    seen = placed = groups = waits = depth = ends[0] = 0
    roots, cell_size = np.flatnonzero(cells), size // len(cells)
    cell = member = 0
    while cell < len(roots):
        root, member = roots[cell] * cell_size + member, member + 1
        if member == cell_size:
            cell, member = cell + 1, 0
        if low[np.uint64(root)]:
            continue
        node, entering = root, True
        entry = last = number = 0
        while True:
            if entering:
                seen += 1
                first, end = _entries(rows, start, node)
                entry, last, number, low[node] = int(first), int(end), seen, seen
            least, receiver = low[np.uint64(node)], 0
            while entry < last:
                receiver = node + offset[np.uint64(entry)]
                if low[np.uint64(receiver)]:
                    least = min(least, low[np.uint64(receiver)])
                elif not confined or cells[receiver // cell_size]:
                    break
                entry += 1
            low[np.uint64(node)], entering = least, entry < last
            if entering:
                path[depth, 0], path[depth, 1], path[depth, 2] = node, entry, last
                path[depth, 3], depth, node = number, depth + 1, receiver
                continue
            waiting[waits], waits = node, waits + 1
            if least == number:
                base = waits - 1
                while base and low[waiting[base - 1]] >= number:
                    base -= 1
                for place in range(base, waits):
                    order[placed], low[waiting[place]] = waiting[place], _DONE
                    placed += 1
                waits, groups = base, groups + 1
                ends[groups] = placed
            if not depth:
                break
            depth -= 1
            node, entry = path[depth, 0], path[depth, 1]
            last, number = path[depth, 2], path[depth, 3]
    return order[:placed], ends[: groups + 1]


@kernel
def _push(graph: _Graph, order: Ints, ends: Ints, flow: _Flow) -> None:
    rows, start, offset, weight = graph
    mass, pending, touched = flow
    cells_per_node = len(touched) / len(rows)
    for group in range(len(ends) - 1, 0, -1):
        lowest, beyond = ends[np.uint64(group - 1)], ends[np.uint64(group)]
        for _ in range(_MOST_ROUNDS):
            moved = False
            for place in range(beyond - 1, lowest - 1, -1):
                node = np.uint32(order[np.uint64(place)])
                amount = pending[node]
                if abs(amount) > _NEGLIGIBLE:
                    mass[node], pending[node], moved = mass[node] + amount, 0.0, True
                    touched[np.int64((node + 0.5) * cells_per_node)] = True
                    first, last = _entries(rows, start, order[np.uint64(place)])
                    for entry in range(first, last):
                        pending[np.uint32(node + offset[entry])] += weight[entry] * amount
            if beyond - lowest == 1 or not moved:
                break


@kernel
def _pull(graph: _Graph, order: Ints, ends: Ints, arrival: Floats) -> None:
    rows, start, offset, weight = graph
    for group in range(1, len(ends)):
        for _ in range(_MOST_ROUNDS):
            change = 0.0
            for place in range(ends[group - 1], ends[group]):
                node = order[np.uint64(place)]
                first, last = _entries(rows, start, node)
                if first < last:
                    total = 0.0
                    for entry in range(first, last):
                        total += weight[entry] * arrival[np.uint32(node + offset[entry])]
                    change = max(change, abs(total - arrival[np.uint32(node)]))
                    arrival[np.uint32(node)] = total
            if change < 1e-7 or ends[group] - ends[group - 1] == 1:
                break
