"""The speed limit: for unseen space, for walkers, for slopes, and for a robot unlike its model."""

import cmath
import math

import numpy as np

from koopman_reach_safe.control.planar.chassis import STANDING, Chassis
from koopman_reach_safe.control.steering import GIVING_WAY, ControlContext
from koopman_reach_safe.geometry.pose import placed, relative
from koopman_reach_safe.model.planar.braking import LEAST_OVERRUN, braking_of
from koopman_reach_safe.model.planar.gravity import braking_stretch
from koopman_reach_safe.numerics.arrays import Bools, Places, Vector, as_rows
from koopman_reach_safe.sensing.view import BLIND_SPEED, SCAN_PERIOD, View

# In m/s. Whatever moves may head for the robot's lane at this speed.
_WALKING = 1.2
# In m beyond the rim. A sensor that is off the middle cannot see what is nearer.
_NOSE = 0.15
# In rad. How far ahead a turn is checked for corners that swing into unseen space.
_SWING = 0.5
# In m/s. A robot that is too fast for a walker by this much cannot afford to brake gently.
_SURPRISE = 0.3


def _is_setting_off(now: ControlContext) -> bool:
    """Tell whether the robot may yet go any way. It shows which before it is past creeping."""
    return max(map(abs, now.previous[:-1])) < 2 * STANDING


def _course(now: ControlContext, forward: float, left: float) -> Vector:
    """Return the pose, turned to the direction of a velocity. At rest, that is straight ahead."""
    aside = math.atan2(left, forward) if forward or left else 0.0
    return now.state[0], now.state[1], now.state[2] + aside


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
        if now.trust < 1:
            limits.append(now.trust * self._top_speed)
        if now.world.ground or now.pull:
            limit, downhill = self._on_slopes(now)
            limits, stretch = [*limits, limit], stretch * braking_stretch(downhill)
        if view and view.observations:
            limits.append(self._in_sight(now, view))
            if len(view.movers):
                limits.append(self._among_movers(now, view.movers))
            if len(view.pausing):
                limits.append(self._among_pausing(now, view.pausing))
            if self._chassis.regulator and self._swings_blind(now, view):
                limits, turn_limit = [*limits, BLIND_SPEED], BLIND_SPEED / self._chassis.reach
        limit = min(limits) / now.stretch
        return now._replace(speed_limit=limit, stretch=stretch, turn_limit=turn_limit)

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

    def _in_sight(self, now: ControlContext, view: View) -> float:
        """Return the speed from which the robot stops within what is watched of its arc."""
        if _is_setting_off(now):
            return BLIND_SPEED
        forward, left, turn = self._model.twist(now.previous)
        curvature = math.copysign(max(abs(turn) / (math.hypot(forward, left) + 1e-9), 1e-6), turn)
        centre, nose = 1j / curvature, now.world.reach + _NOSE
        noses = centre + (nose - centre) * np.exp(1j * curvature * self._distances)
        is_unseen = ~view.watches(placed(_course(now, forward, left), noses))
        return max(self._below(is_unseen), BLIND_SPEED)

    def _clear_of(self, walkers: Places, reach: float) -> float:
        """Return the speed for walkers, which are given along the direction of travel."""
        walkers = walkers[walkers.real > -reach]
        nearest = walkers.real.clip(0, self._distances[:, None])
        gaps = np.abs(walkers - nearest).min(axis=1, initial=math.inf) - reach
        return max(self._below(gaps < _WALKING * self._times), GIVING_WAY)

    def _among_movers(self, now: ControlContext, movers: Places) -> float:
        forward, left, _ = self._model.twist(now.previous)
        movers = relative(_course(now, forward, left), movers)
        walkers = np.abs(movers) + 0j if _is_setting_off(now) else movers
        limit = self._clear_of(walkers, now.world.reach)
        return limit if limit > math.hypot(forward, left) - _SURPRISE else GIVING_WAY

    def _among_pausing(self, now: ControlContext, pausing: Places) -> float:
        """Inch towards someone who may set off, pass them slowly, and leave turning away free."""
        forward, left, _ = self._model.gains[:, :-1] @ now.previous[:-1]
        pausing, reach = relative(_course(now, forward, left), pausing), now.world.reach
        pausing = pausing[pausing.real > 0]
        return min(
            max(self._clear_of(pausing[np.abs(pausing.imag) < reach + aside], reach), least)
            for aside, least in ((0.0, STANDING / 2), (2 * _NOSE, 2 * BLIND_SPEED))
        )
