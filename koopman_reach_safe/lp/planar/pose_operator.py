"""The operator of the LP over poses, which keeps the mass among the nodes that have a way.

A real robot does not spread as the stencils do. In a passage or a tight turn they would leak mass
at every step, and with `penalty` on that, no such way would be taken. So an action needs most of
its mass to land on nodes that have a way, which then get all of it. The rest only costs time:
a step takes `hold_up` times as long again, for that share of its mass.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.lp.markov import Stencils
from koopman_reach_safe.lp.program import Program
from koopman_reach_safe.lp.sweeps import Dual
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints
from koopman_reach_safe.numerics.compiled import kernel
from koopman_reach_safe.policy.policy import NO_ACTION

# More than this share of an action's mass must have a way: a half, however that is rounded.
LEAST_KEPT = 0.499999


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


@kernel
def _keep(stencils: Stencils, has_way: Bools, taken: Ints, rules: Rules, kept: Stencils) -> None:
    """Fill in a stencil for each node and each of its actions (N, k) that is not `NO_ACTION`."""
    duration, start, offset, weight = stencils
    headings, actions = duration.shape
    end, heading = 0, -1
    for node in range(len(taken)):
        heading = heading + 1 if heading + 1 < headings else 0
        for column in range(taken.shape[1]):
            action, first, total = taken[node, column], end, 0.0
            if action != NO_ACTION:
                row = heading * actions + action
                for entry in range(start[row], start[row + 1]):
                    if has_way[node + offset[entry]]:
                        kept.offset[end], kept.weight[end] = offset[entry], weight[entry]
                        total, end = total + weight[entry], end + 1
            if total > LEAST_KEPT:
                climb = max(rules.climb[node] * rules.drive[action], 0)
                stretch = 1 + rules.hold_up * (1 - total) + climb
                kept.duration[node, column] = stretch * duration[heading, action]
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
    cost = program.cell_cost.copy()
    _charge_delays(program.stencils.duration, program.action_cost, dual.action, kept.duration, cost)
    return (
        replace(program, stencils=kept, cell_cost=cost, action_cost=np.zeros(1)),
        replace(dual, action=(dual.action == NO_ACTION) * np.uint8(NO_ACTION)),
    )


@kernel
def _charge_delays(
    duration: Floats, action_cost: Floats, chosen: Ints, stretched: Floats, cost: Floats
) -> None:
    """Give each node's step (N, 1) its plain τ back, and raise its cost (N,) to match."""
    for first in range(0, len(chosen), len(duration)):
        for heading in range(len(duration)):
            node = first + heading
            if chosen[node] != NO_ACTION:
                plain = duration[heading, chosen[node]]
                cost[node] = (cost[node] + action_cost[chosen[node]]) * stretched[node, 0] / plain
                stretched[node, 0] = plain
