"""Steering a ground robot: it follows the law, recovers where that fails, and parks."""

import math
from enum import Enum, auto
from itertools import takewhile

import numpy as np

from koopman_reach_safe.control import command as modes
from koopman_reach_safe.control.obstruction import find_obstruction
from koopman_reach_safe.control.planar.chassis import STANDING, chassis_of
from koopman_reach_safe.control.planar.goal_checker import Halt
from koopman_reach_safe.control.planar.hybrid_a_star import HybridAStar
from koopman_reach_safe.control.planar.law import costs_to_go
from koopman_reach_safe.control.planar.parking import Parking
from koopman_reach_safe.control.planar.path import Path, Segment
from koopman_reach_safe.control.planar.path_follower import PathFollower
from koopman_reach_safe.control.planar.path_planner import STOP_DISTANCE, TIGHT_MARGINS, PathPlanner
from koopman_reach_safe.control.planar.predictor import PosePredictor
from koopman_reach_safe.control.planar.regulator import FACING
from koopman_reach_safe.control.planar.safety_filter import SafetyFilter
from koopman_reach_safe.control.planar.speed_limiter import SpeedLimiter
from koopman_reach_safe.control.predictor import Predictor
from koopman_reach_safe.control.steering import LEAST_GAIN, Choice, ControlContext, Steering
from koopman_reach_safe.geometry.pose import follow_arc, seen_from
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.notices import stops
from koopman_reach_safe.numerics.arrays import Floats, Vector
from koopman_reach_safe.parameters.config import ControlConfig
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.sensing.view import View

# In s. Recovery begins this long after progress was due, and ends if it is held for half as long.
_PATIENCE = 1.0
# So many recoveries at one place count as progress.
_MOST_ATTEMPTS = 8
# A car parks by a path that costs at most this many times what the LP expects, and three stops.
_AS_CHEAP = 1.2


class State(Enum):
    """What the robot is doing."""

    FOLLOW = auto()
    RECOVER = auto()
    PARK = auto()


def _keeping(now: ControlContext, clearance: float) -> ControlContext:
    """Return the context with the terrain's limits nearer by some clearance."""
    if not (now.world.ground and clearance):
        return now
    world = now.world.keeping(clearance)
    return now._replace(world=world, clearance=world.clearance_of(now.state))


class PlanarSteering(Steering):
    """Whatever a state wants, the safety filter checks before it is sent."""

    def __init__(self, policy: Policy, model: PlanarModel, config: ControlConfig) -> None:
        super().__init__(policy, config)
        self._model = model
        self._chassis = chassis = chassis_of(model, config, policy.world.outline)
        self._filter, self._planner = SafetyFilter(policy, chassis), PathPlanner(chassis)
        self._limiter = SpeedLimiter(chassis)
        self._parking = chassis.regulator and Parking(chassis.regulator, config, self.progress)
        two_cells = 2 * config.resolution * self._planner.rate / config.state_cost
        self._patience = _PATIENCE + model.delay + 2 * chassis.steering_time + two_cells
        self._attempts, self._next_place, self._covered, self._kept = 0, math.inf, 0.0, 0.0
        self._parks_from = self._recovers_from = -math.inf
        self._failure: tuple[ControlContext, Policy, str] | None = None
        self._has_arrived = False
        self._enter(State.FOLLOW)

    def _enter(self, state: State, path: Path | None = None) -> None:
        self._state, self._follower = state, path and PathFollower(self._chassis, path)
        self._search: HybridAStar | None = None
        self._halt: Halt | None = None
        self._entered_at = self._held_since = math.inf
        self._awaits_a_policy = False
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
        if self._awaits_a_policy:
            self._enter(State.FOLLOW)

    def new_predictor(self) -> Predictor:
        """Dead-reckon the pose."""
        return PosePredictor(self._model, self.config)

    @property
    def is_detouring(self) -> bool:
        """Whether it is recovering."""
        return self._state is State.RECOVER

    def allowance(self, now: ControlContext) -> float:
        """Return how many seconds later than usual progress may show, under a speed limit."""
        return 2 * self.config.resolution / now.speed_limit

    def limited(self, now: ControlContext, view: View | None) -> ControlContext:
        """Ask the speed limiter."""
        return self._limiter.limited(now, view)

    def stopping_poses(self, now: ControlContext, command: Vector) -> Floats:
        """Return poses (k, 3) up to rest, if a command is sent now."""
        return self._filter.stopping_poses(now, command)

    def trial(self, now: ControlContext, side: float) -> Choice:
        """Turn on the spot at half the top rate, if there is room wherever the robot has got to."""
        reach, world = self._chassis.reach, now.world
        has_room = not world.needs_headings or now.clearance > STOP_DISTANCE + reach
        if not (self._parking and has_room):
            return super().trial(now, side)
        rate = side * min(-self.config.u_min[-1], self.config.u_max[-1]) / 2
        wanted = [0.0] * (self._model.input_count - 1) + [rate]
        return Choice(now.within_reach(wanted, self.config), modes.GUARD)

    def choose(self, now: ControlContext) -> Choice:
        """Return the command for a pose that is on the grid."""
        if self._has_arrived:
            return Choice(None, modes.ARRIVED, arrived=True)
        self._filter.begin(now)
        self.progress.note(
            now.time, 'path', -self._covered, LEAST_GAIN * self.config.goal_tolerance
        )
        wanted = self._wanted(now)
        if wanted.arrived or stops.is_stop(wanted.mode):
            self._has_arrived = wanted.arrived
            return wanted
        margin = self.config.safety_margin
        if self._state is not State.FOLLOW:  # it may squeeze, as far as the pose's noise allows
            margin = min(max(margin / 2, 1.5 * now.noise[0]), margin)
            now = _keeping(now, min(self._kept, 0.0))
        u, is_slowed = self._filter.checked(now, wanted.u, margin)
        self.progress.is_held_back |= is_slowed
        is_held = is_slowed and self._chassis.is_at_rest(now._replace(previous=u))
        self._held_since = min(self._held_since, now.time) if is_held else math.inf
        if now.time > self._held_since + _PATIENCE / 2:
            self._enter(State.RECOVER)
            self._parks_from = now.time + self._patience
        if is_held and not any(u):
            return Choice(None, stops.BLOCKED)
        return Choice(u, modes.GUARD if is_slowed else wanted.mode)

    def _wanted(self, now: ControlContext) -> Choice:
        """Return the inputs that the state asks for. With none and no stop, the robot brakes."""
        self._entered_at = min(self._entered_at, now.time)
        if self._follower:
            return self._along_the_path(now, self._follower)
        act = {State.FOLLOW: self._follow, State.RECOVER: self._recover, State.PARK: self._park}
        return act[self._state](now)

    def _for_planning(self, now: ControlContext) -> ControlContext:
        if not (ground := now.world.ground):
            return now
        kept = ground.kept_from(now.state)
        self._kept = kept - ground.leeway / 4
        return _keeping(now, kept)

    def _follow(self, now: ControlContext) -> Choice:
        cost = float(costs_to_go(self._filter.law, np.array([now.state]))[0])
        self._note_cost(now.time, cost)
        if cost < self._next_place:
            self._attempts, self._next_place = 0, cost - _PATIENCE * self.config.state_cost
        if reason := self._why_hopeless(now, cost):
            return Choice(None, reason)
        planning = self._for_planning(now)
        if now.time >= self._parks_from and self._begins_to_park(planning, cost):
            return self._wanted(now)
        plan = self._filter.plan(planning)
        self.progress.is_held_back |= not plan.is_law_clear
        stalled = min(self.progress.stalled_for(now.time), now.time - self._entered_at)
        is_stuck = not plan.gains and self._chassis.is_at_rest(now)
        is_overdue = stalled > self._patience + self.allowance(now)
        if now.time >= self._recovers_from and (is_stuck or is_overdue):
            self._enter(State.RECOVER)
            self._awaits_a_policy = now.world is not self.policy.world and not plan.is_law_clear
            return self._wanted(now)
        return Choice(plan.inputs, modes.DENSITY if plan.is_the_law else modes.GUARD)

    def _why_hopeless(self, now: ControlContext, cost: float) -> str:
        """Return why a search would be in vain: no node nearby has a way, or one has just failed."""
        nearby = STOP_DISTANCE + self._chassis.radius
        if cost == math.inf and not self.policy.has_way_near(now.state, nearby):
            return stops.UNREACHABLE
        if not self._failure:
            return ''
        then, policy, reason = self._failure
        is_same = (policy, then.world) == (self.policy, now.world)
        if not is_same or math.dist(then.state, now.state) > self.config.resolution:
            return ''
        self.progress.is_held_back = True
        return reason

    def _begins_to_park(self, now: ControlContext, cost: float) -> bool:
        """Enter PARK if the goal is near, and a path there is as good as the law's."""
        chassis, planner, twist = self._chassis, self._planner, now.momentum[0]
        speed = chassis.speed_of(now) * (abs(chassis.speed_of(now)) > STANDING)
        reach = max(
            planner.range, self.config.goal_radius + chassis.braking.stopping_distance(abs(speed))
        )
        if (
            not speed**2 / chassis.braking.deceleration / 2
            <= math.dist(now.state[:2], self.config.goal[:2])
            <= reach
        ):
            return False
        ahead, left, _ = seen_from(now.state, (*self.config.goal[:2], 0.0))
        if (
            speed
            and self._parking
            and math.hypot(ahead, left) > 2 * self.config.goal_radius
            and abs(left) > FACING * ahead * math.copysign(1, speed)
        ):
            return False
        pivot = chassis.pivot_of(follow_arc(now.state, twist, chassis.steering_time))
        before = Segment(speed, twist[2]) if speed else None
        path = planner.to_goal(now.world, pivot, before, planner.needed(now), reach)
        if self._parking:
            is_roomy = path and path.clearance > TIGHT_MARGINS * self.config.safety_margin
            if is_roomy or (path and not now.world.needs_headings):
                self._enter(State.PARK)
            elif path and not speed:
                self._enter(State.PARK, path)
        elif path and path.cost < _AS_CHEAP * cost + 3 * STOP_DISTANCE * planner.rate:
            first = sum(
                abs(x.forward) for x in takewhile(lambda x: x.forward * speed > 0, path.segments)
            )
            if first >= chassis.braking.stopping_distance(abs(speed)) * 0.8:
                self._enter(State.PARK, path)
        return self._state is State.PARK

    def _recover(self, now: ControlContext) -> Choice:
        """Come to rest, and stand until a search is over."""
        if not (self._search or self._chassis.is_at_rest(now)):
            return Choice(None, modes.GUARD)
        if not self._search:
            self._attempts += 1
            planning = self._for_planning(now)
            self._search = HybridAStar(self._filter.law, self._planner, planning, self._attempts)
        (search := self._search).advance()
        if self._attempts <= _MOST_ATTEMPTS and not self._failure:
            self.progress.postpone(now.period)
        if search.is_over and search.path:
            awaits, self._failure = self._awaits_a_policy, None
            self._enter(State.PARK if search.path.parks else State.RECOVER, search.path)
            self._awaits_a_policy = awaits
        elif search.is_over:
            self._enter(State.FOLLOW)
            self._recovers_from = now.time + self._patience
            has_way = self.policy.can_arrive([now.state])[0] and self._chassis.can_back_off
            if find_obstruction(self.policy, now.world, now.state, self.config):
                self._failure = now, self.policy, stops.BLOCKED
            elif search.is_trapped or not has_way:
                self._failure = now, self.policy, stops.UNREACHABLE
        return Choice(None, modes.GUARD)

    def _along_the_path(self, now: ControlContext, follower: PathFollower) -> Choice:
        before, inputs = follower.covered, follower.inputs(now)
        self._covered += (follower.covered - before) * (self._attempts <= _MOST_ATTEMPTS)
        if follower.is_over:
            self._enter(State.PARK if follower.path.parks else State.FOLLOW)
            self.progress.rebase()
        elif (
            self.progress.stalled_for(now.time) > 2 * self._patience + self.allowance(now)
            and now.time > self._entered_at + 2 * self._patience
        ):
            self._enter(State.RECOVER)
        return Choice(inputs, modes.LQR if follower.path.parks else modes.GUARD)

    def _park(self, now: ControlContext) -> Choice:
        """Correct what is left, or for a car see whether it has come to rest at the goal."""
        if self._parking:
            if (command := self._parking.command(now)) is None:
                return Choice(None, modes.ARRIVED, arrived=True)
            distance = math.dist(now.state[:2], self.config.goal[:2])
            return Choice(
                command, modes.LQR if distance <= self.config.goal_radius else modes.GUARD
            )
        self._halt = self._halt or Halt(self._model, self.config)
        if verdict := self._halt.verdict(now):
            if verdict.at_position and verdict.at_heading:
                return Choice(None, modes.ARRIVED, arrived=True)
            self._enter(State.RECOVER)
        return Choice(None, modes.LQR)
