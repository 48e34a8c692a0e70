"""Steering a robot with a footprint, or a car."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.control import command as modes
from koopman_reach_safe.control.planar.leaning import for_planning, kept_from_limits, on_a_way
from koopman_reach_safe.control.planar.look import Halt
from koopman_reach_safe.control.planar.parking import Parking
from koopman_reach_safe.control.planar.posed.car import CarChassis
from koopman_reach_safe.control.planar.posed.chassis import Chassis
from koopman_reach_safe.control.planar.posed.guard import OutlineGuard
from koopman_reach_safe.control.planar.posed.legs import Leg
from koopman_reach_safe.control.planar.posed.manoeuvre import Manoeuvre
from koopman_reach_safe.control.planar.posed.scout import Scout
from koopman_reach_safe.control.planar.posed.search import Search, Way
from koopman_reach_safe.control.planar.posed.spinner import Spinner
from koopman_reach_safe.control.planar.posed.travel import SHORT_OF_TROUBLE, Travel
from koopman_reach_safe.control.planar.predictor import PosePredictor
from koopman_reach_safe.control.planar.regulator import CREEP
from koopman_reach_safe.control.planar.steering import PlanarSteering, trial_turn
from koopman_reach_safe.control.predictor import Predictor
from koopman_reach_safe.control.steering import HYSTERESIS, LEAST_GAIN, Choice, Moment, Steering
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.notices import stops
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.config import ControlConfig
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.sensing.view import BLIND_SPEED
from koopman_reach_safe.world.world import World

# Progress shows within this many cells, and a search starts this many seconds after it is due.
_CELLS_TO_PROGRESS, _PATIENCE = 2, 1.0
# In s. A manoeuvre that the guard has held for this long is given up.
_HELD = 0.5
# Poses that a search tries in one step of control.
_TRIES = 40
# So many manoeuvres count as progress, in each of these s of cost-to-go.
_MANOEUVRES, _NEW_PLACE = 8, 1.0
# In margins. With more room on its way to the goal, a robot that spins parks as a disc does. With
# less than the second, a manoeuvre may use half the margin.
_ROOMY, _CRAMPED = 3.0, 1.25
# In m. A robot whose pose has frozen may be this far from it.
_UNSEEN = 0.5


class _Verdict(NamedTuple):
    """A search that found nothing, which holds until the robot, its policy or its world changes."""

    pose: Vector
    policy: Policy
    world: World
    reason: str


def _chassis_of(policy: Policy, model: PlanarModel, config: ControlConfig) -> Chassis:
    if model.car:
        return CarChassis(model, model.car, config, policy.world.outline)
    return Spinner(model, config, policy.world.outline)


class PosedSteering(Steering):
    """Follows the density, manoeuvres where that would not do, and parks.

    Up to the guard, a choice holds an order of the chassis, and not yet a command.
    """

    def __init__(self, policy: Policy, model: PlanarModel, config: ControlConfig) -> None:
        super().__init__(policy, config)
        self._model = model
        self._chassis = chassis = _chassis_of(policy, model, config)
        self._travel, self._scout = Travel(policy, chassis), Scout(chassis)
        self._guard, regulator = OutlineGuard(chassis), chassis.regulator
        self._parking = regulator and Parking(model, config, regulator, self.progress)
        self._top_speed = max(chassis.top_speed(gear, 0.0) for gear in chassis.gears)
        self._progress_way = _CELLS_TO_PROGRESS * config.resolution
        late = model.delay + 2 * chassis.steering_time
        self._patience = _PATIENCE + late + self._progress_way / self._top_speed
        self._manoeuvres, self._place_ends, self._kept = 0, math.inf, 0.0
        self._verdict: _Verdict | None = None
        self._checked = policy.world  # the last that a manoeuvre was held against
        self._shoots_from = self._searches_from = self._slowed_at = -math.inf
        self._arrived = self._has_searched_in_vain = False
        self._drop()

    def _drop(self) -> None:
        """End whatever is under way, and go back to the law."""
        self._manoeuvre: Manoeuvre | None = None
        self._search: Search | None = None
        self._halt: Halt | None = None
        self._is_parking = self._is_stuck = False
        self._bypassed: Policy | None = None  # whose trouble a manoeuvre leads round
        self._law_since = self._held_since = math.inf
        self._travel.restart()
        if self._parking:
            self._parking.restart()

    def restart(self) -> None:
        """Forget what the drive so far has committed to."""
        super().restart()
        self._drop()

    def swap(self, policy: Policy) -> None:
        """Keep a manoeuvre, unless the new map turns out to block it."""
        super().swap(policy)
        self._travel.swap(policy)

    def new_predictor(self) -> Predictor:
        """Dead-reckon the pose."""
        return PosePredictor(self._model, self.config)

    @property
    def is_detouring(self) -> bool:
        """Whether it follows a way that a search has found."""
        return bool(self._manoeuvre and not self._manoeuvre.way.parks)

    def allowance(self, now: Moment) -> float:
        """Return how many seconds later than usual progress may show, under a speed limit."""
        return self._progress_way / now.speed_limit

    def trial(self, now: Moment, side: float) -> Choice:
        """Turn on the spot, if the robot can, and has room for that wherever it has got to."""
        chassis = self._chassis
        whole_turn = chassis.swept(chassis.pivot_of(now.measured), [Leg(0.0, 0.0, math.tau)])
        if chassis.regulator and np.min(now.world.clearance(whole_turn)) > _UNSEEN:
            return trial_turn(now, side, self.config)
        return super().trial(now, side)

    def choose(self, now: Moment) -> Choice:
        """Return the command for a pose that is on the grid and clear of obstacles."""
        distance = math.dist(now.state[:2], self.config.goal[:2])
        if self._arrived and distance > HYSTERESIS * self.config.goal_radius:
            self._arrived = False
            self.restart()
        wanted = Choice(None, modes.ARRIVED, arrived=True) if self._arrived else self._wanted(now)
        return wanted if wanted.u is None else self._guarded(now, wanted.u, wanted.mode)

    def _guarded(self, now: Moment, order: Vector, mode: str) -> Choice:
        chassis, way = self._chassis, self._manoeuvre.way if self._manoeuvre else None
        limit = min(now.speed_limit, now.trust * self._top_speed if now.trust < 1 else math.inf)
        told = math.hypot(*order[:-1])
        speed = max(math.hypot(*self._model.twist(chassis.command(order))[:2]), told)
        if now.swings_blind:
            limit = min(limit, BLIND_SPEED)
            speed = max(speed, chassis.fastest_corner(self._model.twist(chassis.command(order))))
        order = chassis.slowed(order, limit / speed) if speed > limit else order
        is_cramped = bool(way and way.clearance < _CRAMPED * self.config.safety_margin)
        # In a dead band, the creep that the guard leaves may be no motion at all.
        stalled = self.progress.stalled_for(now.time) - self.allowance(now) if way else 0.0
        squeezes = self._is_parking or is_cramped or stalled > self._patience
        guarded = on_a_way(now, self._kept) if way else now
        order, slowed = self._guard.filter(guarded, order, squeezes, keeps_arc=bool(way))
        command = chassis.command(order)

        self._slowed_at = now.time if slowed else self._slowed_at
        self.progress.is_held_back |= now.time < self._slowed_at + _PATIENCE
        is_held = slowed and chassis.fastest_corner(self._model.twist(command)) < CREEP / 4
        self._held_since = min(self._held_since, now.time) if is_held else math.inf
        if now.time > self._held_since + _HELD or (slowed and stalled > 2 * self._patience):
            self._drop()
            self._is_stuck, self._shoots_from = True, now.time + self._patience
        if is_held and not any(command):
            return Choice(None, stops.BLOCKED)
        return Choice(command, modes.GUARD if slowed else mode)

    def _wanted(self, now: Moment) -> Choice:
        if self._manoeuvre and (choice := self._manoeuvring(now, self._manoeuvre)):
            return choice
        if self._halt:
            return self._looking(now, self._halt)
        if self._parking and self._is_parking:
            command = self._parking.command(now)
            self._arrived = command is None
            return Choice(command, modes.ARRIVED if self._arrived else modes.LQR, self._arrived)
        return self._searching(now, self._search) if self._search else self._travelling(now)

    def _begin(self, now: Moment, way: Way) -> Choice:
        self._drop()
        self._kept = kept_from_limits(now)
        self._manoeuvre, self._manoeuvres = Manoeuvre(self._chassis, way), self._manoeuvres + 1
        if self._manoeuvres <= _MANOEUVRES:
            self.progress.reset()
        return self._wanted(now)

    def _trouble_ahead(self, now: Moment) -> float:
        now = for_planning(now)
        self._travel.look_ahead(now, self._scout.needed(now))
        return self._travel.trouble

    def _is_needless(self, now: Moment) -> bool:
        """Tell whether a newer policy avoids the trouble that a manoeuvre leads round."""
        if self._bypassed in (None, self.policy):
            return False
        self._bypassed = self.policy
        return self._trouble_ahead(now) == math.inf

    def _manoeuvring(self, now: Moment, manoeuvre: Manoeuvre) -> Choice | None:
        is_new, self._checked = now.world is not self._checked, now.world
        if (is_new and manoeuvre.is_blocked_in(now.world)) or self._is_needless(now):
            self._drop()
            return None
        if (order := manoeuvre.order(now)) is not None:
            if self._manoeuvres <= _MANOEUVRES:
                least = LEAST_GAIN * self.config.goal_tolerance
                self.progress.note(now.time, 'manoeuvre', manoeuvre.left, least)
            return Choice(order, modes.LQR if manoeuvre.way.parks else modes.GUARD)
        self._drop()
        if manoeuvre.way.parks and not manoeuvre.has_failed:
            self._halt = Halt(self._model, self.config)
        return None

    def _looking(self, now: Moment, halt: Halt) -> Choice:
        """Come to rest, and see whether that is at the goal. If not, correct what is left."""
        nothing = [0.0] * len(now.previous)
        if not (sight := halt.sight(now)):
            return Choice(self._chassis.standing(now) if now.previous[0] else nothing, modes.LQR)
        self._drop()
        self._arrived = sight.at_position and sight.at_heading
        self._is_parking = bool(self._parking) and not self._arrived
        self._is_stuck = not self._parking
        if self._arrived:
            return Choice(None, modes.ARRIVED, arrived=True)
        return Choice(nothing, modes.LQR)

    def _new_search(self, now: Moment) -> Search:
        return self._scout.search(
            self.policy, for_planning(now), self._travel.trouble, self._manoeuvres
        )

    def _searching(self, now: Moment, search: Search) -> Choice:
        """Stand until a search is over."""
        search.advance(_TRIES)
        # Before a new obstacle, one search in vain is enough to begin to give up.
        is_in_vain = self._has_searched_in_vain and now.world is not self.policy.world
        if self._manoeuvres <= _MANOEUVRES and not is_in_vain:
            self.progress.postpone(now.period)
        if search.is_over:
            self._has_searched_in_vain = not search.way
        if search.is_over and search.way:
            return self._begin(now, search.way)
        if search.is_over:
            self._drop()
            self._manoeuvres += 1
            has_way = self.policy.can_arrive([now.state])[0]
            if search.is_trapped or not (has_way and self._chassis.can_undo):
                is_new = has_way and now.world is not self.policy.world
                reason = stops.BLOCKED if is_new else stops.UNREACHABLE
                self._verdict = _Verdict(now.state, self.policy, now.world, reason)
            self._searches_from = now.time + self._patience
        return Choice([0.0] * len(now.previous), modes.GUARD)

    def _hopeless(self, now: Moment) -> Choice | None:
        verdict = self._verdict
        if not verdict or (verdict.policy, verdict.world) != (self.policy, now.world):
            return None
        if math.dist(verdict.pose, now.state) > self.config.resolution:
            return None
        self.progress.is_held_back = True
        return Choice(None, verdict.reason)

    def _looking_ahead(self, now: Moment, cost_to_go: float) -> Choice | None:
        """Leave the law for the goal, or for a way round trouble that needs no stop."""
        if now.time >= self._shoots_from and (
            way := self._scout.shot(for_planning(now), cost_to_go)
        ):
            self._is_parking = (
                bool(self._parking) and way.clearance > _ROOMY * self.config.safety_margin
            )
            if self._is_parking:
                return self._wanted(now)
            if not (self._parking and self._chassis.gear_of(now)):
                return self._begin(now, way)
        if self._trouble_ahead(now) < math.inf and self._chassis.gear_of(now):
            search = self._new_search(now)
            search.advance(_TRIES)
            if search.way:
                choice, self._bypassed = self._begin(now, search.way), self.policy
                return choice
        return None

    def _travelling(self, now: Moment) -> Choice:
        chassis, travel, saving = self._chassis, self._travel, self.config.state_cost
        advice = travel.read(now)
        self._note_cost(now.time, advice.cost_to_go)
        if advice.cost_to_go < self._place_ends:
            self._manoeuvres, self._place_ends = 0, advice.cost_to_go - _NEW_PLACE * saving
        if choice := self._hopeless(now):
            return choice
        if travel.is_due(now) and (choice := self._looking_ahead(now, advice.cost_to_go)):
            return choice

        self._law_since = min(self._law_since, now.time)
        stalled = min(self.progress.stalled_for(now.time), now.time - self._law_since)
        # From rest, all of the preview must be clear, so that a robot with no way never moves. Nor
        # does a car with one gear use up the room that it may need.
        goes_on = chassis.can_undo and chassis.gear_of(now)
        is_near = travel.trouble < (SHORT_OF_TROUBLE if goes_on else math.inf)
        if now.time >= self._searches_from:
            self._is_stuck |= is_near or stalled > self._patience + self.allowance(now)
        if advice.motion and not self._is_stuck:
            return travel.follow(now, advice, advice.motion)
        if not chassis.is_at_rest(now):
            return Choice(chassis.standing(now), modes.GUARD)
        if self._scout.is_cut_off(self.policy, now):
            return Choice(None, stops.UNREACHABLE)
        self._search = self._new_search(now)
        return self._searching(now, self._search)


def planar_steering(policy: Policy, model: PlanarModel, config: ControlConfig) -> Steering:
    """Return the steering for a robot. A disc that turns on the spot has a simpler one."""
    kind = PosedSteering if model.needs_headings(policy.config) else PlanarSteering
    return kind(policy, model, config)
