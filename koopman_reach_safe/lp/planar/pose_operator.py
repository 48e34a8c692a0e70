"""The operator of the LP over poses, which keeps the mass among the nodes that have a way.

A real robot does not spread as the stencils do. In a passage or a tight turn they would leak mass
at every step, and with `penalty` on that, no such way would be taken. So an action needs most of
its mass to land on nodes that have a way, which then get all of it. The rest only costs time:
a step takes `hold_up` times as long again, for that share of its mass.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from koopman_reach_safe.lp.markov import Stencils
from koopman_reach_safe.lp.program import Dual, Program
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints
from koopman_reach_safe.numerics.compiled import in_halves, inlined, lean_kernel
from koopman_reach_safe.policy.tiles import NO_ACTION

# More than this share of an action's mass must have a way: a half, however that is rounded.
LEAST_KEPT = 0.499999
# The nodes round the end of a step, which is at one of the grid's headings.
CORNERS = 4
# The sets of them that may be lost. None loses all, so no variant's number is `NO_ACTION`.
_VARIANTS = 2**CORNERS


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


@inlined
def _stretch(rules: Rules, node: Any, action: int, kept: float) -> float:
    """Return how many times as long a step takes, of whose mass some share has a way."""
    return float(1 + rules.hold_up * (1 - kept) + max(rules.climb[node] * rules.drive[action], 0))


@lean_kernel
def _keep(stencils: Stencils, has_way: Bools, allowed: Bools, rules: Rules, kept: Stencils) -> None:
    """Fill in a stencil for each node and each of its allowed actions, (N, A)."""
    duration, start, offset, weight = stencils
    headings, actions = duration.shape
    end = 0
    for node in range(len(allowed)):
        for action in range(actions):
            row, first, total = node % headings * actions + action, end, 0.0
            if allowed[node, action]:
                for entry in range(start[row], start[row + 1]):
                    if has_way[node + offset[entry]]:
                        kept.offset[end], kept.weight[end] = offset[entry], weight[entry]
                        total, end = total + weight[entry], end + 1
            if total > LEAST_KEPT:
                stretch = _stretch(rules, node, action, total)
                kept.duration[node, action] = stretch * duration[node % headings, action]
                for entry in range(first, end):
                    kept.weight[entry] /= total
            else:
                end = first
            kept.start[node * actions + action + 1] = end


def written_out(program: Program[Stencils], has_way: Bools, rules: Rules) -> Program[Stencils]:
    """Return the same LP with a stencil for every node, as HiGHS needs it."""
    actions = np.arange(len(program.action_cost), dtype=np.uint8)
    allowed = (has_way & program.free)[:, None] & (rules.barred[:, None] >> actions & 1 == 0)
    most = CORNERS * int(np.count_nonzero(allowed))
    start = np.zeros(allowed.size + 1, np.uint32)
    kept = Stencils(np.zeros(allowed.shape), start, np.empty(most, np.int32), np.empty(most))
    _keep(program.operator, has_way, allowed, rules, kept)
    return program.with_operator(kept)


def by_corner(stencils: Stencils) -> tuple[Ints, Floats]:
    """Return offsets and weights as (H, A, `CORNERS`). A short stencil repeats its last offset."""
    duration, start, offset, weight = stencils
    counts, shape = np.diff(start).astype(int)[:, None], (*duration.shape, CORNERS)
    entries = (start[:-1, None] + np.minimum(np.arange(CORNERS), counts - 1)).clip(0)
    shares = np.where(np.arange(CORNERS) < counts, weight[entries], 0.0)
    return offset[entries].reshape(shape), shares.reshape(shape)


def followed(
    program: Program[Stencils], dual: Dual, has_way: Bools, rules: Rules
) -> tuple[Program[Stencils], Dual]:
    """Return the LP with a variant of each action for each set of lost corners, and its dual.

    The time for which mass is held up goes into the node's cost, and so stays out of ρ.
    """
    duration, (offsets, shares) = program.operator.duration, by_corner(program.operator)
    is_lost = np.arange(_VARIANTS)[:, None] >> np.arange(CORNERS) & 1
    shares = shares[:, :, None] * (1 - is_lost)
    used, kept = shares > 0, shares.sum(axis=3, keepdims=True)
    stencils = Stencils(
        duration.repeat(_VARIANTS, axis=1),
        np.append(0, used.sum(axis=3).cumsum()).astype(np.uint32),
        np.broadcast_to(offsets[:, :, None], used.shape)[used],
        (shares / np.where(kept > 0, kept, 1))[used],
    )
    variant, cost = np.empty(len(has_way), np.uint16), np.empty(len(has_way), np.float32)
    costs = program.cell_cost, program.action_cost
    choice = dual.action, has_way, offsets, kept.reshape(len(duration), -1)
    in_halves(partial(_vary, choice, costs, rules, variant, cost), len(has_way) // len(duration))
    varied = replace(program, operator=stencils, cell_cost=cost)
    free_of_cost = np.zeros(stencils.duration.shape[1])
    return replace(varied, action_cost=free_of_cost), replace(dual, action=variant)


@lean_kernel
def _vary(
    choice: tuple[Ints, Bools, Ints, Floats],
    costs: tuple[Floats, Floats],
    rules: Rules,
    variant: Ints,
    cost: Floats,
    first_cell: int,
    last_cell: int,
) -> None:
    """Write the variant that each node of some positions takes, and all that a second costs it."""
    (chosen, has_way, offsets, kept), (cell_cost, action_cost) = choice, costs
    for cell in range(first_cell, last_cell):
        for heading in range(len(offsets)):
            number = cell * len(offsets) + heading
            node = np.uint64(number)
            action, own = chosen[node], chosen[node] * _VARIANTS
            variant[node], cost[node] = NO_ACTION, 0.0
            if action != NO_ACTION:
                for corner in range(CORNERS):
                    own |= (
                        not has_way[np.uint64(number + offsets[heading, action, corner])]
                    ) << corner
                stretch = _stretch(rules, node, action, kept[heading, np.uint64(own)])
                variant[node], cost[node] = own, stretch * (cell_cost[node] + action_cost[action])
