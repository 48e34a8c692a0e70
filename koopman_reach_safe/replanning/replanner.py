"""When what was seen calls for a new solve, and that solve."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.lp.method import Checkpoint, carry_on
from koopman_reach_safe.lp.planner import Planner
from koopman_reach_safe.numerics.arrays import Places, Vector, as_rows
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.replanning.area import Area
from koopman_reach_safe.replanning.changes import NEARBY, SAME_OBSTACLE, Changes
from koopman_reach_safe.sensing.snapshot import ObstacleSnapshot
from koopman_reach_safe.sensing.view import BLIND_SPEED
from koopman_reach_safe.world.occupancy import OccupancyMap
from koopman_reach_safe.world.terrain import Terrain
from koopman_reach_safe.world.world import World

# In m, and in the robot's reach or least radius. With no map, the robot and the goal get this much
# room. The area grows when half of that is left.
_ROOM, _SIZES = 2.2, 2.0


class Task(NamedTuple):
    """What a solve is for, apart from what was seen."""

    goal: tuple[float, ...]
    map: OccupancyMap | None = None
    keepout: OccupancyMap | None = None
    terrain: Terrain | None = None


class _Plan(NamedTuple):
    """A policy, and all that went into it."""

    policy: Policy
    task: Task
    planner: Planner
    changes: Changes


class Replanner:
    """Solves for a goal, the maps and what was seen, unless the last policy still serves.

    Attributes:
        config: The parameters, complete.
        model: What it solves for.
    """

    def __init__(self, planner: Planner) -> None:
        self._planner, self._planners = planner, {(True, True): planner}
        self.config, self.model = planner.config, planner.model
        self._last: _Plan | None = None
        self._roamed: tuple[tuple[float, ...], Area] | None = None
        self._unmarked = World(self.config, self.model.state_count)
        self._room = _ROOM + _SIZES * (self._unmarked.reach + self.model.least_radius)

    def needs_map(self, snapshot: ObstacleSnapshot | None) -> bool:
        """Tell whether there is nothing to plan on without a map."""
        roams = snapshot and self.config.unknown_cells == 'free'
        return self._planner.lattice.needs_map(self.config) and not roams

    def solve(
        self, task: Task, snapshot: ObstacleSnapshot | None, checkpoint: Checkpoint = carry_on
    ) -> Policy:
        """Return the policy, which is the very last one if nothing that matters has changed."""
        last, self._last = self._last, None
        if not snapshot:
            return self._planner.solve(
                task.map, task.keepout, task.goal, checkpoint, terrain=task.terrain
            )
        planner, marks = self._planner_for(snapshot), self._unmapped(task, snapshot.marks)
        is_same = last and (last.task, last.planner) == (task, planner)
        if last and is_same and self._still_serves(last, snapshot.pose, marks):
            self._last = last
            return last.policy
        try:
            policy = self._solve_round(planner, task, snapshot.pose, marks, checkpoint)
        except ReachSafeError:
            # Whoever stands on the goal may leave, so the robot gets as near as it can.
            room = self._unmarked.reach + self.config.goal_radius + self.config.planning_margin()
            if (aside := np.abs(marks - complex(*task.goal[:2])) > room).all():
                raise
            policy = self._solve_round(planner, task, snapshot.pose, marks[aside], checkpoint)
        config = replace(policy.config, u_min=self.config.u_min, u_max=self.config.u_max)
        policy = replace(policy, config=config)
        self._last = _Plan(policy, task, planner, Changes(policy, marks))
        return policy

    def _planner_for(self, snapshot: ObstacleSnapshot) -> Planner:
        """Plan with the speed at which the robot will creep, in a gear that it is blind in."""
        config, watched = self.config, (snapshot.sees_ahead, snapshot.sees_behind)
        if watched not in self._planners:
            low, high = config.u_min[0], config.u_max[0]
            told = [high or low or 1.0] + [0.0] * (len(config.u_max) - 1)
            gain = self.model.velocity([(0.0, 0.0, 0.0)], [told])[0, 0] / told[0]
            (up, down), creep = watched[:: 1 if gain > 0 else -1], BLIND_SPEED / (abs(gain) + 1e-9)
            low, high = low if down else max(low, -creep), high if up else min(high, creep)
            slow = replace(config, u_min=(low, *config.u_min[1:]), u_max=(high, *config.u_max[1:]))
            self._planners[watched] = self._planner if slow == config else Planner(self.model, slow)
        return self._planners[watched]

    def _unmapped(self, task: Task, marks: Places) -> Places:
        known = self._unmarked
        if (known.map, known.keepout, known.terrain) != task[1:]:
            self._unmarked = World(
                self.config, 3, task.map, task.keepout, known, None, task.terrain
            )
        return marks[self._unmarked.distances(as_rows(marks)) > SAME_OBSTACLE]

    def _area_of(self, task: Task) -> Area | None:
        goal, area = self._roamed or ((), None)
        return area if goal == task.goal and not task.map else None

    def _still_serves(self, last: _Plan, pose: Vector, marks: Places) -> bool:
        area = self._area_of(last.task)
        if area and not area.holds(np.array([pose[:2]]), self._room / 2):
            return False
        return not last.changes.matter(pose, marks)

    def _solve_round(
        self, planner: Planner, task: Task, pose: Vector, marks: Places, checkpoint: Checkpoint
    ) -> Policy:
        """Solve. With no map, grow the area until it has a way, or holds all that was seen."""
        points, room = as_rows(marks), self._room
        if task.map or task.terrain or not self.needs_map(None):
            maps = task.map, task.keepout
            return planner.solve(*maps, task.goal, checkpoint, points, terrain=task.terrain)
        ends, area = np.array([pose[:2], task.goal[:2]]), self._area_of(task)
        if not (area and area.holds(ends, room / 2)):
            area = Area.around(ends, room).joined(area or Area.around(ends, room))
        everything = Area.around(np.vstack([ends, points]), room)
        while True:
            area.check_size(self.config.resolution)
            self._roamed = task.goal, area
            policy = planner.solve(None, task.keepout, task.goal, checkpoint, points, area)
            wider = area.grown(max(room, min(area.sides) / 4), everything)
            if wider == area or policy.has_way_near(pose, NEARBY):
                return policy
            area = wider
