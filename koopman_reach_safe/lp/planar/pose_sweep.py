"""Solving the LP over poses, whose operator keeps the mass among the nodes that have a way.

A real robot does not spread as the stencils do. In a passage or a tight turn they would leak mass
at every step, and with `penalty` on that, no such way would be taken. So an action needs most of
its mass to land on nodes that have a way, which then get all of it. The rest only costs time:
a step takes `hold_up` times as long again, for that share of its mass.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.lp.markov import Stencils
from koopman_reach_safe.lp.program import Program
from koopman_reach_safe.lp.sweeps import Dual
from koopman_reach_safe.notices.progress import progress_bar
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints
from koopman_reach_safe.numerics.compiled import kernel
from koopman_reach_safe.policy.policy import NO_ACTION

# The least share of an action's mass that must have a way.
_LEAST_KEPT = 0.5
# No dual constraint is violated by more than these shares of the cost-to-go and of the cheapest
# step. A car that misses the target goes round again, so each further digit would cost a sweep.
_TOLERANCE, _SLACK = 1e-4, 1e-2
# Nodes are sorted by cost-to-go in so many sweeps, into bands of so many of the cheapest steps.
# Within a band they keep their order in memory.
_SORTS, _BAND = 4, 4.0
# A sweep repeats itself over the last two blocks of so many nodes, so that errors die behind it.
_BLOCK, _REPEATS = 20_000, 4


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
    """The stencils, the running costs, and the cost-to-go: infinite where there is no way."""

    duration: Floats
    start: Ints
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
    return _Problem(*program.stencils, program.cell_cost, program.action_cost, value, rules)


def _senders(stencils: Stencils) -> tuple[Ints, Ints]:
    """List for each heading the offsets of the nodes that send to it, and where its list starts."""
    headings, actions = stencils.duration.shape
    own = np.repeat(np.arange(headings * actions) // actions, np.diff(stencils.start))
    pairs = np.unique(
        np.column_stack([(own + stencils.offset) % headings, -stencils.offset]), axis=0
    )
    return np.searchsorted(pairs[:, 0], np.arange(headings + 1)), pairs[:, 1].copy()


@kernel
def _flood(problem: _Problem, senders: tuple[Ints, Ints], free: Bools, target: Bools) -> None:
    """Give each node that has a way a first cost-to-go, outward from the target."""
    duration, start, offset, weight, node_cost, action_cost, value, rules = problem
    barred, hold_up, climb, drive = rules
    (firsts, steps), (headings, actions) = senders, duration.shape
    queue, end = np.empty(len(value), np.int32), np.count_nonzero(target)
    queue[:end] = np.flatnonzero(target)
    place = 0
    while place < end:
        reached, place = queue[place], place + 1
        for link in range(firsts[reached % headings], firsts[reached % headings + 1]):
            node = np.uint64(reached + steps[link])
            if not free[node] or value[node] < np.inf:
                continue
            heading = np.uint32(node) % np.uint32(headings)
            for action in range(actions):
                row, kept, total = np.uint64(heading * actions + action), 0.0, 0.0
                for entry in range(start[row], start[row + np.uint64(1)]):
                    onward = value[np.uint64(np.int64(node) + offset[entry])]
                    if onward < np.inf:
                        kept, total = kept + weight[entry], total + weight[entry] * onward
                if kept >= _LEAST_KEPT and not barred[node] >> action & 1:
                    cost = duration[heading, action] * (node_cost[node] + action_cost[action])
                    cost *= 1 + hold_up * (1 - kept) + max(climb[node] * drive[action], 0)
                    value[node] = min(value[node], total / kept + cost)
            if value[node] < np.inf:
                queue[end], end = node, end + 1


@kernel
def _sweep(problem: _Problem, senders: tuple[Ints, Ints], order: Ints, board: _Board) -> int:
    """Take Bellman's minimum at the stale nodes among `order`. Return how many there were."""
    duration, start, offset, weight, node_cost, action_cost, value, rules = problem
    barred, hold_up, climb, drive = rules
    (firsts, steps), (chosen, residual, stale, penalty, slack) = senders, board
    (headings, actions), visits = duration.shape, 0
    for node in order:
        at = np.uint64(node)
        if not stale[at]:
            continue
        stale[at], visits = False, visits + 1
        heading, best, best_action = np.uint32(node) % np.uint32(headings), penalty, NO_ACTION
        for action in range(actions):
            row, kept, total = np.uint64(heading * actions + action), 0.0, 0.0
            for entry in range(start[row], start[row + np.uint64(1)]):
                onward = value[np.uint64(node + offset[entry])]
                if onward < np.inf:
                    kept, total = kept + weight[entry], total + weight[entry] * onward
            delay = hold_up * (1 - kept) + max(climb[at] * drive[action], 0)
            seconds = duration[heading, action] * (1 + delay)
            total = total / kept + seconds * (node_cost[at] + action_cost[action])
            if total < best and kept >= _LEAST_KEPT and not barred[at] >> action & 1:
                best, best_action = total, action
        chosen[at], gap = best_action, abs(best - value[at])
        if gap > min(_TOLERANCE * best, slack):
            value[at], gap = best, 0.0
            for link in range(firsts[heading], firsts[heading + 1]):
                stale[np.uint64(node + steps[np.uint64(link)])] = True
        residual[at] = gap / best
    return visits


def solve_poses(
    program: Program, rules: Rules, checkpoint: Callable[[], None]
) -> tuple[Dual, Bools]:
    """Return the dual, and which nodes (N,) have a way to the target."""
    problem, senders = _problem(program, rules), _senders(program.stencils)
    _flood(problem, senders, program.free, program.target)
    value, dual, duration = problem.value, Dual.initial(program), program.stencils.duration
    has_way = np.isfinite(value)
    order = nodes = np.flatnonzero(has_way & program.free).astype(np.int32)
    stale = has_way.copy()
    cheapest = float(duration.min(where=duration > 0, initial=1.0) * program.cell_cost.min())
    board = _Board(dual.action, dual.residual, stale, float(program.penalty), _SLACK * cheapest)
    with progress_bar('Solving', None, 'nodes') as bar:
        for number in count():
            if number < _SORTS:
                bands = np.minimum(value[nodes] / (_BAND * cheapest), 2**16 - 1)
                order = nodes[np.argsort(bands.astype(np.uint16), kind='stable')]
            for first in range(0, max(len(order), 1), _BLOCK):
                checkpoint()
                part = order[max(first - _BLOCK, 0) : first + _BLOCK]
                bar.update(sum(_sweep(problem, senders, part, board) for _ in range(_REPEATS)))
            if not stale[nodes].any():
                break
    return replace(dual, value=np.where(has_way, value, program.penalty)), has_way


def with_a_way(program: Program, rules: Rules) -> Bools:
    """Return which nodes (N,) have a way to the target."""
    problem = _problem(program, rules)
    _flood(problem, _senders(program.stencils), program.free, program.target)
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
