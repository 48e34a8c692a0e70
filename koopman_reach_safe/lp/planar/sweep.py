"""Sweeps over positions, whose headings share one set of stencils."""

from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from koopman_reach_safe.lp.bellman import TOLERANCE, Board, wake_neighbours
from koopman_reach_safe.lp.markov import Stencils
from koopman_reach_safe.lp.program import Program
from koopman_reach_safe.lp.sweeps import Dual, Sweeper
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints
from koopman_reach_safe.numerics.compiled import kernel, on_both_cores
from koopman_reach_safe.policy.policy import NO_ACTION

# In cells. The width of the stripes that two threads take in turn.
_STRIPE = 12
# Visits in a sweep that repay waking the second thread.
_WORTH_A_THREAD = 400


class TiedStencils(NamedTuple):
    """A planar model's stencils, laid out so that the pass over a cell does not branch.

    Attributes:
        moves: The B actions that leave the cell. As a tuple, the loop over them is unrolled.
        duration: τ for each heading and move, flattened from (H, B).
        offset: Each one's four receivers, counted from `behind` before the cell, from (H, B, 4).
        weight: Their shares, with 0 for padding.
        spins: The actions that only turn to the next heading and to the one before, or -1.
        spin_duration: Their τ.
        behind: How far before a cell's first node its first receiver may lie.
    """

    moves: tuple[int, ...]
    duration: Floats
    offset: Ints
    weight: Floats
    spins: Ints
    spin_duration: Floats
    behind: int


def _tie(stencils: Stencils) -> TiedStencils:
    """Rearrange stencils that have a kind for each heading."""
    headings, actions = stencils.duration.shape
    own = np.arange(headings)[:, None]
    places = stencils.start[:-1, None].astype(int) + np.arange(4)
    used = (places < stencils.start[1:, None]).reshape(headings, actions, 4)
    places = np.where(used, places.reshape(used.shape), 0)
    offset = stencils.offset[places] * used + own[:, None]
    weight = stencils.weight[places] * used

    moving, spins = stencils.duration.min(axis=0) > 0, []
    for step in (1, -1):
        spinning = ((offset[..., 0] == (own + step) % headings) & (weight[..., 0] == 1)).all(axis=0)
        spins.append(int(np.argmax(spinning)) if spinning.any() else -1)
    moves = np.setdiff1d(np.flatnonzero(moving), spins)
    return TiedStencils(
        tuple(moves.tolist()),
        stencils.duration[:, moves].ravel(),
        (offset[:, moves] - offset.min()).ravel().astype(np.uint32),
        weight[:, moves].ravel(),
        np.array(spins),
        np.where(np.array(spins) < 0, np.inf, stencils.duration[0, spins]),
        int(-offset.min()),
    )


class TiedSweeper(Sweeper):
    """Visits all headings of a position at once, on two threads."""

    sweeps_per_sort = 96  # its sweeps are quicker still

    def __init__(self, program: Program, dual: Dual, stale: Bools) -> None:
        super().__init__(program, dual, stale)
        self._tied, self._backwards, self._visits = _tie(program.stencils), False, 0

    def _distance_to_target(self) -> Floats:
        """Go round obstacles, and by cost."""
        program, cells = self.program, self.program.cells
        steps = np.array([step for step in product((-1, 0, 1), repeat=2) if any(step)])
        safe = program.free | program.target
        reached = (np.flatnonzero(safe)[:, None] + steps @ cells.strides).astype(np.int32)
        pace = program.cell_cost / program.cell_cost[safe].mean()
        lengths = pace[reached] * np.linalg.norm(steps, axis=1)
        starts = np.concatenate([[0], len(steps) * safe.cumsum()]).astype(np.int32)
        graph = sparse.csr_matrix(
            (lengths.ravel(), reached.ravel(), starts), (cells.size, cells.size)
        )
        return np.asarray(dijkstra(graph, indices=np.flatnonzero(program.target), min_only=True))

    def _in_lanes(self, order: Ints) -> list[Ints]:
        """Deal cells out to two threads by stripes, and keep the seams between them for last.

        The threads never touch each other's cells, so the result does not depend on their timing.
        """
        stripe, place = np.divmod(order // self.program.cells.strides[0], _STRIPE)
        lane = np.where(place == 0, 2, stripe % 2)
        return [order[lane == number] for number in range(3)]

    def _sweep(self, lanes: list[Ints]) -> int:
        left, right, seams = (
            partial(_sweep_tied, lane, self._backwards, self._tied, self.board) for lane in lanes
        )
        self._backwards = not self._backwards
        busy = self._visits > _WORTH_A_THREAD
        self._visits = sum(on_both_cores(left, right) if busy else (left(), right())) + seams()
        return self._visits


@kernel
def _sweep_tied(order: Ints, backwards: bool, tied: TiedStencils, board: Board) -> int:
    """Visit the stale cells among `order`, each all headings of a position. Return how many."""
    moves, duration, offset, weight = tied.moves, tied.duration, tied.offset, tied.weight
    spins, spin_duration, behind = tied.spins, tied.spin_duration, tied.behind
    value, chosen, residual = board.value, board.chosen, board.residual
    stale, visited, neighbours = board.stale, board.visited, board.neighbours
    cell_cost, action_cost = board.cell_cost, board.action_cost
    headings, visits = len(value) // len(stale), 0
    before, after, move_cost = np.empty(headings), np.empty(headings), np.empty(len(moves))
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for cell in order:
        if not stale[np.uint64(cell)]:
            continue
        stale[cell], visited[cell], visits = False, True, visits + 1
        first, rate = cell * headings, cell_cost[cell]
        lowest, least, around = 0, np.inf, value[first - behind :]
        for move in range(len(moves)):
            move_cost[move] = rate + action_cost[moves[move]]
        for place in range(headings):
            # Tight curves chain a cell's headings both ways, so the direction alternates.
            heading = headings - 1 - place if backwards else place
            best, best_action = board.penalty, NO_ACTION
            for move, action in enumerate(moves):
                row = np.uint64(heading * len(moves) + move)
                at = row * np.uint64(4)
                total = (
                    duration[row] * move_cost[move]
                    + weight[at] * around[offset[at]]
                    + weight[at + one] * around[offset[at + one]]
                    + weight[at + two] * around[offset[at + two]]
                    + weight[at + three] * around[offset[at + three]]
                )
                best_action = action if total < best else best_action
                best = total if total < best else best
            node, member = np.uint64(first + heading), np.uint64(heading)
            before[member], after[member], chosen[node] = value[node], best, best_action
            # A rise is held back, as turning on the spot may yet undo it.
            value[node] = best if best < value[node] else value[node]
            lowest = heading if best < least else lowest
            least = best if best < least else least

        # Once round each way from the best heading settles turning on the spot exactly.
        for side in range(2):
            price = spin_duration[side] * (rate + action_cost[spins[side]])
            onward, heading = least, lowest
            for _ in range(headings - 1):
                heading += 2 * side - 1
                heading = headings - 1 if heading < 0 else 0 if heading == headings else heading
                onward, member = onward + price, np.uint64(heading)
                if onward < after[member]:
                    after[member], chosen[np.uint64(first + heading)] = onward, spins[side]
                else:
                    onward = after[member]

        changed, worst = False, 0.0
        for heading in range(headings):
            gap = abs(after[heading] - before[heading])
            changed |= gap > min(TOLERANCE * after[heading], board.slack)
        for heading in range(headings):
            value[np.uint64(first + heading)] = after[heading] if changed else before[heading]
        if changed:
            wake_neighbours(stale, neighbours, cell)
        else:
            for heading in range(headings):
                worst = max(worst, abs(before[heading] / after[heading] - 1))
        residual[cell] = worst
    return visits
