"""Sweeps on the dual of the LP over poses, eight nodes at a time.

Nodes are laid out by x, heading and y. A line is all of one x and heading, and a strip is `WIDTH`
nodes of a line: they share their stencils, so one vector instruction serves them all. A strip is
stale once a receiver has changed, and is visited when the front has risen to that one's cost-to-go.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from koopman_reach_safe.lp.planar.pose_operator import LEAST_KEPT, Rules
from koopman_reach_safe.lp.program import Program
from koopman_reach_safe.lp.sweeps import Dual
from koopman_reach_safe.notices.progress import progress_bar
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints
from koopman_reach_safe.numerics.compiled import inlined, kernel, on_both_cores
from koopman_reach_safe.numerics.lanes import WIDTH, least, load, spread, store, unflagged, where
from koopman_reach_safe.policy.policy import NO_ACTION

# No dual constraint is violated by more than these shares of the cost-to-go and of the cheapest
# step. A car that misses the target goes round again, so each further digit would cost a sweep.
_TOLERANCE, _SLACK = 1e-4, 1e-2
# The front rises by so many of the cheapest steps in a round, so that errors die behind it.
_BAND = 6.0
# A round also looks at every line. With fewer visits than that is worth, the front rises faster.
_LOOKS_IN_A_VISIT, _MOST_HASTE = 20, 64.0
# The visits in a round that repay waking the second thread.
_WORTH_A_THREAD = 1000
# The nodes round the end of a step.
_CORNERS = 4
# A value of 0 marks a node with no way, which then adds nothing to a sum. So the target has this.
_AT_TARGET = 1e-100
# The key of a strip with no free node, and the bits of a node that is not free.
_CLOSED, _ALL_BARRED = -1.0, 2**32 - 1


class _Actions(NamedTuple):
    """Stencils (H, A, `_CORNERS`) and their τ (H, A), costs and `Rules` (A,), and the limits."""

    offset: Ints
    weight: Floats
    duration: Floats
    cost: Floats
    drive: Floats
    hold_up: float
    penalty: float
    slack: float


class _Nodes(NamedTuple):
    """The cost-to-go, the running cost and `Rules` of each, flattened from padded (X, H, Y)."""

    value: Floats
    cost: Floats
    climb: Floats
    barred: Ints


class _Stale(NamedTuple):
    """What is to be visited, and when.

    Attributes:
        strips: The front from which each is due, or infinity if it is not stale.
        lines: The least of those in each line.
        senders: The offsets of the strips that send to a strip, and of their lines, in turns.
        firsts: Where each heading's senders start, (H + 1,).
    """

    strips: Floats
    lines: Floats
    senders: Ints
    firsts: Ints


def _lay_out(program: Program, rules: Rules) -> _Nodes:
    """Add a closed x at each end, as a strip's other lanes reach further than its free nodes do."""
    columns, rows, headings = program.grid.shape
    length = WIDTH * (rows // WIDTH + 1 | 1)  # an odd number of strips spreads over the cache

    def laid(array: Any, dtype: type, padding: float = 0) -> Any:
        lines: Any = np.full((columns + 2, headings, length), padding, dtype)
        lines[1:-1, :, :rows] = array.reshape(program.grid.shape).transpose(0, 2, 1)
        return lines.ravel()

    value = laid(program.target, float)
    value *= _AT_TARGET
    barred = laid(rules.barred | ~program.free * np.uint32(_ALL_BARRED), np.uint32, _ALL_BARRED)
    return _Nodes(value, laid(program.cell_cost, np.float32), laid(rules.climb, np.float32), barred)


def _steps(program: Program) -> tuple[Ints, Ints, Floats]:
    """Return how many lines away each receiver is, how far along, and its share, (H, A, 4) each."""
    (_, rows, headings), (duration, start, offset, weight) = program.grid.shape, program.stencils
    # A step ends at one of the grid's headings. A shorter stencil repeats its last receiver.
    counts, shape = np.diff(start).astype(int)[:, None], (*duration.shape, _CORNERS)
    entries = (start[:-1, None] + np.minimum(np.arange(_CORNERS), counts - 1)).clip(0)
    shares = np.where(np.arange(_CORNERS) < counts, weight[entries], 0.0).reshape(shape)
    own = np.arange(headings)[:, None, None]
    cells, heading = np.divmod(own + offset[entries].reshape(shape), headings)
    across = np.rint(cells / rows).astype(int)
    return across * headings + heading - own, cells - across * rows, shares


def _first_stale(nodes: _Nodes, steps: tuple[Ints, Ints, Floats], length: int) -> _Stale:
    """List each heading's senders, and make the strips that send to the target due."""
    (lines, along, shares), headings = steps, len(steps[0])
    to = (np.arange(headings)[:, None, None] + lines) % headings
    pairs = [
        np.stack([to, (shift - along - lines * length) // WIDTH, -lines], axis=-1)[shares > 0]
        for shift in (0, WIDTH - 1)
    ]
    links = np.unique(np.vstack(pairs), axis=0)
    is_open = (nodes.barred != _ALL_BARRED).view(np.uint64) != 0
    stale = _Stale(
        np.where(is_open, np.float32('inf'), np.float32(_CLOSED)),
        np.full(len(nodes.value) // length, np.inf, np.float32),
        links[:, 1:].astype(np.int32).ravel(),
        np.searchsorted(links[:, 0], np.arange(headings + 1)),
    )
    _wake_senders_of(np.flatnonzero(nodes.value) // WIDTH, stale)
    return stale


@inlined
def _wake(stale: _Stale, strip: int, line: int, heading: int, key: float) -> None:
    strips, lines, senders, firsts = stale
    due, one = np.float32(key), np.uint64(1)
    for link in range(firsts[heading], firsts[heading + 1]):
        at = np.uint64(2 * link)
        sender, its_line = np.uint64(strip + senders[at]), np.uint64(line + senders[at + one])
        strips[sender], lines[its_line] = min(strips[sender], due), min(lines[its_line], due)


@kernel
def _wake_senders_of(strips: Ints, stale: _Stale) -> None:
    for strip in strips:
        line = strip // (len(stale.strips) // len(stale.lines))
        _wake(stale, strip, line, line % (len(stale.firsts) - 1), 0.0)


@inlined
def _best(actions: _Actions, nodes: _Nodes, first: int, heading: int) -> tuple[Any, Any]:
    """Return Bellman's minimum on a strip and its actions. It is infinite where there is no way."""
    offset, weight, duration, action_cost, drive, hold_up, _, _ = actions
    rate, climb = load(nodes.cost, first), load(nodes.climb, first)
    best, chosen, kind = spread(np.inf), spread(NO_ACTION), np.uint64(heading)
    for action in range(duration.shape[1]):
        if not duration[kind, action]:
            continue
        onward = kept = spread(0.0)
        for corner in range(_CORNERS):
            share = weight[kind, action, corner]
            if corner == 2 and not share:  # as in a turn on the spot
                break
            value = load(nodes.value, first + offset[kind, action, corner])
            onward, kept = onward + value * share, kept + where(value > 0, share, 0.0)
        uphill = climb * drive[action]
        stretch = where(uphill > 0, uphill, 0.0) + (1 + hold_up) - kept * hold_up
        total = onward / kept + stretch * duration[kind, action] * (rate + action_cost[action])
        is_allowed = (kept > LEAST_KEPT) & unflagged(nodes.barred, first, np.uint32(1 << action))
        is_better = is_allowed & (total < best)
        best, chosen = where(is_better, total, best), where(is_better, action, chosen)
    return best, chosen


@kernel
def _sweep(actions: _Actions, nodes: _Nodes, stale: _Stale, lines: Ints, front: float) -> int:
    """Take Bellman's minimum on those strips of some lines that are due. Return how many."""
    in_a_line, visits = len(stale.strips) // len(stale.lines), 0
    for line in lines:
        if stale.lines[np.uint64(line)] > front:
            continue
        stale.lines[line], heading = np.inf, line % len(actions.duration)
        for strip in range(line * in_a_line, (line + 1) * in_a_line):
            due = stale.strips[np.uint64(strip)]
            if due > front:
                stale.lines[line] = min(stale.lines[line], due)
            elif due != _CLOSED:
                stale.strips[strip], visits, first = np.inf, visits + 1, strip * WIDTH
                best, old = _best(actions, nodes, first, heading)[0], load(nodes.value, first)
                new = where(best < actions.penalty, best, actions.penalty)
                gap, allowed = where(new > old, new - old, old - new), new * _TOLERANCE
                allowed = where(allowed < actions.slack, allowed, actions.slack)
                has_changed = (gap > allowed) & (best < np.inf)
                key = least(where(has_changed, new, np.inf))
                if key < np.inf:
                    store(nodes.value, first, where(has_changed, new, old))
                    _wake(stale, strip, line, heading, key)
    return visits


@kernel
def _read_out(
    actions: _Actions, nodes: _Nodes, stale: _Stale, lines: Ints, dual: tuple[Any, ...]
) -> None:
    """Write the value, action and residual (X, Y, H) of some lines' free nodes that have a way."""
    value, action, residual, has_way = dual
    in_a_line, found = len(stale.strips) // len(stale.lines), np.empty(2 * WIDTH)
    for line in lines:
        x, heading = divmod(line, len(actions.duration))
        for place in range(in_a_line):
            first = (line * in_a_line + place) * WIDTH
            if stale.strips[first // WIDTH] == _CLOSED:
                continue
            best, chosen = _best(actions, nodes, first, heading)
            store(found, 0, best)
            store(found, WIDTH, chosen)
            for lane in range(WIDTH):
                if found[lane] < np.inf:
                    node = np.uint64(x - 1), np.uint64(place * WIDTH + lane), np.uint64(heading)
                    value[node], has_way[node] = nodes.value[first + lane], True
                    if found[lane] < actions.penalty:
                        action[node] = found[WIDTH + lane]
                        residual[node] = abs(value[node] / found[lane] - 1)


def _stripes(stale: _Stale) -> list[Ints]:
    """Deal the lines out in four sets of stripes, of which every other pair may be swept at once.

    Nothing that a sweep touches lies beyond half a stripe, so no result depends on timing.
    """
    headings, lines = len(stale.firsts) - 1, np.arange(len(stale.lines))
    in_a_line = len(stale.strips) // len(lines)
    reach = int(np.abs(stale.senders[::2]).max(initial=0)) // (in_a_line * headings) + 1
    return [lines[lines // (2 * reach * headings) % 4 == number] for number in range(4)]


def _settle(
    sweep: Callable[[Ints, float], int], stale: _Stale, band: float, checkpoint: Callable[[], None]
) -> None:
    """Raise the front from the target until nothing is stale."""
    forth = _stripes(stale)
    orders, front, visits = (forth, [lines[::-1].copy() for lines in forth]), 0.0, 0
    with progress_bar('Solving', None, 'nodes') as bar:
        for number in count():
            if (lowest := float(stale.lines.min())) == np.inf:
                return
            checkpoint()
            haste = min(max(len(stale.lines) / (_LOOKS_IN_A_VISIT * visits + 1), 1), _MOST_HASTE)
            front = max(front, lowest) + band * (haste if number else 1)
            jobs = [partial(sweep, lines, front) for lines in orders[number % 2]]
            if visits > _WORTH_A_THREAD:
                visits = sum(on_both_cores(*jobs[::2]) + on_both_cores(*jobs[1::2]))
            else:
                visits = sum(job() for job in jobs[::2] + jobs[1::2])
            bar.update(visits * WIDTH)


def solve_poses(
    program: Program, rules: Rules, checkpoint: Callable[[], None]
) -> tuple[Dual, Bools]:
    """Return the dual, and which nodes (N,) have a way to the target."""
    (columns, _, headings), duration = program.grid.shape, program.stencils.duration
    nodes, (lines, along, shares) = _lay_out(program, rules), _steps(program)
    length = len(nodes.value) // ((columns + 2) * headings)
    cheapest = float(duration.min(where=duration > 0, initial=1.0) * program.cell_cost.min())
    stencils = (lines * length + along).astype(np.int32), shares, duration
    limits = float(rules.hold_up), float(program.penalty), _SLACK * cheapest
    actions = _Actions(*stencils, program.action_cost, rules.drive, *limits)
    stale = _first_stale(nodes, (lines, along, shares), length)
    _settle(partial(_sweep, actions, nodes, stale), stale, _BAND * cheapest, checkpoint)
    dual, has_way = Dual.initial(program), program.target.copy()
    tables = dual.value, dual.action, dual.residual, has_way
    shaped = tuple(table.reshape(program.grid.shape) for table in tables)
    halves = np.array_split(np.arange(len(stale.lines)), 2)
    on_both_cores(*(partial(_read_out, actions, nodes, stale, half, shaped) for half in halves))
    return dual, has_way
