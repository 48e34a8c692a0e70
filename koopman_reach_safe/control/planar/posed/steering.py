"""Steering a robot with a footprint, or a car."""

from __future__ import annotations

import math

import numpy as np

from koopman_reach_safe.control import command as modes
from koopman_reach_safe.control.planar.look import Halt
from koopman_reach_safe.control.planar.parking import Parking
from koopman_reach_safe.control.planar.posed.chassis import CarChassis, Chassis, Spinner
from koopman_reach_safe.control.planar.posed.guard import OutlineGuard
from koopman_reach_safe.control.planar.posed.law import Advice, GearedLaw, costs_to_go
from koopman_reach_safe.control.planar.posed.legs import Leg
from koopman_reach_safe.control.planar.posed.manoeuvre import Manoeuvre
from koopman_reach_safe.control.planar.posed.preview import Preview, preview, speed_along
from koopman_reach_safe.control.planar.posed.pricing import Pricing
from koopman_reach_safe.control.planar.posed.search import Aim, Search, Way
from koopman_reach_safe.control.planar.predictor import PosePredictor
from koopman_reach_safe.control.planar.regulator import CREEP
from koopman_reach_safe.control.planar.steering import PlanarSteering
from koopman_reach_safe.control.predictor import Predictor
from koopman_reach_safe.control.steering import LEAST_GAIN, Choice, Moment, Steering
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.notices import stops
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.config import ControlConfig
from koopman_reach_safe.policy.policy import Policy

_PREVIEW_EVERY = 0.14
_PATIENCE = 1.0
_TRIES = 60
_WAY_MARGIN = 1.5
_MANOEUVRES = 8


class PosedSteering(Steering):
    """Follows the density, manoeuvres where that would not do, and parks."""

    def __init__(self, policy: Policy, model: PlanarModel, config: ControlConfig) -> None:
        super().__init__(policy, config)
        self._model, outline = model, policy.world.outline
        self._chassis: Chassis = (
            CarChassis(model, model.car, config, outline) if model.car else Spinner(model, config, outline)
        )
        chassis = self._chassis
        self._geared = GearedLaw(policy, model)
        self._guard, self._pricing = OutlineGuard(chassis), Pricing(chassis)
        self._parking = chassis.regulator and Parking(model, config, chassis.regulator, self.progress)
        self._top = max(chassis.top_speed(gear, 0.0) for gear in chassis.gears)
        self._patience = _PATIENCE + model.delay + 2 * chassis.steering_time + 2 * config.resolution / self._top
        self._shooting = config.goal_radius + 0.6 + 2.5 * chassis.radius
        self._arrived = False
        self._credit, self._credit_until = _MANOEUVRES, math.inf
        self._hopeless: tuple[Vector, Policy, object, str] | None = None
        self._parks_from = self._slowed_at = -math.inf
        self.restart()

    def restart(self) -> None:
        """Forget what the drive so far has committed to."""
        super().restart()
        self._drop()

    def _drop(self) -> None:
        self._manoeuvre: Manoeuvre | None = None
        self._search: Search | None = None
        self._halt: Halt | None = None
        self._is_parking = False
        self._gear, self._previewed_at, self._driven = 0, -math.inf, 0.0
        self._preview = Preview([], math.inf)
        self._law_since = self._free_at = math.inf
        if self._parking:
            self._parking.restart()

    def swap(self, policy: Policy) -> None:
        """Keep a manoeuvre, which the guard checks, and look ahead anew."""
        super().swap(policy)
        self._geared, self._previewed_at = GearedLaw(policy, self._model), -math.inf

    def new_predictor(self) -> Predictor:
        """Dead-reckon the pose."""
        return PosePredictor(self._model, self.config)

    def allowance(self, now: Moment) -> float:
        """Return how many seconds later than usual progress may show, under a speed limit."""
        return 2 * self.config.resolution / now.speed_limit

    def choose(self, now: Moment) -> Choice:
        """Return the command for a pose that is on the grid and clear of obstacles."""
        chassis = self._chassis
        if self._arrived and math.dist(now.state[:2], self.config.goal[:2]) <= 1.5 * self.config.goal_radius:
            return Choice(None, modes.ARRIVED, arrived=True)
        self._arrived = False
        wanted = self._wanted(now)
        if wanted.u is None:
            return wanted
        order = wanted.u
        limit = min(now.speed_limit, now.trust * self._top if now.trust < 1 else math.inf)
        speed = max(math.hypot(*self._model.twist(chassis.command(order))[:2]), abs(order[0]))
        if speed > limit:
            order = chassis.slowed(order, limit / speed)
        squeezes = self._is_parking or bool(self._manoeuvre and self._manoeuvre.way.clearance < 2 * self.config.safety_margin)
        order, slowed = self._guard.filter(now, order, squeezes)
        self._slowed_at = now.time if slowed else self._slowed_at
        self.progress.is_held_back |= now.time < self._slowed_at + _PATIENCE
        u = chassis.command(order)
        held = slowed and chassis.fastest_corner(self._model.twist(u)) < CREEP / 4
        if not held or self._free_at == math.inf:
            self._free_at = now.time
        if held and now.time > self._free_at + _PATIENCE / 2 and (self._manoeuvre or self._is_parking):
            self._drop()
            self._parks_from, self._law_since = now.time + self._patience, -math.inf
        if held and not any(u):
            return Choice(None, stops.BLOCKED)
        return Choice(u, modes.GUARD if slowed else wanted.mode)

    def _needed(self, now: Moment) -> float:
        margin = self.config.safety_margin
        return min(_WAY_MARGIN * margin, max(now.clearance - margin / 4, min(now.clearance - 1e-3, margin / 2)))

    def _at_goal(self, now: Moment) -> float:
        return min(self._needed(now), now.world.room_at(self.config.goal) - self.config.safety_margin / 4)

    def _before(self, now: Moment) -> Leg | None:
        gear, twist = self._chassis.gear_of(now), now.momentum[0]
        return Leg(gear, 0.0, twist[2] / abs(self._chassis.speed_of(twist))) if gear else None

    def _braking_way(self, now: Moment) -> float:
        speed = abs(self._chassis.speed_of(now.momentum[0]))
        return speed * (speed / self._chassis.braking / 1.6 + self._model.delay) if self._chassis.gear_of(now) else 0.0

    def _wanted(self, now: Moment) -> Choice:
        if self._manoeuvre:
            if (order := self._manoeuvre.order(now)) is not None:
                if self._credit >= 0:
                    self.progress.note(now.time, 'manoeuvre', self._manoeuvre.left, LEAST_GAIN * self.config.goal_tolerance)
                return Choice(order, modes.LQR if self._manoeuvre.way.parks else modes.GUARD)
            parked = self._manoeuvre.way.parks and not self._manoeuvre.has_failed
            self._drop()
            self._is_parking = parked and bool(self._parking)
            self._halt = Halt(self._model, self.config) if parked and not self._parking else None
        if self._halt:
            if not (sight := self._halt.sight(now)):
                moving = self._chassis.last_order(now)[0]
                return Choice(self._chassis.standing(now) if moving else [0.0, 0.0], modes.LQR)
            self._drop()
            self._arrived = sight.at_position and sight.at_heading
            self._law_since = -math.inf
        elif self._parking and self._is_parking:
            if (command := self._parking.command(now)) is not None:
                return Choice(command, modes.LQR)
            self._arrived = True
        if self._arrived:
            return Choice(None, modes.ARRIVED, arrived=True)
        return self._searching(now) if self._search else self._travel(now)

    def _begin(self, now: Moment, way: Way) -> Choice:
        self._drop()
        self._manoeuvre, self._credit = Manoeuvre(self._chassis, way), self._credit - 1
        if self._credit >= 0:
            self.progress.reset()
        return self._wanted(now)

    def _new_search(self, now: Moment, length: float) -> Search:
        chassis = self._chassis
        here = float(costs_to_go(self.policy, np.array([now.state]))[0])
        if len(chassis.gears) < 2:
            length += 2 * chassis.radius
        near = math.dist(now.state[:2], self.config.goal[:2]) < self._shooting
        needed = self._at_goal(now) if near else self._needed(now)
        aim = Aim(needed, self._braking_way(now), length, here - 0.5 * self._pricing.rate, self._shooting)
        return Search(self.policy, now.world, self._pricing, (chassis.pivot_of(now.state), self._before(now)), aim)

    def _searching(self, now: Moment) -> Choice:
        search = self._search
        search.advance(_TRIES)
        if not search.is_over:
            return Choice([0.0] * len(now.previous), modes.GUARD)
        if search.way:
            return self._begin(now, search.way)
        reason = stops.UNREACHABLE if now.world is self.policy.world else stops.BLOCKED
        self._drop()
        self._hopeless = now.state, self.policy, now.world, reason
        return Choice(None, reason)

    def _shot(self, now: Moment, advice: Advice) -> Choice | None:
        chassis, distance = self._chassis, math.dist(now.state[:2], self.config.goal[:2])
        if distance > self._shooting or now.time < self._parks_from:
            return None
        pivot, before = chassis.pivot_of(now.state), self._before(now)
        shot = self._pricing.shot(now.world, pivot, before, self._at_goal(now), self._shooting)
        if not shot:
            return None
        if self._parking and shot.clearance > 3 * self.config.safety_margin:
            self._is_parking = True
            return self._wanted(now)
        first = 0.0
        for leg in shot.legs:
            if before and leg.gear != before.gear:
                break
            first += leg.length
        if first < 0.8 * self._braking_way(now):
            return None
        if shot.cost > 1.2 * advice.cost_to_go + self._pricing.rate * 1.5:
            return None
        return self._begin(now, Way(pivot, shot.legs, shot.clearance, True))

    def _travel(self, now: Moment) -> Choice:
        chassis = self._chassis
        if self._hopeless:
            pose, policy, world, reason = self._hopeless
            if policy is self.policy and world is now.world and math.dist(pose, now.state) < self.config.resolution:
                return Choice(None, reason)
            self._hopeless = None
        gear = self._gear or (chassis.gear_of(now) if chassis.radius else 0)
        pose = chassis.regulator.straightened(now) if chassis.regulator else chassis.steered_from(now)
        advice = self._geared(pose, gear)
        self.progress.note(now.time, 'cost', advice.cost_to_go, 0.1 * self.config.state_cost)
        if advice.cost_to_go < self._credit_until:
            self._credit, self._credit_until = _MANOEUVRES, advice.cost_to_go - self.config.state_cost
        self._law_since = min(self._law_since, now.time)
        speed = abs(chassis.speed_of(now.momentum[0]))
        self._driven += speed * now.period
        braking = self._braking_way(now)
        stalled = min(self.progress.stalled_for(now.time), now.time - self._law_since) - self.allowance(now)
        is_stuck = advice.motion is None or stalled > self._patience or self._law_since == -math.inf
        if now.time >= self._previewed_at + _PREVIEW_EVERY:
            if choice := self._shot(now, advice):
                return choice
            horizon = braking + 0.5 + (2 if len(chassis.gears) < 2 else 0.5) * chassis.radius
            self._preview = preview(self._geared, chassis, now.world, (pose, gear), horizon, self._needed(now))
            self._previewed_at, self._driven = now.time, 0.0
            if self._preview.trouble < math.inf and braking:
                search = self._new_search(now, self._preview.trouble + 0.5)
                search.advance(_TRIES)
                if search.way:
                    return self._begin(now, search.way)
        trouble = self._preview.trouble - self._driven
        if is_stuck or trouble < (math.inf if not braking else 0.3):
            if any(chassis.slowed(now.previous, 1)[:1]) or chassis.fastest_corner(now.momentum[0]) > CREEP / 2:
                self._law_since = -math.inf
                return Choice(chassis.standing(now), modes.GUARD)
            self._search = self._new_search(now, (trouble if trouble < math.inf else 0.0) + 0.5)
            return self._searching(now)
        limit = speed_along(chassis, self._preview.legs, self._driven, now.period)
        distance = math.dist(now.state[:2], self.config.goal[:2])
        limit = min(limit, chassis.speed_within(min(trouble - 0.2, max(distance, self.config.goal_radius)), now.period))
        self._gear = advice.gear
        forward, left, turn = advice.motion
        share = min(limit / (math.hypot(forward, left) + 1e-9), 1.0)
        mode = modes.DENSITY if advice.is_the_law and share == 1 else modes.GUARD
        if isinstance(chassis, Spinner):
            return Choice(chassis.moving((share * forward, share * left, turn)), mode)
        return Choice(chassis.rolling(now, share * forward, turn / forward), mode)


def planar_steering(policy: Policy, model: PlanarModel, config: ControlConfig) -> Steering:
    """Return the steering for a robot. A disc that turns on the spot has a simpler one."""
    kind = PosedSteering if model.needs_headings(policy.config) else PlanarSteering
    return kind(policy, model, config)
