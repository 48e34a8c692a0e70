"""Steering a ground robot: it follows the law or tracks a path, recovers if stuck, and parks."""

import math
from enum import Enum

import numpy as np

from koopman_reach_safe.control import command as modes
from koopman_reach_safe.control.itinerary import route_for, serves_for
from koopman_reach_safe.control.obstruction import find_obstruction
from koopman_reach_safe.control.planar.chassis import Chassis
from koopman_reach_safe.control.planar.detours import Detours
from koopman_reach_safe.control.planar.goal_checker import GoalChecker
from koopman_reach_safe.control.planar.hybrid_a_star import HybridAStar
from koopman_reach_safe.control.planar.law import costs_to_go
from koopman_reach_safe.control.planar.pace import CREEP
from koopman_reach_safe.control.planar.parking import Parking
from koopman_reach_safe.control.planar.path_follower import PathFollower
from koopman_reach_safe.control.planar.path_planner import STOP_DISTANCE, PathPlanner
from koopman_reach_safe.control.planar.path_tracker import PathTracker
from koopman_reach_safe.control.planar.predictor import PosePredictor
from koopman_reach_safe.control.planar.safety_filter import Plan, SafetyFilter
from koopman_reach_safe.control.planar.speed_limiter import SpeedLimiter
from koopman_reach_safe.control.steering import LEAST_SAVING, Choice, ControlContext, Steering
from koopman_reach_safe.errors import stops
from koopman_reach_safe.geometry.course import Course
from koopman_reach_safe.geometry.path import Path
from koopman_reach_safe.geometry.pose import gap
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Floats, Vector
from koopman_reach_safe.parameters.config import ControlConfig
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.sensing.view import View
from koopman_reach_safe.world.world import World

# In s. Recovery begins this long after progress was due, or once the robot is held half as long.
_PATIENCE = 1.0
# In s. A detour that is called for is waited for this long, even if its cause has gone.
_DETOUR_WAIT = 2.0
# So many recoveries at one place count as progress.
_MOST_ATTEMPTS = 8

State = Enum('State', ['FOLLOW', 'TRACK', 'RECOVER', 'PARK'])


class PlanarSteering(Steering):
    """Each state asks for inputs, or with none for braking. The final check has the last word."""

    def __init__(
        self, policy: Policy, model: PlanarModel, config: ControlConfig, world: World
    ) -> None:
        super().__init__(policy, config)
        self._chassis = chassis = Chassis(model, config, world)
        self._filter, self._planner = SafetyFilter(policy, chassis), PathPlanner(chassis)
        self._limiter, self._tracker = SpeedLimiter(chassis), PathTracker(chassis)
        self._detours = Detours(chassis, self._tracker)
        self._parking = chassis.regulator and Parking(chassis.regulator, config, self.progress)
        two_cells = 2 * config.resolution * self._planner.pace
        self._patience = _PATIENCE + model.delay + 2 * chassis.steering_time + two_cells
        self._attempts, self._next_place, self._kept = 0, math.inf, 0.0
        self._parks_from = self._recovers_from = -math.inf
        self._failure: tuple[ControlContext, Policy, str] | None = None
        self._stalled_at: Vector = (math.inf, math.inf)
        self._has_arrived = self._awaits_a_policy = False
        self._plan: Plan | None = None
        self._enter(State.FOLLOW)

    def _enter(self, state: State, path: Path | None = None) -> None:
        self._state, self._entered_at, self._held_since = state, math.inf, math.inf
        self._follower = PathFollower(self._chassis, path) if path and path.segments else None
        self._entered_for = self.config.goal
        self._search: HybridAStar | None = None
        self._checker: GoalChecker | None = None
        if self._parking:
            self._parking.restart()

    def restart(self) -> None:
        """Forget what the drive so far has committed to."""
        super().restart()
        self._enter(State.FOLLOW)

    def swap(self, policy: Policy) -> None:
        """Give up a recovery from what the old policy did not know."""
        super().swap(policy)
        self._filter.swap(policy)
        if self._awaits_a_policy and self._state is State.RECOVER:
            self._enter(State.FOLLOW)

    def aim_at(self, config: ControlConfig) -> None:
        """Go on parking for a goal that has only shifted. Any other recovery goes on too."""
        distance, turn = gap((*self._entered_for, 0.0), config.goal)
        self.config = self._chassis.config = config
        self._has_arrived, self._next_place = False, math.inf
        if self._parking:
            self._parking.aim_at(config)
        if self._state is State.PARK and max(distance, turn) > config.goal_radius:
            self._enter(State.FOLLOW)

    def new_predictor(self) -> PosePredictor:
        """Dead-reckon the pose."""
        return PosePredictor(self._chassis.model, self.config)

    @property
    def is_recovering(self) -> bool:
        """Whether it has left the law for a path of its own, other than the last to the goal."""
        return self._state is State.RECOVER

    def limited(self, now: ControlContext, view: View | None) -> ControlContext:
        """Ask the speed limiter."""
        return self._limiter.limited(now, view)

    def stopping_poses(self, now: ControlContext, command: Vector) -> Floats:
        """Ask the final check."""
        return self._filter.check.stopping_poses(now, command)

    def trial(self, now: ControlContext, side: float) -> Choice:
        """Turn on the spot at half the top rate, if there is room wherever the robot has got to."""
        is_tight = now.world.needs_headings and now.clearance < STOP_DISTANCE + self._chassis.reach
        if is_tight or not self._parking:
            return super().trial(now, side)
        rate = side * min(-self.config.u_min[-1], self.config.u_max[-1]) / 2
        wanted = [0.0] * (len(now.previous) - 1) + [rate]
        return Choice(now.within_reach(wanted, self.config), modes.GUARD)

    def choose(self, now: ControlContext) -> Choice:
        """Return the command for a pose that is on the grid."""
        check, self._plan = self._filter.check, None
        check.begin(now)
        if self._has_arrived:
            return Choice(None, modes.ARRIVED, True)
        self._make_way(now)
        wanted = self._wanted(now)
        if wanted.arrived or stops.is_stop(wanted.mode):
            self._has_arrived = wanted.arrived
            return wanted
        squeezes, plan = self._state in (State.RECOVER, State.PARK), self._plan
        checked = now.keeping(min(self._kept, 0.0)) if squeezes else now
        if plan and plan.evades and len(now.movers.places):
            rest = self.stopping_poses(now, now.previous)[-1]
            checked = checked._replace(
                movers=self._filter.giving_way.to_brake_for(now.movers, rest)
            )
        u, is_slowed, gives_way = check.command_for(checked, wanted.u, squeezes, bool(plan))
        self.progress.is_held_back |= is_slowed
        if gives_way := gives_way or bool(plan and plan.gives_way):  # no recovery would help
            self.progress.reset()
            if not any(u):
                return Choice(None, stops.GIVING_WAY)
        is_held = is_slowed and not gives_way and self._chassis.is_at_rest(now, u)
        self._held_since = min(self._held_since, now.time) if is_held else math.inf
        is_stuck = now.time > self._held_since + _PATIENCE / 2
        if is_stuck and now.course and self._state is State.TRACK:
            self._detours.leave(now, now.course, _DETOUR_WAIT)
        elif is_stuck:
            self._enter(State.RECOVER)
            self._parks_from = now.time + self._patience
        if is_held and not any(u):
            return Choice(None, stops.BLOCKED)
        return Choice(u, modes.GUARD if is_slowed else wanted.mode)

    def _make_way(self, now: ControlContext) -> None:
        """Leave all else if the robot is in someone's way: only the filter can step aside."""
        if not len(now.movers.places):
            return
        rest = self.stopping_poses(now, now.previous)[-1]
        if self._filter.giving_way.is_in_the_way(now.movers, rest):
            self._parks_from = self._recovers_from = now.time + _PATIENCE / 2
            if now.course and self._state is State.TRACK:
                self._detours.leave(now, now.course, _DETOUR_WAIT)
            elif self._state is not State.FOLLOW:
                self._enter(State.FOLLOW)

    def _wanted(self, now: ControlContext) -> Choice:
        if now.course and not now.course.is_over and (choice := self._track(now, now.course)):
            return choice
        if self._state is State.TRACK:
            is_there = now.course and now.course.progress == now.course.length
            self._enter(State.PARK if is_there else State.FOLLOW)
            self.progress.reset()
        self._entered_at = min(self._entered_at, now.time)
        if self._follower:
            return self._follow_path(now, self._follower)
        act = {State.FOLLOW: self._follow, State.RECOVER: self._recover, State.PARK: self._park}
        return act[self._state](now)

    def _has_law_for(self, course: Course | None) -> bool:
        """A detour's policy still serves while that of a longer one is on its way."""
        if course and course.has_left and not course.is_over and self.policy.route.waypoints:
            return True
        return not course or serves_for(self.policy.route, route_for(course))

    def _track(self, now: ControlContext, course: Course) -> Choice | None:
        """Keep to a course. Return None where the law or parking takes over."""
        if course.has_left and not self._detours.has_rejoined(now, course):
            return None
        self._tracker.locate(now, course)
        if course.is_over:
            return None
        self._detours.look_ahead(now, course)
        is_leaving = course.rejoins_at is not None
        if is_leaving and self._has_law_for(course):
            course.has_left = True
            return None
        if self._state is not State.TRACK:
            self._enter(State.TRACK)
        inputs = self._tracker.inputs(now, course, self._detours.waits_at)
        self.progress.note(now.time, 'course', -course.progress, self.config.resolution)
        self.progress.note_travel(now.time, now.measured, self.config.resolution)
        if is_leaving and inputs is None and self._chassis.is_at_rest(now, now.previous):
            self.progress.reset()
            return Choice(None, stops.AWAITING_DETOUR if self._tracker.is_astray else stops.BLOCKED)
        return Choice(inputs, modes.PATH)

    def _may_park(self, now: ControlContext) -> bool:
        is_on_course = now.course and not now.course.is_over
        return not (self.config.waypoints or now.is_superseded or is_on_course)

    def _is_overdue(self, now: ControlContext, patience: float) -> bool:
        stalled = min(self.progress.stalled_for(now.time), now.time - self._entered_at)
        return stalled > patience + self.allowance(now)

    def _is_overruled(self, now: ControlContext) -> bool:
        """Tell whether the robot stands under a brisk command, as in an e-stop. No path helps."""
        if not self.progress.stalled_for(now.time):
            self._stalled_at = now.measured[:2]
        stands = math.dist(self._stalled_at, now.measured[:2]) < self.config.resolution
        return stands and abs(self._chassis.speed_of(now)) > 2 * CREEP

    def _for_planning(self, now: ControlContext) -> ControlContext:
        """Keep some way from the terrain's limits. The final check then gives a path its due."""
        if not (ground := now.world.ground):
            return now
        kept = ground.kept_from(now.state)
        self._kept = kept - ground.leeway / 4
        return now.keeping(kept)

    def _follow(self, now: ControlContext) -> Choice:
        if not self._has_law_for(now.course):
            return self._await_law(now)
        cost = float(costs_to_go(self._filter.law, np.array([now.state]))[0])
        self._note_cost(now.time, cost)
        self.progress.note(now.time, 'room', -min(now.clearance, self.config.safety_margin), 1e-3)
        if cost < self._next_place:
            self._attempts, self._next_place = 0, cost - _PATIENCE * self.config.state_cost
        if reason := self._why_hopeless(now, cost):
            return Choice(None, reason)
        now = self._for_planning(now)
        may_park = self._may_park(now) and now.time >= self._parks_from
        if may_park and (path := self._planner.parking_path(now, cost)):
            self._enter(State.PARK, path)
            return self._wanted(now)
        self._plan = plan = self._filter.plan(now)
        patience = self._patience
        if abs(self._chassis.speed_of(now)) > CREEP / 2 and plan.onward < cost:
            # It may take a gap that the LP shuns, in which the cost-to-go rises for a while.
            least, patience = LEAST_SAVING * self.config.state_cost, 2 * patience
            self.progress.note(now.time, 'ahead', plan.onward, least)
        self.progress.is_held_back |= not plan.is_law_clear
        self._awaits_a_policy = now.world is not self.policy.world and not plan.is_law_clear
        may_recover = now.time >= self._recovers_from and not self._is_overruled(now)
        if now.is_superseded and self._planner.is_in_range(now.state):
            may_recover = False
            self.progress.reset()
        if may_recover and (plan.is_stuck or self._is_overdue(now, patience)):
            self._enter(State.RECOVER)
            return self._wanted(now)
        return Choice(plan.inputs, modes.DENSITY if plan.is_the_law else modes.GUARD)

    def _await_law(self, now: ControlContext) -> Choice:
        """Brake, as the policy leads elsewhere. At the end of a course, parking needs none."""
        if self._may_park(now) and self._planner.is_in_range(now.state):
            self._enter(State.PARK)
        elif self._chassis.is_at_rest(now, now.previous):
            return Choice(None, stops.AWAITING_DETOUR)
        return Choice(None, modes.GUARD)

    def _why_hopeless(self, now: ControlContext, cost: float) -> str:
        """Return why a search would be in vain: no node nearby has a way, or one has failed."""
        nearby = STOP_DISTANCE + self._chassis.radius
        if cost == math.inf and not self.policy.has_way_near(now.state, nearby):
            return stops.UNREACHABLE
        then, policy, reason = self._failure or (now, None, '')
        is_same = (policy, then.world) == (self.policy, now.world)
        if not is_same or math.dist(then.state, now.state) > self.config.resolution:
            return ''
        self.progress.is_held_back = True
        return reason

    def _recover(self, now: ControlContext) -> Choice:
        """Come to rest, and stand until a search is over."""
        if not self._search and self._chassis.is_at_rest(now, now.previous):
            self._attempts += 1
            planning = self._for_planning(now)
            self._search = HybridAStar(
                self._filter.law, self._planner, planning, self._attempts, self._may_park(now)
            )
        if not (search := self._search):
            return Choice(None, modes.GUARD)
        search.advance()
        if self._attempts <= _MOST_ATTEMPTS and not self._failure:
            self.progress.postpone(now.period)
        if search.is_over and search.path:
            self._failure = None
            self._enter(State.PARK if search.path.parks else State.RECOVER, search.path)
        elif search.is_over:
            self._enter(State.FOLLOW)
            self._recovers_from = now.time + self._patience
            has_way = self.policy.can_arrive([now.state])[0] and self._chassis.can_back_off
            if find_obstruction(self.policy, now.world, now.state, self.config):
                self._failure = now, self.policy, stops.BLOCKED
            elif search.is_trapped or not has_way:
                self._failure = now, self.policy, stops.UNREACHABLE
        return Choice(None, modes.GUARD)

    def _follow_path(self, now: ControlContext, follower: PathFollower) -> Choice:
        inputs, parks = follower.inputs(now), self._state is State.PARK
        if self._attempts <= _MOST_ATTEMPTS:
            self.progress.note_travel(now.time, now.measured, self.config.resolution)
        if follower.is_over:
            self._enter(State.PARK if parks else State.FOLLOW)
        elif self._is_overdue(now, 2 * self._patience):
            self._enter(State.RECOVER)
        return Choice(inputs, modes.LQR if parks else modes.GUARD)

    def _park(self, now: ControlContext) -> Choice:
        """Correct what is left, or for a car see whether it has come to rest at the goal."""
        if self._parking:
            if (command := self._parking.command(now)) is None:
                return Choice(None, modes.ARRIVED, arrived=True)
            is_inside = math.dist(now.state[:2], self.config.goal[:2]) <= self.config.goal_radius
            return Choice(command, modes.LQR if is_inside else modes.GUARD)
        self._checker = self._checker or GoalChecker(self._chassis.model, self.config)
        if verdict := self._checker.verdict(now):
            if verdict.at_position and verdict.at_heading:
                return Choice(None, modes.ARRIVED, arrived=True)
            self._enter(State.RECOVER)
        return Choice(None, modes.LQR)
