"""The speed limit: for slow zones, unseen space and slopes, and for a robot unlike its model."""

import cmath
import math

import numpy as np

from koopman_reach_safe.control.planar.chassis import STANDING, Chassis
from koopman_reach_safe.control.planar.rule_check import ZONE_SHARE
from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.geometry.pose import placed
from koopman_reach_safe.model.planar.braking import LEAST_OVERRUN, braking_of
from koopman_reach_safe.model.planar.gravity import braking_stretch
from koopman_reach_safe.numerics.arrays import Bools, Vector, as_rows
from koopman_reach_safe.sensing.view import BLIND_SPEED, SCAN_PERIOD, View

# In m beyond the rim. A sensor that is off the middle cannot see what is nearer.
_NOSE = 0.15
# A share of a slow zone's limit: a little less than the final check allows, which then lets it be.
_IN_A_ZONE = ZONE_SHARE - 0.01
# In rad. How far ahead a turn is checked for corners that swing into unseen space.
_SWING = 0.5


class SpeedLimiter:
    """Tabulates the stopping time and distance, from each speed up to the greatest."""

    def __init__(self, chassis: Chassis) -> None:
        self._chassis, self._model, config = chassis, chassis.model, chassis.config
        gain, largest = abs(self._model.gains[0, 0]), np.maximum(np.abs(config.u_min), config.u_max)
        self._top_speed = float(gain * largest[0])
        braking = braking_of(self._model, config, 1 / config.control_rate)
        self._speeds = np.linspace(0, math.hypot(*largest[:-1]) * max(gain, 1.0), 40)
        self._times = SCAN_PERIOD + braking.stopping_time(self._speeds)
        self._distances = (1 + LEAST_OVERRUN) * braking.stopping_distance(self._speeds)

    def limited(self, now: ControlContext, view: View | None) -> ControlContext:
        """Return the context with its limits lowered, and its stopping distance stretched."""
        limits, stretch, turn_limit = [now.speed_limit], now.stretch, math.inf
        if mask := now.world.speed_mask:
            in_zone = mask.at(np.array([now.state, now.measured]), self._chassis.config.top_speed)
            limits.append(_IN_A_ZONE * float(in_zone.min()))
        if now.trust < 1:
            limits.append(now.trust * self._top_speed)
        if now.world.ground or now.pull:
            limit, downhill = self._on_slopes(now)
            limits, stretch = [*limits, limit], stretch * braking_stretch(downhill)
        by_gear: Vector = ()
        if view and view.observations:
            if len(now.movers.places):  # an escape may be planned in either gear
                straight = np.outer([-1, 1], np.eye(len(now.previous))[0]).tolist()
                in_sight = (self._in_sight(now, view, each) for each in straight)
                by_gear = [min(*limits, each) / now.stretch for each in in_sight]
            is_setting_off = max(map(abs, now.previous[:-1])) < 2 * STANDING  # it may go any way
            limits.append(
                BLIND_SPEED if is_setting_off else self._in_sight(now, view, now.previous)
            )
            if self._chassis.regulator and self._swings_blind(now, view):
                limits, turn_limit = [*limits, BLIND_SPEED], BLIND_SPEED / self._chassis.reach
        limit = min(limits) / now.stretch
        return now._replace(
            speed_limit=limit, gear_limits=by_gear, stretch=stretch, turn_limit=turn_limit
        )

    def _on_slopes(self, now: ControlContext) -> tuple[float, float]:
        """Return the limit for the ground under the robot and ahead, and the most pull along it."""
        twists = self._model.twist(now.previous), now.momentum[0]
        velocity = max((complex(*each[:2]) for each in twists), key=abs)
        pulls = np.array([now.pull])
        if ground := now.world.ground:
            ahead = placed(now.state, velocity * np.linspace(0, self._times[-1], 4))
            poses = np.column_stack([as_rows(ahead), np.full(len(ahead), now.state[2])])
            pulls = np.append(pulls, ground.stances(poses).pull)
        downhill = float((pulls * velocity.conjugate()).real.max()) / (abs(velocity) + 1e-9)
        slowdown = float(self._model.gravity.slowdown(np.abs(pulls).max())) if ground else 1.0
        return self._top_speed / slowdown if slowdown > 1 else math.inf, downhill

    def _below(self, is_unsafe: Bools) -> float:
        """Return the speed before the first that is unsafe."""
        first = int(is_unsafe.argmax())
        return float(self._speeds[max(first - 1, 0)]) if is_unsafe[first] else math.inf

    def _swings_blind(self, now: ControlContext, view: View) -> bool:
        """Tell whether a turn takes a corner of the outline where no sensor has lately looked."""
        (forward, left, turn), outline = self._model.twist(now.previous), now.world.outline
        if not outline or abs(turn) * outline.reach <= math.hypot(forward, left):
            return False
        corners = self._chassis.corners * cmath.rect(1, math.copysign(_SWING, turn))
        corners = corners[outline.distances(as_rows(corners)) > 0]
        return not view.watches(placed(now.state, corners), lately=True).all()

    def _in_sight(self, now: ControlContext, view: View, command: Vector) -> float:
        """Return the speed from which the robot stops within what is watched of a command's arc."""
        forward, left, turn = self._model.twist(command)
        curvature = math.copysign(max(abs(turn) / (math.hypot(forward, left) + 1e-9), 1e-6), turn)
        centre, nose = 1j / curvature, now.world.reach + _NOSE
        noses = centre + (nose - centre) * np.exp(1j * curvature * self._distances)
        course = now.state[0], now.state[1], now.state[2] + math.atan2(left, forward)
        noses = placed(course, noses)
        is_seen = view.watches(noses)
        if len(now.movers.places) and not is_seen.all():  # their shadows sweep past
            is_shaded = view.faces(noses) & ~is_seen
            is_seen[is_shaded] = view.watches(noses[is_shaded], lately=True)
        return max(self._below(~is_seen), BLIND_SPEED)
