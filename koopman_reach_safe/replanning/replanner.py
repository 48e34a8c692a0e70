"""When what was seen calls for a new solve, and that solve."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.lp.method import Checkpoint, carry_on
from koopman_reach_safe.lp.planner import Planner
from koopman_reach_safe.numerics.arrays import Floats, Places, Vector, as_rows
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.policy.route import Route
from koopman_reach_safe.replanning.area import Area
from koopman_reach_safe.replanning.changes import NEARBY, SAME_OBSTACLE, Changes
from koopman_reach_safe.sensing.snapshot import ObstacleSnapshot
from koopman_reach_safe.sensing.view import BLIND_SPEED
from koopman_reach_safe.world.occupancy import OccupancyMap
from koopman_reach_safe.world.speed_mask import SpeedMask
from koopman_reach_safe.world.terrain import Terrain
from koopman_reach_safe.world.world import World

# In m, and in the robot's reach or least radius. A window leaves the robot and the goal this much
# room. So does the area with no map, which grows when half of that is left.
_ROOM, _SIZES = 2.2, 2.0


class Task(NamedTuple):
    """What a solve is for, apart from what was seen.

    `hurried_from` is the pose of a robot whose goal moves, and which needs only its own way there.
    """

    route: Route
    map: OccupancyMap | None = None
    keepout: OccupancyMap | None = None
    terrain: Terrain | None = None
    speed_mask: SpeedMask | None = None
    hurried_from: Vector = ()


class Plan(NamedTuple):
    """A policy, and all that went into it. With no sensor it has no `changes`."""

    policy: Policy
    task: Task
    watched: tuple[bool, bool] | None
    changes: Changes | None


class Replanner:
    """Solves for a goal, the maps and what was seen, unless the last policy still serves.

    Attributes:
        config: The parameters, complete.
        model: What it solves for.
    """

    def __init__(self, planner: Planner) -> None:
        self._planner, self._planners = planner, {(True, True): planner}
        self.config, self.model = planner.config, planner.model
        self._last: Plan | None = None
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
        self._last = self.plan(task, snapshot, checkpoint, last)
        return self._last.policy

    def plan(
        self,
        task: Task,
        snapshot: ObstacleSnapshot | None,
        checkpoint: Checkpoint,
        last: Plan | None = None,
        onward: Policy | None = None,
    ) -> Plan:
        """Return a last plan if that still serves, and else a new one. `onward` is the next leg."""
        watched = (snapshot.sees_ahead, snapshot.sees_behind) if snapshot else None
        is_same = last and (last.task, last.watched) == (task, watched)
        planner = self._planner_for(snapshot) if snapshot else self._planner
        solve: Callable[..., Policy] = partial(
            planner.solve,
            task.map,
            task.keepout,
            task.route,
            checkpoint,
            terrain=task.terrain,
            speed_mask=task.speed_mask,
            onward=onward,
        )
        if task.hurried_from and not self.roams(task):
            solve = partial(self._solve_in_a_window, solve, task)
        if not snapshot:
            return last if last and is_same else Plan(solve(), task, None, None)
        pose, marks = snapshot.pose, self._unmapped(task, snapshot.marks)
        area = self._area_of(last) if last and last.task.route == task.route else None
        has_room = not area or area.holds(np.array([pose[:2]]), self._room / 2)
        if last and last.changes and is_same and has_room and not last.changes.matter(pose, marks):
            return last
        try:
            policy = self._solve_round(solve, task, pose, marks, area)
        except ReachSafeError:
            # Whoever stands on the goal may leave, so the robot gets as near as it can.
            room = self._unmarked.reach + self.config.goal_radius + self.config.planning_margin()
            if (aside := np.abs(marks - complex(*task.route.aim[:2])) > room).all():
                raise
            policy = self._solve_round(solve, task, pose, marks[aside], area)
        config = replace(policy.config, u_min=self.config.u_min, u_max=self.config.u_max)
        policy = replace(policy, config=config)
        return Plan(policy, task, watched, Changes(policy, marks))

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
        if (known.map, known.keepout, known.terrain) != (task.map, task.keepout, task.terrain):
            self._unmarked = World(
                self.config, 3, task.map, task.keepout, known, None, task.terrain
            )
        return marks[self._unmarked.distances(as_rows(marks)) > SAME_OBSTACLE]

    def roams(self, task: Task) -> bool:
        """Tell whether there is no map, so that the planned area is this one's choice."""
        return not (task.map or task.terrain) and self.needs_map(None)

    def _area_of(self, plan: Plan) -> Area | None:
        config = plan.policy.config
        return Area(config.state_min, config.state_max) if self.roams(plan.task) else None

    def _solve_in_a_window(
        self, solve: Callable[..., Policy], task: Task, *marks: Floats
    ) -> Policy:
        """Solve round the robot and its goal alone, unless that leaves it no way."""
        window = Area.around(np.array([task.hurried_from[:2], task.route.aim[:2]]), self._room)
        with suppress(ReachSafeError):
            policy = solve(*marks, window=window)
            if policy.can_arrive([task.hurried_from])[0]:
                return policy
        return solve(*marks)

    def _solve_round(
        self,
        solve: Callable[..., Policy],
        task: Task,
        pose: Vector,
        marks: Places,
        area: Area | None,
    ) -> Policy:
        """Solve. With no map, grow an area until it has a way, or holds all that was seen."""
        points, room = as_rows(marks), self._room
        if not self.roams(task):
            return solve(points)
        ends = np.array([pose[:2], task.route.aim[:2]])
        if not (area and area.holds(ends, room / 2)):
            area = Area.around(ends, room).joined(area or Area.around(ends, room))
        everything = Area.around(np.vstack([ends, points]), room)
        while True:
            area.check_size(self.config.resolution)
            policy = solve(points, area)
            wider = area.grown(max(room, min(area.sides) / 4), everything)
            if wider == area or policy.has_way_near(pose, NEARBY):
                return policy
            area = wider
