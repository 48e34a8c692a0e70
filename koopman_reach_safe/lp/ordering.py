"""The graph of the chosen actions, and its nodes in topological order."""

from typing import Any, NamedTuple

import numpy as np

from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints
from koopman_reach_safe.numerics.compiled import lean_kernel

_DONE = np.iinfo(np.int32).max


class Graph(NamedTuple):
    """Each node's row of some stencils, or -1 if it takes no action, (N,); and those stencils."""

    rows: Ints
    start: Ints
    offset: Ints
    weight: Floats


class Ordering(NamedTuple):
    """Nodes that take an action, receivers first, and the bounds of strongly connected groups.

    Within a group too, a node follows its receivers except where an edge closes a cycle.
    """

    nodes: Ints
    bounds: Ints


@lean_kernel
def entries_of(rows: Ints, start: Ints, node: Any) -> tuple[Any, Any]:
    """Return where a node's stencil starts and ends."""
    row = rows[np.uint32(node)]
    if row < 0:
        return np.uint32(0), np.uint32(0)
    return start[np.uint32(row)], start[np.uint32(row + 1)]


def ranks(values: Floats, count: int) -> Ints:
    """Deal values into about so many ranks of equal size, from the least up."""
    sample = np.sort(values[:: len(values) // (4 * count) + 1])
    return np.searchsorted(sample[::4], values).astype(np.uint16)


def ordering_from(graph: Graph, cells: Bools, confined: bool) -> Ordering:
    """Order the nodes of some cells, and unless it is `confined`, all that they send to."""
    size = len(graph.rows)
    low, waiting, nodes, bounds = np.empty((4, size + 1), np.int32)
    stacks = low, waiting, np.empty((size, 3), np.int32)
    groups = _search(graph, cells, confined, stacks, Ordering(nodes, bounds))
    return Ordering(nodes[: bounds[groups]], bounds[: groups + 1])


@lean_kernel
def _search(
    graph: Graph, cells: Bools, confined: bool, stacks: tuple[Ints, Ints, Ints], found: Ordering
) -> int:
    """Run Tarjan's algorithm, and return the number of groups."""
    rows, start, offset, _ = graph
    (low, waiting, path), (order, bounds) = stacks, found
    cell_size = len(rows) // len(cells)
    for cell in range(len(cells)):
        is_barred = confined and not cells[cell]
        for node in range(cell * cell_size, (cell + 1) * cell_size):
            low[np.uint64(node)] = _DONE * (is_barred | (rows[np.uint64(node)] < 0))  # 0: unseen
    seen = placed = groups = waits = depth = bounds[0] = 0
    cell, member = -1, cell_size - 1
    for root in range(len(rows)):
        cell, member = (cell + 1, 0) if member == cell_size - 1 else (cell, member + 1)
        if not cells[np.uint64(cell)] or low[root]:
            continue
        node, entering = root, True
        entry = last = number = 0
        while True:
            first, end = entries_of(rows, start, node)
            last = int(end)
            if entering:
                seen += 1
                entry, number, low[np.uint64(node)] = int(first), seen, seen
            least, receiver = low[np.uint64(node)], 0
            while entry < last:
                receiver = node + offset[np.uint64(entry)]
                if not low[np.uint64(receiver)]:
                    break
                least = min(least, low[np.uint64(receiver)])
                entry += 1
            low[np.uint64(node)], entering = least, entry < last
            if entering:
                top = np.uint64(depth)
                path[top, 0], path[top, 1], path[top, 2] = node, entry, number
                depth, node = depth + 1, receiver
                continue
            if least < number:
                waiting[np.uint64(waits)], waits = node, waits + 1
            else:
                base = waits
                while base and low[waiting[base - 1]] >= number:
                    base -= 1
                for place in range(base, waits):
                    order[placed], low[waiting[place]] = waiting[place], _DONE
                    placed += 1
                order[np.uint64(placed)], low[np.uint64(node)] = node, _DONE
                waits, groups, placed = base, groups + 1, placed + 1
                bounds[np.uint64(groups)] = placed
            if not depth:
                break
            depth -= 1
            top = np.uint64(depth)
            node, entry, number = path[top, 0], path[top, 1], path[top, 2]
    return groups
