"""The recovery planner: Hybrid A* from a robot at rest, with analytic expansions near the goal.

The LP's cost-to-go is the heuristic, and the search ends as soon as it has gained a little on that.
"""

from __future__ import annotations

import heapq
import math
from itertools import count, product
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.control.planar.chassis import Chassis
from koopman_reach_safe.control.planar.law import Law, costs_to_go
from koopman_reach_safe.control.planar.path_planner import STOP_DISTANCE, PathPlanner
from koopman_reach_safe.control.planar.rule_check import PLANNED_SLACK
from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.geometry.path import Path, Segment, along, joined
from koopman_reach_safe.geometry.pose import placed
from koopman_reach_safe.numerics.arrays import Vector, as_places

# In m and rad. The least length of a motion primitive, and the turn of a tight one.
_STEP = 0.1
# Poses within this share of a step count as one.
_SAME_POSE = 0.4
# Clearance is checked this many times along each primitive.
_CHECKS = 3
# The heuristic counts this many times, which makes the search greedy.
_HEURISTIC_WEIGHT = 1.5
# So many nodes are expanded in all, and so many in one step of control.
_MOST_NODES, _NODES_A_STEP = 3000, 24


class _Node(NamedTuple):
    pivot: Vector
    cost: float
    length: float
    clearance: float
    onward: float
    segment: Segment | None
    parent: _Node | None
    lost: float = 0.0  # in m, against one-way lanes


def _primitives(chassis: Chassis) -> list[Segment]:
    step = _STEP * max(chassis.radius, 1.0)
    tightest = step / chassis.radius if chassis.radius else _STEP
    shares = product(chassis.gears, (0, 0.5, -0.5, 1, -1))
    spins = [Segment(0.0, _STEP), Segment(0.0, -_STEP)] if chassis.regulator else []
    return [*(Segment(gear * step, share * tightest) for gear, share in shares), *spins]


class HybridAStar:
    """One search, which is spread over several steps of control.

    Attributes:
        path: What it has found.
        is_over: Whether it has ended, with a path or without.
        is_trapped: Whether it has tried every pose that can be reached.
    """

    def __init__(
        self, law: Law, planner: PathPlanner, now: ControlContext, attempt: int, parks: bool
    ) -> None:
        """Each further attempt at one place must gain more, and keeps further from obstacles."""
        self._law, self._planner, self._world, self._care = law, planner, now.world, attempt
        self._chassis, self._parks = (chassis := planner.chassis), parks
        self._needed, self._start = planner.needed(now), chassis.model.pivot_of(now.state)
        here = float(costs_to_go(law, np.array([now.state]))[0])
        self._below = here - STOP_DISTANCE * attempt**2 * planner.pace * chassis.config.state_cost
        # With one gear it must lead on for a while, which shows that it does not end in a trap.
        self._least_length = STOP_DISTANCE + (0 if chassis.can_back_off else 2 * chassis.radius)
        self._moves = moves = _primitives(chassis)
        self._steps = np.vstack([along((0.0, 0.0, 0.0), [move], [_CHECKS]) for move in moves])
        self._seconds = {x: [planner.seconds(move, x) for move in moves] for x in (None, *moves)}
        self._open = [(0.0, -1, _Node(self._start, 0.0, 0.0, math.inf, math.inf, None, None))]
        self._seen: set[tuple[int, ...]] = set()
        self._numbers, self._nodes_left = count(), _MOST_NODES
        self.path: Path | None = None
        self.is_over = self.is_trapped = False

    def _path_to(self, node: _Node, rest: Path | None) -> Path:
        segments, cost = (list(rest.segments), node.cost + rest.cost) if rest else ([], node.cost)
        clearance = min(node.clearance, rest.clearance if rest else math.inf)
        while node.parent and node.segment:
            segments.insert(0, node.segment)
            node = node.parent
        return Path(self._start, joined(segments), cost, clearance, parks=rest is not None)

    def _expand_to_goal(self, node: _Node) -> None:
        longest = self._planner.range + math.tau * self._chassis.radius
        rest = self._planner.to_goal(self._world, node.pivot, node.segment, self._needed, longest)
        if rest and not (self.path and self.path.cost < node.cost + rest.cost):
            self.path = self._path_to(node, rest)
            self._nodes_left = min(self._nodes_left, 2 * _NODES_A_STEP)  # for second thoughts

    def _expand(self, node: _Node) -> None:
        places = placed(node.pivot, as_places(self._steps))
        pivots = np.column_stack([places.real, places.imag, node.pivot[2] + self._steps[:, 2]])
        poses, ends = self._chassis.model.poses_of(pivots), slice(_CHECKS - 1, None, _CHECKS)
        clearance = self._world.clearance(poses, self._needed).reshape(-1, _CHECKS).min(axis=1)
        ways = np.column_stack([np.full(len(clearance), complex(*node.pivot[:2])), places[ends]])
        lost = node.lost + sum(
            (x.ground_lost(ways)[:, 0] for x in self._world.lanes), np.zeros(len(ways))
        )
        rates = self._planner.rates(self._world, poses[ends], clearance, self._care)
        costs = self._seconds[node.segment] * rates
        onward = costs_to_go(self._law, poses[ends].copy())
        rows = (
            pivots[ends].tolist(),
            clearance.tolist(),
            costs.tolist(),
            onward.tolist(),
            lost.tolist(),
        )
        for move, pivot, least, cost, left, against in zip(self._moves, *rows, strict=True):
            if least >= self._needed and against <= PLANNED_SLACK:
                length, least = node.length + abs(move.forward), min(least, node.clearance)
                child = _Node(pivot, node.cost + cost, length, least, left, move, node, against)
                rank = child.cost + _HEURISTIC_WEIGHT * min(left, self._chassis.config.penalty)
                heapq.heappush(self._open, (rank, next(self._numbers), child))

    def _is_new(self, node: _Node) -> bool:
        (x, y, yaw), unit = node.pivot, _SAME_POSE * _STEP
        place = (round(each / unit / max(self._chassis.radius, 1.0)) for each in (x, y))
        key = *place, round(yaw % math.tau / unit), node.segment.gear if node.segment else 0
        is_new = key not in self._seen
        self._seen.add(key)
        return is_new

    def advance(self) -> None:
        """Do one step's share of the work."""
        work = 0
        while work < _NODES_A_STEP and self._nodes_left > 0 and self._open:
            node = heapq.heappop(self._open)[2]
            if not self._is_new(node):
                continue
            # Few of the poses from which the LP knows no way lead anywhere.
            self._nodes_left -= 1 if node.onward < math.inf else _CHECKS
            work += 1
            if self._parks and self._planner.is_in_range(node.pivot):
                self._expand_to_goal(node)
                work += _CHECKS
            has_gained = node.length >= self._least_length and 0 < node.onward < self._below
            if has_gained and not self.path:
                self.path, self._nodes_left = self._path_to(node, None), 0
            else:
                self._expand(node)
        self.is_over, self.is_trapped = self._nodes_left <= 0 or not self._open, not self._open
