"""What a path costs, and the cheapest clear analytic expansion to the goal."""

import math
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from koopman_reach_safe.control.planar.chassis import Chassis
from koopman_reach_safe.control.planar.goal_checker import usable_tolerances
from koopman_reach_safe.control.planar.regulator import FACING
from koopman_reach_safe.control.planar.rule_check import PLANNED_SLACK
from koopman_reach_safe.control.planar.safety_filter import PLANNED_MARGINS
from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.geometry.analytic_expansion import Expansion, expansions
from koopman_reach_safe.geometry.path import Path, Segment, end_of, joined, swept
from koopman_reach_safe.geometry.pose import follow_arc, frame_of, gap, seen_from
from koopman_reach_safe.model.planar.braking import time_lost
from koopman_reach_safe.numerics.arrays import Floats, Vector, as_places
from koopman_reach_safe.parameters.config import ControlConfig
from koopman_reach_safe.world.lanes import first_broken
from koopman_reach_safe.world.world import World

# In m. A stop costs as much as driving this far, and so does missing the goal by the tolerances.
STOP_DISTANCE = 0.5
# A share of the tolerances, by which a path may miss the goal.
_MOST_MISS = 0.3
# In margins. With less clearance a place is tight, and costs up to this many times more.
_TIGHT_MARGINS = 3.0
# In turning radii. A car lines up for the goal from this much further than other robots do.
_LINING_UP_RADII = 2.5
# So many expansions are checked for clearance, the quickest first.
_MOST_EXPANSIONS = 4
# A car parks by a path that costs at most this many times what the LP expects, and three stops.
_AS_CHEAP = 1.2


class PathPlanner:
    """Prices segments in the LP's units, and adds what the LP leaves out: stops and steering.

    Attributes:
        pace: The seconds for a metre in the open.
        range: Within so many m of the goal, it looks for a path straight there.
    """

    def __init__(self, chassis: Chassis) -> None:
        self.chassis, self._model, config = chassis, chassis.model, chassis.config
        self._paces = {gear: 1 / chassis.top_speed(gear, 0.0) for gear in chassis.gears}
        self.pace = min(self._paces.values(), default=1.0)
        lining_up = max(chassis.reach, _LINING_UP_RADII * chassis.radius)
        self.range = config.goal_radius + STOP_DISTANCE + lining_up
        self._tolerances = usable_tolerances(config, chassis.model.accuracy.wander)

    @property
    def _config(self) -> ControlConfig:
        """Its goal may move."""
        return self.chassis.config

    def is_in_range(self, pose: Vector) -> bool:
        """Tell whether a pose is near enough to the goal for an analytic expansion."""
        return math.dist(pose[:2], self._config.goal[:2]) <= self.range

    def needed(self, now: ControlContext) -> float:
        """Return the clearance that a path must keep: less if it starts or ends with less."""
        margin, tightest = self._config.safety_margin, now.clearance
        if self.is_in_range(now.state):
            tightest = min(tightest, max(now.world.room_at(self._config.goal), margin / 2))
        yielded = max(tightest - margin / 4, min(tightest - 1e-3, margin / 2))
        return min(PLANNED_MARGINS * margin, yielded)

    def seconds(self, segment: Segment, before: Segment | None) -> float:
        """Return the time for a segment that follows another."""
        chassis, pace = self.chassis, self._paces.get(segment.gear, self.pace)
        top_turn = chassis.regulator.top_turn if chassis.regulator else math.inf
        seconds = max(pace * abs(segment.forward), abs(segment.turn) / top_turn)
        if before and before.gear != segment.gear:
            return seconds + STOP_DISTANCE * self.pace
        change = abs(segment.curvature - before.curvature) if before else 0.0
        return seconds + chassis.steering_time * change * max(chassis.radius, STOP_DISTANCE / 2)

    def rates(self, world: World, poses: Floats, clearance: Floats, care: float = 1.0) -> Floats:
        """Return the cost of a second at some poses. With more care, tight ones cost more."""
        config, room = self._config, clearance - self._config.safety_margin
        rates = world.running_cost(config, poses, clearance, 0.0)
        rates += config.state_cost * time_lost(self._model, config, 1 / self.pace, room)
        tight = np.maximum(_TIGHT_MARGINS - clearance / (config.safety_margin + 1e-9), 0)
        return np.asarray(rates * (1 + care * tight))

    def _miss(self, pivot: Vector, segments: Sequence[Segment]) -> float:
        """Return how far from the goal some segments end, as a share of the tolerances."""
        end = frame_of(end_of(pivot, segments), (*self._model.pivot, 0.0))
        return float(max(gap(end, self._config.goal) / self._tolerances))

    def _expansions(self, pivot: Vector) -> list[Expansion]:
        chassis, goal = self.chassis, self._config.goal

        def leading_to(pose: Vector) -> list[Expansion]:
            return expansions(seen_from(pivot, pose)[: len(goal)], chassis.radius, chassis.gears)

        if goal[2:]:
            return leading_to(self._model.pivot_of(goal))
        # The pose is not the pivot, so where that must go depends on how the robot arrives.
        found = leading_to((*goal, 0.0))
        for number in list(range(len(found))) * (2 * any(chassis.model.pivot)):
            yaw = end_of(pivot, found[number])[2]
            near = leading_to(self._model.pivot_of((*goal, yaw))) or [found[number]]
            found[number] = min((abs(end_of(pivot, x)[2] - yaw), x) for x in near)[1]
        return found

    def to_goal(
        self, world: World, pivot: Vector, before: Segment | None, needed: float, longest: float
    ) -> Path | None:
        """Return the cheapest path that keeps the lanes and some clearance, and is no longer."""
        timed, best = [], None
        for expansion in self._expansions(pivot):
            segments = [each for each in expansion if max(map(abs, each)) > 1e-3]
            is_short = sum(abs(each.forward) for each in segments) <= longest
            if is_short and (miss := self._miss(pivot, segments)) < _MOST_MISS:
                seconds = sum(map(self.seconds, segments, [before, *segments]))
                timed.append((seconds + STOP_DISTANCE * self.pace * miss, segments))
        for seconds, segments in sorted(timed)[:_MOST_EXPANSIONS]:
            if best and best.cost < seconds * self._config.state_cost:
                break
            pivots = swept(pivot, segments, self.chassis.reach)
            if first_broken(world.lanes, as_places(pivots), PLANNED_SLACK):
                continue
            poses = self._model.poses_of(pivots)
            clearance = world.clearance(poses, needed)
            if (least := float(clearance.min())) >= needed:
                cost = seconds * float(self.rates(world, poses, clearance).mean())
                if not best or cost < best.cost:
                    best = Path(pivot, joined(segments), cost, least, parks=True)
        return best

    def parking_path(self, now: ControlContext, cost_to_go: float) -> Path | None:
        """Return the path to park by, once one is as good as the law. An empty one means LQR."""
        chassis, config, speed = self.chassis, self._config, self.chassis.speed_of(now)
        ahead, left, _ = seen_from(now.state, (*config.goal[:2], 0.0))
        distance, stopping = math.hypot(ahead, left), chassis.braking.stopping_distance(abs(speed))
        braking = stopping - abs(speed) * chassis.braking.latency
        if not braking <= distance <= (reach := max(self.range, config.goal_radius + stopping)):
            return None
        pivot = self._model.pivot_of(follow_arc(now.state, now.momentum[0], chassis.steering_time))
        is_aside = abs(left * speed) > FACING * ahead * speed and distance > 2 * config.goal_radius
        if chassis.regulator and is_aside:
            return None
        before = Segment(speed, now.momentum[0][2]) if speed else None
        path = self.to_goal(now.world, pivot, before, self.needed(now), reach)
        if not path:  # a holonomic base may slide into a bay in which it could not turn
            return Path(pivot, [], 0.0, 0.0, True) if chassis.regulator and not cost_to_go else None
        if chassis.regulator:
            if path.clearance > _TIGHT_MARGINS * config.safety_margin or not now.world.outline:
                return path._replace(segments=[])
            return None if speed else path
        stroke = takewhile(lambda segment: segment.forward * speed > 0, path.segments)
        can_brake = sum(abs(segment.forward) for segment in stroke) >= (braking + stopping) / 2
        most = _AS_CHEAP * cost_to_go + 3 * STOP_DISTANCE * self.pace * config.state_cost
        return path if can_brake and path.cost < most else None
