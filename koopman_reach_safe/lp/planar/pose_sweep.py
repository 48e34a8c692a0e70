"""Sweeps on the dual of the LP over poses, eight nodes at a time.

Nodes are laid out by x, heading and y. A line is all of one x and heading, and a strip is `WIDTH`
nodes of a line: they share their stencils, so one vector instruction serves them all. A strip is
stale once a receiver has changed, and is visited when the front has risen to that one's cost-to-go.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from koopman_reach_safe.lp.markov import Stencils
from koopman_reach_safe.lp.planar.pose_operator import CORNERS, LEAST_KEPT, Rules, by_corner
from koopman_reach_safe.lp.program import Dual, Program
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints
from koopman_reach_safe.numerics.compiled import in_halves, inlined, lean_kernel, on_both_cores
from koopman_reach_safe.numerics.lanes import (
    WIDTH,
    aligned,
    bits,
    least,
    load,
    lowest_bit,
    prefetch,
    spread,
    store,
    unflagged,
    where,
)
from koopman_reach_safe.policy.tiles import NO_ACTION
from koopman_reach_safe.progress_bar import progress_bar

# No dual constraint is violated by more than these shares of the cost-to-go and of the cheapest
# step. A car that misses the target goes round again, so each further digit would cost a sweep.
_TOLERANCE, _SLACK = 1e-4, 1e-2
# The front rises by so many of the cheapest steps in a round, so that errors die behind it.
_BAND = 3.0
# A round also looks at every strip. With fewer visits than that is worth, the front rises faster.
_LOOKS_IN_A_VISIT, _MOST_HASTE = 300, 64.0
# The visits in a round that repay waking the second thread.
_WORTH_A_THREAD = 1000
# A value of 0 marks a node with no way, which then adds nothing to a sum. So the target has this.
_AT_TARGET = 1e-100
# The key of a strip with no free node.
_CLOSED = -1.0
# In x. Most steps end within so many columns.
_USUAL_REACH = 2


class _Actions(NamedTuple):
    """Stencils (H, A, `CORNERS`) and their τ (H, A), costs and `Rules` (A,), and the limits."""

    offset: Ints
    weight: Floats
    duration: Floats
    cost: Floats
    drive: Floats
    hold_up: float
    penalty: float
    slack: float


class _Nodes(NamedTuple):
    """The cost-to-go, the running cost and `Rules` of each, flattened from padded (X, H, Y).

    The cost is 0 if a node is not free. Where no rule applies anywhere, `rules_step` is 0 and not
    1, so that one strip of zeros serves all.
    """

    value: Floats
    cost: Floats
    climb: Floats
    barred: Ints
    rules_step: int


class _Stale(NamedTuple):
    """What is to be visited, and when.

    Attributes:
        strips: The front from which each is due, or infinity if it is not stale, (X, H, strips).
        senders: The offsets of the strips that send to a strip.
        firsts: Where each heading's senders start, (H + 1,).
    """

    strips: Floats
    senders: Ints
    firsts: Ints


@lean_kernel
def _lay_out(given: tuple[Any, ...], nodes: _Nodes, strips: Floats, first: int, last: int) -> None:
    """Fill in some x from tables (X, Y, H), and close the strips that have no free node."""
    free, target, cost, climb, barred = given
    (columns, rows, headings), in_a_line = free.shape, strips.shape[2]
    for x in range(first, last):
        for heading in range(headings):
            for strip in range(in_a_line):
                due = _CLOSED
                for y in range(strip * WIDTH, (strip + 1) * WIDTH):
                    number = ((x * headings + heading) * in_a_line) * WIDTH + y
                    node, rule = np.uint64(number), np.uint64(number * nodes.rules_step)
                    nodes.value[node] = nodes.cost[node] = 0.0
                    if not (0 < x <= columns and y < rows):
                        continue
                    at = np.uint64(x - 1), np.uint64(y), heading
                    if free[at]:
                        nodes.cost[node], due = cost[at], np.inf
                        if nodes.rules_step:
                            nodes.climb[rule], nodes.barred[rule] = climb[at], barred[at]
                    elif target[at]:
                        nodes.value[node] = _AT_TARGET
                strips[x, heading, strip] = due


def _laid_out(program: Program[Stencils], rules: Rules) -> tuple[_Nodes, Floats]:
    """Add a closed x at each end, as a strip's other lanes reach further than its free nodes do."""
    columns, rows, headings = program.grid.shape
    shape = columns + 2, headings, rows // WIDTH + 1 | 1  # an odd number spreads over the cache
    count = math.prod(shape)
    step, size = int(rules.barred.any() or rules.climb.any()), count * WIDTH
    climbs, bars = (np.zeros(size if step else WIDTH, dtype) for dtype in ('f4', 'u4'))
    nodes = _Nodes(aligned(size, 'f8'), aligned(size, 'f4'), climbs, bars, step)
    strips = np.full(count + WIDTH, _CLOSED, np.float32)[:count].reshape(shape)  # read in lanes
    tables = program.free, program.target, program.cell_cost, rules.climb, rules.barred
    given = tuple(table.reshape(program.grid.shape) for table in tables)
    in_halves(partial(_lay_out, given, nodes, strips), len(strips))
    x, y, heading = np.unravel_index(program.target_nodes, program.grid.shape)
    nodes.value.reshape(*shape[:2], -1)[x + 1, heading, y] += program.terminal_cost
    return nodes, strips


def _steps(program: Program[Stencils], length: int) -> tuple[Ints, Ints, Floats]:
    """Return each receiver's offset among lines of a length, heading and share, (H, A, 4)."""
    (_, rows, headings), (offsets, shares) = program.grid.shape, by_corner(program.operator)
    own = np.arange(headings)[:, None, None]
    cells, heading = np.divmod(own + offsets, headings)
    across = np.rint(cells / rows).astype(int)
    lines = across * headings + heading - own
    return (lines * length + cells - across * rows).astype(np.int32), heading, shares


def _first_stale(
    program: Program[Stencils], strips: Floats, steps: tuple[Ints, Ints, Floats]
) -> _Stale:
    """List each heading's senders, and make the strips that send to the target due."""
    offsets, to, shares = steps
    pairs = [np.stack([to, (shift - offsets) // WIDTH], -1)[shares > 0] for shift in (0, WIDTH - 1)]
    links = np.unique(np.vstack(pairs), axis=0)
    firsts = np.searchsorted(links[:, 0], np.arange(len(to) + 1)).astype(np.uint32)
    stale, flat = _Stale(strips, links[:, 1].astype(np.int32), firsts), strips.ravel()
    x, y, heading = np.unravel_index(np.flatnonzero(program.target), program.grid.shape)
    targets = np.ravel_multi_index((x + 1, heading, y // WIDTH), strips.shape)
    for strip, kind in set(zip(targets.tolist(), heading.tolist(), strict=True)):
        senders = strip + stale.senders[firsts[kind] : firsts[kind + 1]]
        flat[senders] = np.minimum(flat[senders], 0.0)
    return stale


@inlined
def _best(actions: _Actions, nodes: _Nodes, first: int, heading: int) -> tuple[Any, Any]:
    """Return Bellman's minimum on a strip and its actions. It is infinite where there is no way."""
    offset, weight, duration, action_cost, drive, hold_up, _, _ = actions
    rules = first * nodes.rules_step
    rate, climb = load(nodes.cost, first), load(nodes.climb, rules)
    best, chosen, kind = spread(np.inf), spread(NO_ACTION), np.uint64(heading)
    for action in range(duration.shape[1]):
        if not duration[kind, action]:
            continue
        onward = kept = spread(0.0)
        for corner in range(CORNERS):
            share = weight[kind, action, corner]
            if corner == 2 and not share:  # as in a turn on the spot
                break
            value = load(nodes.value, first + offset[kind, action, corner])
            onward, kept = onward + value * share, kept + where(value > 0, share, 0.0)
        uphill = climb * drive[action]
        stretch = where(uphill > 0, uphill, 0.0) + (1 + hold_up) - kept * hold_up
        total = onward / kept + stretch * duration[kind, action] * (rate + action_cost[action])
        is_allowed = (kept > LEAST_KEPT) & unflagged(nodes.barred, rules, np.uint32(1 << action))
        is_better = is_allowed & (total < best)
        best, chosen = where(is_better, total, best), where(is_better, action, chosen)
    return where(rate > 0, best, np.inf), chosen


@inlined
def _expect(nodes: _Nodes, first: int, onward: int, column: int) -> None:
    """Fetch what the same strip of the next heading will read, as that is most likely due too."""
    prefetch(nodes.cost, first)
    prefetch(nodes.climb, first * nodes.rules_step)
    prefetch(nodes.barred, first * nodes.rules_step)
    for across in range(-_USUAL_REACH, _USUAL_REACH + 1):
        prefetch(nodes.value, first + onward + across * column)


@inlined
def _visit(actions: _Actions, nodes: _Nodes, strip: int, heading: int) -> float:
    """Take Bellman's minimum on a strip. Return the least value that has changed, or infinity."""
    first = strip * WIDTH
    best, old = _best(actions, nodes, first, heading)[0], load(nodes.value, first)
    new = where(best < actions.penalty, best, actions.penalty)
    gap, allowed = where(new > old, new - old, old - new), new * _TOLERANCE
    allowed = where(allowed < actions.slack, allowed, actions.slack)
    has_changed = (gap > allowed) & (best < np.inf)
    store(nodes.value, first, where(has_changed, new, old))
    return float(least(where(has_changed, new, np.inf)))


@lean_kernel
def _sweep(actions: _Actions, nodes: _Nodes, stale: _Stale, lines: Ints, front: float) -> int:
    """Visit those strips of some lines (k, 2), by x and heading, that are due. Return how many."""
    (_, headings, in_a_line), visits = stale.strips.shape, 0
    strips, senders, firsts = stale.strips.reshape(-1), stale.senders, stale.firsts
    column = headings * in_a_line * WIDTH
    turn = 1 if len(lines) and lines[0, 0] <= lines[-1, 0] else -1
    for line in range(len(lines)):
        heading = lines[line, 1]
        start = (lines[line, 0] * headings + heading) * in_a_line
        for first in range(start, start + in_a_line, WIDTH):
            dues = load(strips, first)
            left = bits((dues > _CLOSED) & (dues < front))
            left &= (1 << min(start + in_a_line - first, WIDTH)) - 1
            while left:
                strip, left = first + lowest_bit(left), left & (left - 1)
                strips[np.uint64(strip)], visits = np.inf, visits + 1
                _expect(nodes, (strip + turn * in_a_line) * WIDTH, turn * in_a_line * WIDTH, column)
                due = np.float32(_visit(actions, nodes, strip, heading))
                if due < np.inf:
                    for link in range(firsts[heading], firsts[heading + 1]):
                        sender = np.uint64(strip + senders[link])
                        strips[sender] = min(strips[sender], due)
    return visits


@lean_kernel
def _read_out(
    actions: _Actions,
    nodes: _Nodes,
    strips: Floats,
    dual: tuple[Any, ...],
    found: Floats,
    columns: Ints,
) -> None:
    """Write the value, action and residual (X, Y, H) of some x's free nodes that have a way."""
    (value, action, residual, has_way), (_, headings, in_a_line) = dual, strips.shape
    for x in columns:
        for place in range(in_a_line):
            for heading in range(headings):
                if strips[x, heading, place] == _CLOSED:
                    continue
                first = ((x * headings + heading) * in_a_line + place) * WIDTH
                best, chosen = _best(actions, nodes, first, heading)
                store(found, 0, best)
                store(found, WIDTH, chosen)
                store(found, 2 * WIDTH, load(nodes.value, first) / best - 1)
                for lane in range(WIDTH):
                    if found[lane] < np.inf:
                        node = np.uint64(x - 1), np.uint64(place * WIDTH + lane), heading
                        value[node], has_way[node] = nodes.value[np.uint64(first + lane)], True
                        if found[lane] < actions.penalty:
                            action[node] = found[WIDTH + lane]
                            residual[node] = abs(found[2 * WIDTH + lane])


def _stripes(stale: _Stale) -> list[Ints]:
    """Deal the lines out in four sets of stripes, of which every other pair may be swept at once.

    Nothing that a sweep touches lies beyond half a stripe, so no result depends on timing.
    """
    reach = int(np.abs(stale.senders).max(initial=0)) // stale.strips[0].size + 1
    lines = np.argwhere((stale.strips != _CLOSED).any(axis=2)).astype(np.uint32)
    return [lines[lines[:, 0] // (2 * reach) % 4 == number] for number in range(4)]


def _settle(
    sweep: Callable[[Ints, float], int], stale: _Stale, band: float, checkpoint: Callable[[], None]
) -> None:
    """Raise the front from the target until nothing is stale."""
    forth, strips = _stripes(stale), stale.strips
    orders, front, visits = (forth, [lines[::-1].copy() for lines in forth]), 0.0, 0
    with progress_bar('Solving', None, 'nodes') as bar:
        for number in count():
            if not visits:
                front = float(strips.min(where=strips != _CLOSED, initial=np.inf))
                if front == np.inf:
                    return
            checkpoint()
            haste = min(max(strips.size / (_LOOKS_IN_A_VISIT * visits + 1), 1), _MOST_HASTE)
            front += band * (haste if number else 1)
            jobs = [partial(sweep, lines, front) for lines in orders[number % 2]]
            if visits > _WORTH_A_THREAD:
                visits = sum(on_both_cores(*jobs[::2]) + on_both_cores(*jobs[1::2]))
            else:
                visits = sum(job() for job in jobs[::2] + jobs[1::2])
            bar.update(visits * WIDTH)


def solve_poses(
    program: Program[Stencils], rules: Rules, checkpoint: Callable[[], None]
) -> tuple[Dual, Bools]:
    """Return the dual, and which nodes (N,) have a way to the target."""
    (nodes, strips), duration = _laid_out(program, rules), program.operator.duration
    offsets, _, shares = steps = _steps(program, strips.shape[2] * WIDTH)
    cheapest = float(duration.min(where=duration > 0, initial=1.0) * program.cell_cost.min())
    limits = float(rules.hold_up), float(program.penalty), _SLACK * cheapest
    actions = _Actions(offsets, shares, duration, program.action_cost, rules.drive, *limits)
    stale = _first_stale(program, strips, steps)
    _settle(partial(_sweep, actions, nodes, stale), stale, _BAND * cheapest, checkpoint)
    dual, has_way = Dual.initial(program), program.target.copy()
    tables = dual.value, dual.action, dual.residual, has_way
    shaped = tuple(table.reshape(program.grid.shape) for table in tables)
    read_out = partial(_read_out, actions, nodes, strips, shaped)
    in_halves(lambda *span: read_out(np.empty(3 * WIDTH), np.arange(*span)), len(strips))
    return dual, has_way
