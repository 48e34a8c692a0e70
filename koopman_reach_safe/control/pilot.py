"""One control step from measurement to command, with every reason to stop."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from koopman_reach_safe.control.bounds import SpeedLimit, control_config
from koopman_reach_safe.control.command import STRAYED, Command
from koopman_reach_safe.control.field.steering import FieldSteering
from koopman_reach_safe.control.freshness import Freshness
from koopman_reach_safe.control.itinerary import has_passed
from koopman_reach_safe.control.planar.pose_jump import PoseJump
from koopman_reach_safe.control.standstill import Standstill
from koopman_reach_safe.control.steering import Choice, ControlContext, Steering
from koopman_reach_safe.errors import stops
from koopman_reach_safe.geometry.attitude import LEVEL, Attitude
from koopman_reach_safe.geometry.course import Course
from koopman_reach_safe.geometry.pose import gap, seen_from
from koopman_reach_safe.model.model import Model
from koopman_reach_safe.model.planar.gravity import FLAT
from koopman_reach_safe.numerics.arrays import Places, Vector
from koopman_reach_safe.parameters.config import ControlConfig
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.policy.route import Route, passing_radius
from koopman_reach_safe.policy.site_rules import barring_lanes
from koopman_reach_safe.sensing.view import View
from koopman_reach_safe.world.world import World


def load_planar_steering() -> Callable[[Policy, Any, ControlConfig, World], Steering]:
    """Return a ground robot's steering, with its kernels ready. The first call takes seconds."""
    from koopman_reach_safe.control.planar.steering import PlanarSteering  # it loads Numba
    from koopman_reach_safe.control.warm_up import warm_up

    warm_up()
    return PlanarSteering


STEERINGS: dict[str, Callable[[Policy, Any, ControlConfig, World], Steering]] = {
    'planar': lambda *arguments: load_planar_steering()(*arguments),
    'field': FieldSteering,
}
# In s. After a longer silence, nothing that is remembered of the drive still holds.
_LONGEST_PERIOD = 2.0
# In s. A robot may move this long by commands from before a leap of the clock.
_COASTING = 2.0
# In m. A ground robot that localisation puts less deep into an obstacle may leave it.
_DEEPEST = 0.08
# A robot has left its goal at so many tolerances, and so many standard deviations of the noise.
_LEFT, _NOISE_SIGMAS = 1.5, 5.0


def _setup_of(config: Any) -> object:
    """Leave out the route, and the planned area, which grows during a drive with no map."""
    return replace(config, goal=(), waypoints=(), state_min=(), state_max=())


def _by_its_cause(now: ControlContext, choice: Choice) -> Choice:
    """Blame the terrain, if that is nearer to its limit than any obstacle is to the robot."""
    if choice.mode == stops.BLOCKED and (ground := now.world.ground):
        left = float(ground.clearance(np.array([now.state]))[0])
        is_clear = now.world.level.clearance_of(now.state) > max(left, ground.leeway)
        return choice._replace(mode=stops.TOO_STEEP) if is_clear else choice
    return choice


class Pilot:
    """Follows a policy, which may be swapped between two steps, as may the world.

    Attributes:
        policy: What it follows.
        config: The parameters in force.
        speed_limit: It holds from the next step on, within `acceleration_limit`.
        view: What sensors see beside the world, or None.
        lacks_attitude: Whether the pose has stayed exactly level where the terrain is not.
        course: The path that it follows, if any. The policy then only serves for detours.
        is_superseded: Whether a newer goal waits for its policy. It drives on, but never arrives.
    """

    def __init__(self, policy: Policy, overrides: Mapping[str, Any]) -> None:
        self._overrides, self._goal, self._passed = overrides, policy.config.goal, 0
        self.course: Course | None = None
        self.policy, self._world, self.is_superseded = policy, policy.world, False
        self.config: ControlConfig = self._config_in_force()
        self._barred: tuple[Policy | None, str] = None, ''
        self.speed_limit = SpeedLimit()
        self.view: View | None = None
        self.lacks_attitude = False
        self._seeing: tuple[World, Places, World] | None = None
        self._start_afresh()

    def _start_afresh(self) -> None:
        model = self.policy.model
        self._adapted: Model | None = None
        self._standstill = Standstill()
        self.start_over()
        self._predictor = self._steering.new_predictor()
        self._time: float | None = None
        self._previous: Vector = [0.0] * model.input_count
        self._freshness = Freshness(self.config.state_timeout)
        self._last: ControlContext | None = None

    def _config_in_force(self) -> ControlConfig:
        config = control_config(self.policy, self._overrides)
        return replace(config, goal=self._goal, waypoints=() if self.course else config.waypoints)

    def _apply(self) -> None:
        """Put the goal and the parameters in force, and disturb the drive as little as possible."""
        earlier, self.config = self.config, self._config_in_force()
        if _setup_of(earlier) != _setup_of(self.config):
            self._steering = self._new_steering()
            self._standstill.end()
        elif Route.of(earlier) != Route.of(self.config):
            self._steering.aim_at(self.config)
            self._has_arrived = False

    def follow(self, policy: Policy, goes_on: bool = False, world: World | None = None) -> None:
        """Swap the policy, and take its world or another. The commands on their way stay known.

        Another goal starts over, unless it `goes_on` with the drive, as a goal that moves does.
        """
        earlier, self.policy = self.policy, policy
        is_same = (policy.route, policy.goal_id) == (earlier.route, earlier.goal_id)
        if not is_same:
            self._passed, self._goal = 0, self._goal if self.course else policy.config.goal
        goes_on = is_same or (goes_on and policy.model.kind.has_pose) or bool(self.course)
        if goes_on and policy.model.behaves_as(earlier.model):
            self._steering.swap(policy)
            if self._last and not is_same:  # the cost-to-go need not fall while the goal moves on
                last, progress = self._last, self._steering.progress
                progress.note_travel(last.time, last.measured, self.config.resolution)
            self._apply()
            self.world = world or policy.world
            return
        self.config, self._world = self._config_in_force(), world or policy.world
        (self.start_over if policy.model.behaves_as(earlier.model) else self._start_afresh)()

    def follow_course(self, course: Course | None) -> None:
        """Follow a path from the next step on, or with None the policy again."""
        if course is not self.course:
            self.course = course
            self.aim_at(course.goal if course else self.policy.config.goal)

    def aim_at(self, goal: tuple[float, ...]) -> None:
        """Park a ground robot at a goal that lies within the policy's target."""
        self._goal = goal
        self._apply()

    def override(self, overrides: Mapping[str, Any]) -> None:
        """Change the controller's own parameters, from the next step on."""
        self._overrides = overrides
        self._apply()

    @property
    def world(self) -> World:
        """What the safety filter keeps off. A new map or shape can come before its policy."""
        return self._world

    @world.setter
    def world(self, world: World) -> None:
        earlier, self._world = self._world, world
        if (earlier.outline, earlier.radius) != (world.outline, world.radius):
            self._steering = self._new_steering()

    @property
    def waypoints_left(self) -> int:
        """Of the policy's route."""
        return self.policy.route.left - self._passed

    def _pass_waypoints(self, position: Vector) -> None:
        """Count those that the robot has come to, and take up the next leg if that is at hand."""
        while self.waypoints_left and not self.course:
            policy, waypoint = self.policy, self.policy.route.after(self._passed).aim
            if not has_passed(policy, self.world, waypoint, position):
                return
            self._passed += 1
            if policy.onward:
                self.follow(replace(policy.onward, goal_id=policy.goal_id), True, self.world)

    def _has_outrun_its_leg(self, position: Vector) -> bool:
        """Tell whether the law would turn back to a waypoint that is passed."""
        if self.course or not self._passed:
            return False
        return math.dist(position[:2], self.policy.route.aim) > passing_radius(self.config)

    def _new_steering(self) -> Steering:
        model = self._adapted or self.policy.model
        return STEERINGS[model.system](self.policy, model, self.config, self.world)

    def start_over(self) -> None:
        """Forget having arrived, or having given up."""
        self._steering = self._new_steering()
        self._standstill.end()
        self._jump = PoseJump(self.config.safety_margin)
        self._is_under_way = self._has_arrived = False

    @property
    def seen_world(self) -> World:
        """The world with what is seen. It is the same object until either changes."""
        world, view, last = self.world, self.view, self._seeing
        if not view:
            return world
        if not (last and last[0] is world and last[1] is view.obstacles):
            self._seeing = last = world, view.obstacles, world.seeing(view.obstacles)
        return last[2]

    @property
    def noise(self) -> Vector:
        """Of a pose as it is now, in m and rad."""
        return self._predictor.noise

    @property
    def is_recovering(self) -> bool:
        """Whether the last step left the law for a way of the controller's own."""
        return self._steering.is_recovering

    def halt(self, time: float, reason: str) -> Command:
        """Note that a zero command is sent, for a reason of the caller's."""
        self._period_until(time)
        self._steering.restart()
        return self._send(time, Choice(None, reason))

    def step(
        self, time: float, state: Vector, measured_at: float, attitude: Attitude = LEVEL
    ) -> Command:
        """Return the command to send now, for a state of the right length.

        An attitude of exactly 0 is that of a pose in the plane, so the terrain's stands in for it.
        """
        if not math.isfinite(time):
            self._start_afresh()
            return Command(np.array(self._previous), stops.NOT_FINITE)
        if not all(map(math.isfinite, (*state, *attitude))):
            return self.halt(time, stops.NOT_FINITE)
        if not time - measured_at <= self.config.state_timeout:
            return self.halt(time, stops.STALE)
        if attitude.is_past(self.policy.config.lean_limits):
            return self.halt(time, stops.LEANING)
        period, ground = self._period_until(time), self.world.ground
        is_flat = bool(ground and attitude == LEVEL)
        self._predictor.pull = pull = (
            ground.attitude(state) if ground and is_flat else attitude
        ).pull
        self.lacks_attitude = is_flat and (self.lacks_attitude or abs(pull) > 2 * FLAT)
        measured_at = self._freshness.measured_at(state, min(measured_at, time))
        ahead = self._predictor.predict(time, period, state, measured_at)
        if self._has_arrived and self.has_left_goal(state):
            self.start_over()
        if self._predictor.adapted is not self._adapted:
            self._adapted = self._predictor.adapted
            self._steering = self._new_steering()
        if self._predictor.jump:
            self._steering.restart()
        elif self._jump.is_trusted(time):
            self._pass_waypoints(state)
        world = self.seen_world
        clearance, limit = world.clearance_of(ahead), self.speed_limit.speed(self.config)
        known = self._predictor
        now = ControlContext(
            *(time, period, ahead, self._previous, world, clearance, state, measured_at, limit),
            *(known.momentum, known.noise, known.trust, known.stretch, known.dead_time, pull),
        )
        if self.view:
            movers = self.view.movers.at(time + known.dead_time)
            now = now._replace(movers=movers, bystanders=self.view.bystanders)
        now = now._replace(course=self.course, is_superseded=self.is_superseded)
        now = self._steering.limited(now, self.view)
        self._last = now
        choice = _by_its_cause(now, self._naming_lanes(now, self._if_well_located(now)))
        if choice.arrived and self.is_superseded:
            choice = choice._replace(mode=stops.AWAITING_POLICY, arrived=False)
        self._is_under_way = True
        self._has_arrived = choice.arrived and self.policy.model.kind.parks
        return self._send(time, choice)

    def has_left_goal(self, pose: Vector) -> bool:
        """Tell whether a ground robot is further from its goal than noise or creep can explain."""
        config, misses = self.config, gap(pose, self.config.goal)
        tolerances = config.goal_tolerance, config.heading_tolerance
        return any(
            miss > _LEFT * tolerance + _NOISE_SIGMAS * noise
            for miss, tolerance, noise in zip(misses, tolerances, self.noise, strict=True)
        )

    def _naming_lanes(self, now: ControlContext, choice: Choice) -> Choice:
        """Blame the one-way lanes that leave no way, if any do."""
        if choice.mode != stops.UNREACHABLE or not self.policy.world.lanes:
            return choice
        if self._barred[0] is not self.policy:
            self._barred = self.policy, barring_lanes(self.policy, now.state)
        lanes = self._barred[1]
        return choice._replace(mode=stops.BARRED.format(lanes=lanes)) if lanes else choice

    def _if_well_located(self, now: ControlContext) -> Choice:
        """Choose, unless a jump has put the pose in doubt."""
        jump, undoing = self._jump, self._predictor.jump
        has_thawed = self._standstill.reason == stops.FROZEN_POSE
        if undoing and self._is_under_way and not has_thawed:
            jump.note(undoing, now, self.world)
        choice = self._or_a_look(now, self._choose(now))
        if stops.is_stop(choice.mode) and choice.mode != stops.BLOCKED:
            return choice
        is_held = jump.holds(now, self.world, self.view)
        if not (is_held or jump.forbids(now, self.world, self._steering, choice.u)):
            return choice
        self._steering.restart()
        return Choice(None, stops.POSE_JUMPED)

    def is_startled_by(self, view: View) -> bool:
        """Take a view between two steps, and tell whether the next should not wait its turn."""
        if not (self._last and any(self._previous[:-1])):
            return False
        self.view, margin = view, self.config.safety_margin
        poses = self._steering.stopping_poses(self._last, self._previous)
        least = self.seen_world.clearance(poses).min()
        return bool(least < margin and least < self._last.world.clearance(poses).min() - margin)

    def _period_until(self, time: float) -> float:
        if self._time is not None and not 0 <= time - self._time <= _LONGEST_PERIOD:
            was_moving = any(self._previous)
            self._start_afresh()
            self._predictor.coasts_until = time + _COASTING * was_moving
        return 1 / self.config.control_rate if self._time is None else max(time - self._time, 1e-6)

    def _send(self, time: float, choice: Choice) -> Command:
        u = choice.u or [0.0] * len(self._previous)
        self._predictor.record(time, u)
        self._time, self._previous = time, u
        warning = STRAYED if self._predictor.trust < 1 and not choice.arrived else ''
        return Command(np.array(u), choice.mode, choice.arrived, warning)

    def _or_a_look(self, now: ControlContext, choice: Choice) -> Choice:
        """Turn to what shuts the robot in from behind, if it safely can. That may have gone."""
        place = self.view.doubted if self.view else None
        if place is None or not stops.shuts_in(choice.mode):
            return choice
        aside = seen_from(now.state, (place.real, place.imag, 0.0))[1]
        turn = self._steering.trial(now, math.copysign(1.0, aside))
        return turn if turn.u else choice

    def _why_unsafe(self, now: ControlContext) -> str:
        """Return why a robot with no clearance must stand, or '' if it may creep out."""
        level, ground = now.world.level, now.world.ground
        deepest = min(_DEEPEST, level.reach / 3) * self.policy.model.kind.has_pose
        if level.clearance_of(now.state) <= -deepest:
            is_inside = level.clearance_of(now.measured) <= -deepest
            return stops.IN_CONTACT if is_inside else stops.BLOCKED
        if not ground or ground.clearance(np.array([now.state]))[0] > 0:
            return ''
        is_upright = not self.lacks_attitude and now.clearance > -ground.leeway
        return '' if is_upright else stops.TOO_STEEP

    def _choose(self, now: ControlContext) -> Choice:
        steering = self._steering
        if choice := self._standstill.choice(now, steering):
            return choice
        is_fenced = not (self.course and self.policy.needs_a_sensor)
        if is_fenced and not self.policy.grid.contains_one(now.measured):
            choice = Choice(None, stops.OFF_GRID)
        elif self._has_outrun_its_leg(now.measured):
            choice = Choice(None, stops.AWAITING_POLICY)
        elif now.clearance <= 0 and (reason := self._why_unsafe(now)):
            choice = Choice(None, reason)
            steering.progress.is_held_back = True
        else:
            choice = steering.choose(now)
        if choice.u is None and choice.mode != stops.BLOCKED:
            steering.restart()
            return choice
        is_frozen = self._predictor.is_frozen(self._freshness.hold, now.clearance)
        self._standstill.note(now, steering, is_frozen)
        return Choice(None, reason) if (reason := self._standstill.reason) else choice
