"""Where the law would come too near or go nowhere: a short way past, over exact poses.

The LP's cost-to-go leads the search, which ends as soon as it has gained a little on that.
"""

from __future__ import annotations

import heapq
import math
from itertools import count, product
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.control.planar.posed.chassis import Chassis
from koopman_reach_safe.control.planar.posed.law import costs_to_go
from koopman_reach_safe.control.planar.posed.legs import Leg, along, joined
from koopman_reach_safe.control.planar.posed.pricing import Priced, Pricing
from koopman_reach_safe.numerics.arrays import Floats, Vector
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.world.world import World

# In m and rad. A step, and the turn of one that spins, or that bends gently if the robot can spin.
_STEP, _SPIN, _GENTLE = 0.1, 0.09, 0.05
# A car's step is at least this share of its radius.
_STEP_TURN = 0.1
# Poses within these shares of a step and of its turn count as one.
_SAME_PLACE, _SAME_TURN = 0.35, 0.45
# Clearance is looked at so many times in each step.
_LOOKS = 3
# The cost-to-go counts so many times, which makes the search bold.
_GREED = 1.5
# So many poses are tried in all, and so many more once a way to the goal is known.
_MOST_POSES, _SECOND_THOUGHTS = 3000, 60
# A pose from which the LP knows no way counts as so many, as few of them lead anywhere.
_LONG_SHOT = 4
# A pose from which the goal is aimed at takes as long as so many others.
_SHOOTING_WORK = 3
# In s. Poses from which the LP knows no way are tried after all others.
_NO_WAY = 1e5


class Aim(NamedTuple):
    """What a search needs to end.

    Attributes:
        needed: The clearance to keep.
        braking: For so many m it must stay in the gear that it is in.
        length: It must lead at least so many m, unless to the goal.
        below: It must end at a cost-to-go below this.
        shooting: Within so many m of the goal, it tries ways straight there.
        care: A factor on what tight places cost.
    """

    needed: float
    braking: float
    length: float
    below: float
    shooting: float
    care: float


class _Node(NamedTuple):
    pivot: Vector
    cost: float
    length: float
    clearance: float
    onward: float
    leg: Leg | None
    parent: _Node | None


class Way(NamedTuple):
    """Legs from a pose of the pivot, their least clearance, and whether they end at the goal."""

    start: Vector
    legs: list[Leg]
    clearance: float
    parks: bool


def _moves(chassis: Chassis) -> list[Leg]:
    if not chassis.regulator:
        step = max(_STEP, _STEP_TURN * chassis.radius)
        shares = product(chassis.gears, (0, 0.5, -0.5, 1, -1))
        return [Leg(gear * step, 0.0, share * step / chassis.radius) for gear, share in shares]
    turns = 0, _GENTLE, -_GENTLE, 3 * _GENTLE, -3 * _GENTLE
    moves = [Leg(gear * _STEP, 0.0, turn) for gear, turn in product(chassis.gears, turns)]
    if chassis.regulator.is_holonomic:
        moves += [Leg(0.0, side * _STEP / 2, 0.0) for side in (1, -1)]
    return [*moves, Leg(0.0, 0.0, _SPIN), Leg(0.0, 0.0, -_SPIN)]


class Search:
    """A* from a pose of the pivot, which may be spread over several steps of control.

    Attributes:
        way: What it has found.
        is_over: Whether it has ended, with a way or without.
        is_trapped: Whether it has tried every pose that can be reached.
    """

    def __init__(
        self,
        policy: Policy,
        world: World,
        pricing: Pricing,
        start: tuple[Vector, Leg | None],
        aim: Aim,
    ) -> None:
        self._policy, self._world, self._pricing, self._aim = policy, world, pricing, aim
        self._chassis = chassis = pricing.chassis
        self._moves = _moves(chassis)
        steps = [along((0.0, 0.0, 0.0), [move], [_LOOKS])[1:] for move in self._moves]
        self._places, self._turns = np.vstack(steps) @ [1, 1j, 0], np.vstack(steps)[:, 2]
        self._place_unit = _SAME_PLACE * self._moves[0].length
        self._turn_unit = _SAME_TURN * (_STEP_TURN if chassis.radius else _SPIN)
        self._seconds = {
            before: np.array([pricing.seconds(move, before) for move in self._moves])
            for before in (start[1], *self._moves)
        }
        self._start, self._numbers = start[0], count()
        self._open = [(0.0, -1, _Node(start[0], 0.0, 0.0, math.inf, math.inf, start[1], None))]
        self._seen: set[tuple[int, ...]] = set()
        self._best, self._tries_left = math.inf, _MOST_POSES
        self.way: Way | None = None
        self.is_over = self.is_trapped = False

    def _way_to(self, node: _Node, shot: Priced | None) -> Way:
        legs, least = (
            list(shot.legs) if shot else [],
            min(node.clearance, shot.clearance if shot else 1),
        )
        while node.parent and node.leg:
            legs.insert(0, node.leg)
            node = node.parent
        return Way(self._start, joined(legs), least, shot is not None)

    def _shoot(self, node: _Node) -> bool:
        """Try the ways straight to the goal, and tell whether that was near enough to."""
        aim, pose = self._aim, self._chassis.pose_of(node.pivot)
        if (
            node.length < aim.braking
            or math.dist(pose[:2], self._chassis.config.goal[:2]) > aim.shooting
        ):
            return False
        longest = aim.shooting + math.tau * self._chassis.radius
        shot = self._pricing.shot(self._world, node.pivot, node.leg, aim.needed, longest)
        if shot and node.cost + shot.cost < self._best:
            self._best, self.way = node.cost + shot.cost, self._way_to(node, shot)
            self._tries_left = min(self._tries_left, _SECOND_THOUGHTS)
        return True

    def _ahead(self, pivot: Vector) -> Floats:
        places = complex(*pivot[:2]) + self._places * complex(
            math.cos(pivot[2]), math.sin(pivot[2])
        )
        return np.column_stack([places.real, places.imag, pivot[2] + self._turns])

    def _expand(self, node: _Node) -> None:
        pivots = self._ahead(node.pivot)
        poses, ends = self._chassis.poses_of(pivots), slice(_LOOKS - 1, None, _LOOKS)
        clearance = self._world.clearance(poses, self._aim.needed).reshape(-1, _LOOKS).min(axis=1)
        rates = self._pricing.rates(self._world, poses[ends], clearance, self._aim.care)
        costs = self._seconds[node.leg] * rates
        onward = costs_to_go(self._policy, poses[ends])
        keeps_gear = node.leg and node.length < self._aim.braking
        rows = pivots[ends].tolist(), clearance.tolist(), costs.tolist(), onward.tolist()
        for move, pivot, least, cost, left in zip(self._moves, *rows, strict=True):
            if least < self._aim.needed or (keeps_gear and node.leg and move.gear != node.leg.gear):
                continue
            length, least = node.length + move.length, min(least, node.clearance)
            child = _Node(pivot, node.cost + cost, length, least, left, move, node)
            rank = child.cost + _GREED * min(left, _NO_WAY)
            heapq.heappush(self._open, (rank, next(self._numbers), child))

    def _is_new(self, node: _Node) -> bool:
        x, y, yaw = node.pivot
        place = round(x / self._place_unit), round(y / self._place_unit)
        key = *place, round(yaw % math.tau / self._turn_unit), node.leg.gear if node.leg else 0
        is_new = key not in self._seen
        self._seen.add(key)
        return is_new

    def advance(self, tries: int) -> None:
        """Try up to so many more poses."""
        while tries > 0 and self._tries_left and self._open:
            rank, _, node = heapq.heappop(self._open)
            if self.way and rank > _GREED * self._best:
                self._tries_left = 0
            elif self._is_new(node):
                spent, aim = 1 if node.onward < math.inf else _LONG_SHOT, self._aim
                self._tries_left = max(self._tries_left - spent, 0)
                tries -= _SHOOTING_WORK if self._shoot(node) else 1
                if not self.way and node.length >= aim.length and 0 < node.onward < aim.below:
                    self.way, self._tries_left = self._way_to(node, None), 0
                else:
                    self._expand(node)
        self.is_over, self.is_trapped = not (self._tries_left and self._open), not self._open
