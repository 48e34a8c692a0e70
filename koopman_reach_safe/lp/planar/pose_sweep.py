"""Solving the LP over poses, whose operator keeps the mass among the nodes that have a way.

A real robot does not spread as the stencils do. In a passage or a tight turn they would leak mass
at every step, and with `penalty` on that, no such way would be taken. So an action needs most of
its mass to land on nodes that have a way, which then get all of it. The rest only costs time:
a step takes `hold_up` times as long again, for that share of its mass.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from koopman_reach_safe.lp.markov import Stencils
from koopman_reach_safe.lp.program import Program
from koopman_reach_safe.lp.sweeps import Dual
from koopman_reach_safe.notices.progress import progress_bar
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints
from koopman_reach_safe.numerics.compiled import inlined, kernel, on_both_cores
from koopman_reach_safe.policy.policy import NO_ACTION

# The least share of an action's mass that must have a way.
_LEAST_KEPT = 0.5
# No dual constraint is violated by more than these shares of the cost-to-go and of the cheapest
# step. A car that misses the target goes round again, so each further digit would cost a sweep.
_TOLERANCE, _SLACK = 1e-4, 1e-2
# Nodes are sorted by cost-to-go in so many sweeps, into bands of so many of the cheapest steps.
# Within a band they keep their order in memory.
_SORTS, _BAND = 1, 2.0
# A sweep repeats itself over the last two blocks of so many nodes, so that errors die behind it.
_BLOCK, _REPEATS = 20_000, 2
# The width of a thread's stripes, and the visits in a block that repay waking the second.
_SEAMS_IN_A_STRIPE, _WORTH_A_THREAD = 8, 2000
# The nodes round the end of a step, and the bands that the flood's queue holds at once.
_CORNERS, _BANDS = 4, 4096


class Rules(NamedTuple):
    """What the stencils leave out.

    Attributes:
        barred: The actions that each node may not take, as bits, (N,).
        hold_up: See above.
        climb: The share of time that full speed ahead adds at each node, (N,). If negative,
            that is added in reverse.
        drive: Each action's share of full speed ahead, (A,).
    """

    barred: Ints
    hold_up: float
    climb: Floats
    drive: Floats


class _Problem(NamedTuple):
    """The stencils (H, A, `_CORNERS`), the costs, and the cost-to-go: infinite with no way."""

    duration: Floats
    offset: Ints
    weight: Floats
    node_cost: Floats
    action_cost: Floats
    value: Floats
    rules: Rules


class _Board(NamedTuple):
    """The action and the residual of each node, which are stale, and the limits of a change."""

    chosen: Ints
    residual: Floats
    stale: Bools
    penalty: float
    slack: float


def _problem(program: Program, rules: Rules) -> _Problem:
    value = np.where(program.target, 0.0, np.inf)
    duration, start, offset, weight = program.stencils
    # A step ends at one of the grid's headings. A shorter stencil repeats its last receiver.
    counts, shape = np.diff(start).astype(int)[:, None], (*duration.shape, _CORNERS)
    entries = (start[:-1, None] + np.minimum(np.arange(_CORNERS), counts - 1)).clip(0)
    shares = np.where(np.arange(_CORNERS) < counts, weight[entries], 0.0)
    stencils = duration, offset[entries].reshape(shape), shares.reshape(shape)
    return _Problem(*stencils, program.cell_cost, program.action_cost, value, rules)


def _senders(stencils: Stencils) -> tuple[Ints, Ints]:
    """List for each heading the offsets of the nodes that send to it, and where its list starts."""
    headings, actions = stencils.duration.shape
    own = np.repeat(np.arange(headings * actions) // actions, np.diff(stencils.start))
    pairs = np.unique(
        np.column_stack([(own + stencils.offset) % headings, -stencils.offset]), axis=0
    )
    return np.searchsorted(pairs[:, 0], np.arange(headings + 1)), pairs[:, 1].copy()


@inlined
def _best(problem: _Problem, node: int, heading: Any) -> tuple[float, int]:
    """Return Bellman's minimum at a node and its action, or infinity if it has no way."""
    duration, offset, weight, node_cost, action_cost, value, rules = problem
    at, best, best_action = np.uint64(node), np.inf, NO_ACTION
    barred, rate, climb = rules.barred[at], node_cost[at], rules.climb[at]
    for action in range(duration.shape[1]):
        seconds, total = duration[heading, action], 0.0
        if barred >> action & 1 or not seconds:
            continue
        for entry in range(_CORNERS):
            onward = value[np.uint64(node + offset[heading, action, entry])]
            total += weight[heading, action, entry] * onward
        delay = max(climb * rules.drive[action], 0.0)
        if not total < np.inf:
            kept, total = 0.0, 0.0
            for entry in range(_CORNERS):
                onward = value[np.uint64(node + offset[heading, action, entry])]
                if onward < np.inf:
                    kept += weight[heading, action, entry]
                    total += weight[heading, action, entry] * onward
            total = total / kept if kept >= _LEAST_KEPT else np.inf
            delay += rules.hold_up * (1 - kept)
        total += seconds * (1 + delay) * (rate + action_cost[action])
        best_action = action if total < best else best_action
        best = total if total < best else best
    return best, best_action


@kernel
def _flood(
    problem: _Problem, senders: tuple[Ints, Ints], free: Bools, target: Bools, band: float
) -> None:
    """Give each node that has a way a first cost-to-go, cheapest first.

    The queue is a ring of bands of cost, each a linked list.
    """
    (firsts, steps), value, headings = senders, problem.value, len(problem.duration)
    heads, links = np.full(_BANDS, -1, np.int32), np.empty(len(value), np.int32)
    is_open, waiting, lowest = free.copy(), 0, 0
    for node in np.flatnonzero(target):
        links[node], heads[0], waiting = heads[0], node, waiting + 1
    while waiting:
        reached = heads[lowest % _BANDS]
        if reached < 0:
            lowest += 1
            continue
        heads[lowest % _BANDS], waiting = links[reached], waiting - 1
        heading = np.uint32(reached) % np.uint32(headings)
        if free[reached]:
            value[reached] = min(value[reached], _best(problem, reached, heading)[0])
        for link in range(firsts[heading], firsts[heading + 1]):
            node = reached + steps[np.uint64(link)]
            if is_open[np.uint64(node)]:
                value[node] = _best(problem, node, np.uint32(node) % np.uint32(headings))[0]
                if value[node] < np.inf:
                    place = int(min(max(value[node] / band, lowest), lowest + _BANDS - 1)) % _BANDS
                    links[node], heads[place], waiting = heads[place], node, waiting + 1
                    is_open[node] = False


@kernel
def _sweep(problem: _Problem, senders: tuple[Ints, Ints], board: _Board, order: Ints) -> int:
    """Take Bellman's minimum at the stale nodes among `order`. Return how many there were."""
    (firsts, steps), (chosen, residual, stale, penalty, slack) = senders, board
    value, headings, visits = problem.value, len(problem.duration), 0
    for node in order:
        at = np.uint64(node)
        if not stale[at]:
            continue
        stale[at], visits = False, visits + 1
        heading = np.uint32(node) % np.uint32(headings)
        best, action = _best(problem, node, heading)
        best, chosen[at] = min(best, penalty), action if best < penalty else NO_ACTION
        gap = abs(best - value[at])
        if gap > min(_TOLERANCE * best, slack):
            value[at], gap = best, 0.0
            for link in range(firsts[heading], firsts[heading + 1]):
                stale[np.uint64(node + steps[np.uint64(link)])] = True
        residual[at] = gap / best
    return visits


def _cheapest(program: Program) -> float:
    duration = program.stencils.duration
    return float(duration.min(where=duration > 0, initial=1.0) * program.cell_cost.min())


def _lanes(program: Program, senders: tuple[Ints, Ints]) -> Ints:
    """Deal the nodes (N,) out to two threads by stripes, with seams (2) between them.

    No step crosses a seam, so the result does not depend on the threads' timing.
    """
    rows, stride = program.grid.shape[0], program.grid.strides[0]
    seam = int(np.abs(senders[1]).max(initial=0)) // stride + 1
    stripe, place = np.divmod(np.arange(rows), _SEAMS_IN_A_STRIPE * seam)
    return np.where(place < seam, 2, stripe % 2).astype(np.uint8).repeat(stride)


def _blocks(nodes: Ints, bands: Floats, lanes: Ints) -> list[list[Ints]]:
    """Sort nodes into bands, and return each block of them with the one before, in three lanes."""
    order = nodes[np.argsort(np.minimum(bands, 2**16 - 1).astype(np.uint16), kind='stable')]
    edges, lane = np.arange(-_BLOCK, len(order) + _BLOCK, _BLOCK), lanes[order]
    columns = []
    for number in range(3):
        places = np.flatnonzero(lane == number)
        own, cuts = order[places], np.searchsorted(places, edges).tolist()
        columns.append([own[first:last] for first, last in zip(cuts, cuts[2:], strict=False)])
    return [list(block) for block in zip(*columns, strict=True)]


def solve_poses(
    program: Program, rules: Rules, checkpoint: Callable[[], None]
) -> tuple[Dual, Bools]:
    """Return the dual, and which nodes (N,) have a way to the target."""
    problem, senders = _problem(program, rules), _senders(program.stencils)
    value, dual, cheapest = problem.value, Dual.initial(program), _cheapest(program)
    _flood(problem, senders, program.free, program.target, cheapest / 2)
    has_way = np.isfinite(value)
    nodes, stale = np.flatnonzero(has_way & program.free).astype(np.int32), has_way.copy()
    board = _Board(dual.action, dual.residual, stale, float(program.penalty), _SLACK * cheapest)
    sweep, lanes = partial(_sweep, problem, senders, board), _lanes(program, senders)
    with progress_bar('Solving', None, 'nodes') as bar:
        for number in count():
            if number < _SORTS:
                blocks = _blocks(nodes, value[nodes] / (_BAND * cheapest), lanes)
            visits = 0
            for left, right, seams in blocks:
                checkpoint()
                for _ in range(_REPEATS):
                    jobs = partial(sweep, left), partial(sweep, right)
                    is_busy = visits > _WORTH_A_THREAD
                    visits = sum(on_both_cores(*jobs) if is_busy else [job() for job in jobs])
                    bar.update(visits := visits + sweep(seams))
                    if not visits:
                        break
            if not (stale & has_way & program.free).any():
                break
    np.copyto(dual.value, value, where=has_way)
    return dual, has_way


def with_a_way(program: Program, rules: Rules) -> Bools:
    """Return which nodes (N,) have a way to the target."""
    problem = _problem(program, rules)
    _flood(problem, _senders(program.stencils), program.free, program.target, _cheapest(program))
    return np.asarray(np.isfinite(problem.value))


@kernel
def _keep(stencils: Stencils, has_way: Bools, taken: Ints, rules: Rules, kept: Stencils) -> None:
    """Fill in a stencil for each node and each of its actions (N, k) that is not `NO_ACTION`."""
    duration, start, offset, weight = stencils
    headings, actions = duration.shape
    end = 0
    for node in range(len(taken)):
        for column, action in enumerate(taken[node]):
            first, total = end, 0.0
            if action != NO_ACTION:
                row = node % headings * actions + action
                for entry in range(start[row], start[row + 1]):
                    if has_way[node + offset[entry]]:
                        kept.offset[end], kept.weight[end] = offset[entry], weight[entry]
                        total, end = total + weight[entry], end + 1
            if total >= _LEAST_KEPT:
                delay = rules.hold_up * (1 - total) + max(
                    rules.climb[node] * rules.drive[action], 0
                )
                kept.duration[node, column] = duration[node % headings, action]
                kept.duration[node, column] *= 1 + delay
                for entry in range(first, end):
                    kept.weight[entry] /= total
            else:
                end = first
            kept.start[node * taken.shape[1] + column + 1] = end


def _kept(stencils: Stencils, has_way: Bools, taken: Ints, rules: Rules) -> Stencils:
    most = int(np.count_nonzero(taken != NO_ACTION)) * int(np.diff(stencils.start).max())
    start = np.zeros(taken.size + 1, np.uint32)
    kept = Stencils(np.zeros(taken.shape), start, np.empty(most, np.int32), np.empty(most))
    _keep(stencils, has_way, taken, rules, kept)
    return kept


def written_out(program: Program, has_way: Bools, rules: Rules) -> Program:
    """Return the same LP with a stencil for every node, as HiGHS needs it."""
    actions = np.arange(len(program.action_cost), dtype=np.uint8)
    allowed = (has_way & program.free)[:, None] & (rules.barred[:, None] >> actions & 1 == 0)
    taken = np.where(allowed, actions, np.uint8(NO_ACTION))
    return replace(program, stencils=_kept(program.stencils, has_way, taken, rules))


def followed(program: Program, dual: Dual, has_way: Bools, rules: Rules) -> tuple[Program, Dual]:
    """Return the LP in which each node has only its chosen action, and that one's dual.

    The time for which mass is held up goes into the node's cost, and so stays out of ρ.
    """
    kept = _kept(program.stencils, has_way, dual.action[:, None], rules)
    acting = dual.action != NO_ACTION
    action = np.where(acting, dual.action, 0).reshape(-1, len(program.stencils.duration))
    plain = program.stencils.duration[np.arange(action.shape[1]), action].ravel()
    cost = program.cell_cost + program.action_cost[action.ravel()]
    cost[acting] *= kept.duration[acting, 0] / plain[acting]
    stencils = kept._replace(duration=plain[:, None] * acting[:, None])
    return (
        replace(program, stencils=stencils, cell_cost=cost, action_cost=np.zeros(1)),
        replace(dual, action=np.where(acting, 0, NO_ACTION).astype(np.uint8)),
    )
