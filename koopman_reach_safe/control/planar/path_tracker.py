"""Keeping the robot's pose on a course, with LQR on its offset."""

import cmath
import math
from typing import Any

import numpy as np

from koopman_reach_safe.control.planar.chassis import Chassis
from koopman_reach_safe.control.planar.pace import CREEP, TURN_CREEP, Pace
from koopman_reach_safe.control.planar.path_follower import settling_length
from koopman_reach_safe.control.planar.reference import Reference, reference_for
from koopman_reach_safe.control.planar.regulator import FACING, approach_braking, settled
from koopman_reach_safe.control.planar.turn_response import TurnResponse
from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.geometry.course import Course
from koopman_reach_safe.geometry.pose import follow_arc, wrap_angle
from koopman_reach_safe.model.planar.braking import speed_to_stop_within
from koopman_reach_safe.numerics.arrays import Vector

# In rad. A car stops and changes gear at a sharper corner, and rounds any other.
_CUSP = math.radians(135)
# In m. The nearest place is looked for this far from the last, so never where the course crosses.
_SEARCH = 0.5
# In m. The reference is made anew after this far.
_RENEWAL = 1.0
# In m. A stroke ends with this much left. Parking takes the second from the last.
_DONE, _PARKING = 0.01, 0.1
# A share of a recovery's settling length. With the turns corrected, this much is stable.
_TIGHTER = 0.8
# In m²/s, m and m/s. An offset, now and that far on, limits the speed, down to the last.
_SPEED_BY_ERROR, _ONWARD, _STEADY = 0.025, 0.7, 0.35
# In rad. It heads back to the course at no more than this angle.
_STEEPEST = math.radians(40)
# In rad. A turn on the spot ends within this. At rest, three times as much calls for one.
_TURNED = 0.04
# In m and rad. A robot that is further off is astray, and a car that faces further away.
_ASTRAY, _ASKEW = 0.75, math.radians(70)


class PathTracker:
    """Drives one stroke at a time by the LQR of `PathFollower`, and counts the progress.

    Attributes:
        reference: The curves round the robot.
        gear: That of the stroke.
        is_astray: Whether the robot is too far off to be steered back.
    """

    def __init__(self, chassis: Chassis) -> None:
        self._chassis, self._model = chassis, chassis.model
        self._stroke, self._made_at = (0.0, 0.0), math.inf
        self._course: Course | None = None
        self._pace, self._side, self._left = Pace(CREEP, math.inf, 0.0), 0.0, 0.0
        self._response = TurnResponse()
        self.reference: Reference
        self.gear, self.is_astray = 1, False

    def heading_at(self, directions: Any) -> Any:
        """Return the heading in which the robot goes in some directions."""
        return directions + math.pi * (self.gear < 0)

    def _slip(self, now: ControlContext, speed: float, curvature: float) -> float:
        """Return the angle by which the pose goes left of its heading, on a curve."""
        speed = self.gear * max(speed, 2 * CREEP)
        if regulator := self._chassis.regulator:
            motion = [speed, *[0.0] * (len(now.previous) - 2), abs(speed) * curvature]
            return self._model.twist(regulator.inverse.command_for(motion))[1] / speed
        return -self.gear * curvature * self._model.pivot[0]

    def _gear_for(self, now: ControlContext, course: Course, stroke: tuple[float, float]) -> int:
        chassis, gear = self._chassis, course.gear(*stroke)
        if not (gear and chassis.regulator):
            step = np.diff(course.at([course.progress - 0.01, course.progress + CREEP]))[0]
            gear = 1 if (step * cmath.rect(1, -now.state[2])).real >= 0 else -1
        return gear if gear in chassis.gears else chassis.gears[0]

    def _renew(self, now: ControlContext, course: Course) -> None:
        first, last = self._stroke
        is_same_stroke = course is self._course and first <= course.progress < last
        if is_same_stroke and abs(course.progress - self._made_at) < _RENEWAL:
            return
        if not is_same_stroke:
            self._stroke = course.stroke(course.progress, 0.0 if self._chassis.regulator else _CUSP)
            self.gear = self._gear_for(now, course, self._stroke)
        self.reference = reference_for(course, self._stroke, self.gear, self._chassis)
        self._course, self._made_at = course, course.progress

    def restart(self) -> None:
        """Choose the gear anew, as after a detour."""
        self._course = None

    def _foot(self, pose: Vector, near: float) -> tuple[float, float, float, float]:
        """Return how far along a pose is, how far to the left, how turned, and the curvature."""
        along, places, directions, curvatures, _ = self.reference
        first, beyond = np.searchsorted(along, [near - _SEARCH, near + _SEARCH]).tolist()
        first, place = min(first, len(along) - 1), complex(*pose[:2])
        k = first + int(np.abs(places[first : beyond + 1] - place).argmin())
        offset, curvature = (
            (place - places[k]) * cmath.rect(1, -directions[k]),
            float(curvatures[k]),
        )
        direction = directions[k] + curvature * min(max(offset.real, -_DONE * 3), _DONE * 3)
        turned = wrap_angle(pose[2] - self.heading_at(direction))
        return float(along[k] + offset.real), float(offset.imag), turned, curvature

    def locate(self, now: ControlContext, course: Course) -> None:
        """Take in a step: move the progress on, into the next stroke or to the end."""
        if math.isnan(course.progress):
            course.take_up(now.state, _ASTRAY)
        self._renew(now, course)
        (first, last), regulator = self._stroke, self._chassis.regulator
        along, aside, turned, _ = self._foot(now.state, course.progress)
        course.offset = aside, turned
        beyond = max(abs(along - course.progress) - _SEARCH, first - along, along - last, 0.0)
        self.is_astray = math.hypot(aside, beyond) > _ASTRAY or not (
            regulator or abs(turned) < _ASKEW
        )
        if self.is_astray:
            return
        course.progress = min(max(along, first), math.nextafter(last, 0.0))
        self._left = last - self._foot(settled(self._model, now), course.progress)[0]
        is_last, step = last == course.length, abs(self._chassis.speed_of(now)) * now.period / 2
        if regulator and not is_last:  # it turns about the pivot, so that must be on the corner
            self._left -= self.gear * self._model.pivot[0]
        if self._left < step + (_PARKING if is_last and regulator else _DONE):
            course.progress, course.is_over = last, is_last
            if not is_last:
                self.locate(now, course)

    def inputs(self, now: ControlContext, course: Course, until: float) -> Vector | None:
        """Return the inputs that follow the course up to some m along it, or None to brake."""
        chassis, gear = self._chassis, self.gear
        speed = gear * chassis.speed_of(now)
        (gain, drift), (forward, left, turn) = self._response.update(now), now.momentum[0]
        lag = float(self._model.times.total_lags[2])
        steered_at = follow_arc(now.state, (forward, left + drift * turn, gain * turn), lag)
        ahead = course.progress + max(speed, 0) * lag
        _, aside, turned, planned = self._foot(steered_at, ahead)
        turned += self._slip(now, speed, planned / gain) + gear * drift * planned / gain
        length = _TIGHTER * settling_length(chassis, abs(speed))
        # A car must be able to straighten out again before it is back on the course.
        steepest = min(_STEEPEST, math.sqrt(abs(aside) / (chassis.radius + 1e-9)))
        approach = -math.copysign(min(math.atan(abs(aside) / (2 * length)), steepest), aside)
        if chassis.regulator and (spin := self._spin(now, course, approach, speed)):
            return spin
        left = min(self._left, until - course.progress)
        if speed < 0 or left < 0 or self.is_astray or self._side:
            return None
        curvature = gear * (planned + 2 * (approach - turned) / length) / gain
        self._pace.has_stalled(now.time, -course.progress)
        limit = min(self._speed_limit(now, course, left), chassis.top_speed(gear, curvature))
        limit = min(limit, self._steady_speed(now, aside, turned))
        return chassis.rolling(now, gear * max(limit, self._pace.urge * CREEP), curvature)

    def _spin(
        self, now: ControlContext, course: Course, approach: float, speed: float
    ) -> Vector | None:
        """Return the inputs of a turn on the spot, while one is called for."""
        left = wrap_angle(approach - self._foot(settled(self._model, now), course.progress)[2])
        regulator, is_rolling = self._chassis.regulator, speed or any(now.previous[:-1])
        if not self._side and abs(left) > (FACING + _STEEPEST / 2 if is_rolling else 3 * _TURNED):
            self._side, self._pace = (
                math.copysign(1, left),
                Pace(TURN_CREEP, now.time, self._model.delay),
            )
        if self._side and abs(left) > math.pi / 2:  # noise must not reverse a half turn
            left = self._side * (self._side * left % math.tau)
        is_done = self._side * left < _TURNED + abs(now.momentum[0][2]) * now.period / 2
        if is_done and (self._side or not is_rolling):
            self._side, self._pace = 0.0, Pace(CREEP, now.time, self._model.delay)
        if not (regulator and self._side) or self.is_astray or abs(speed) > 2 * CREEP:
            return None
        self._pace.has_stalled(now.time, abs(left))
        return regulator.turn_by(left, now.period, self._pace.urge)

    def _steady_speed(self, now: ControlContext, aside: float, turned: float) -> float:
        """Return the speed at which the robot is back on the course within a short way."""
        error = abs(aside) + abs(aside + turned * _ONWARD) - now.noise[0] - now.noise[1] * _ONWARD
        return max(_SPEED_BY_ERROR / max(error, 1e-9), _STEADY)

    def _speed_limit(self, now: ControlContext, course: Course, left: float) -> float:
        """Return the speed that slows in time for each bend, and to rest within some m."""
        braking = approach_braking(self._model, self._chassis.braking.deceleration, now.period)
        distances = self.reference.along - course.progress
        is_ahead = distances > -CREEP
        slowing = speed_to_stop_within(distances[is_ahead].clip(0), braking)
        in_bends = np.hypot(self.reference.speeds[is_ahead], slowing).min(initial=math.inf)
        return float(min(in_bends, speed_to_stop_within(left, braking)))
