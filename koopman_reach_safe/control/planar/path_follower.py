"""Driving a path, with LQR on the pivot's offset from it."""

import math
from collections.abc import Iterator
from itertools import groupby, pairwise

from koopman_reach_safe.control.planar.chassis import Chassis
from koopman_reach_safe.control.planar.pace import CREEP, TURN_CREEP, Pace
from koopman_reach_safe.control.planar.regulator import closing_rate, settled
from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.geometry.path import Path, Stroke, end_of
from koopman_reach_safe.geometry.pose import follow_arc, wrap_angle
from koopman_reach_safe.model.planar.accuracy import LEVER
from koopman_reach_safe.numerics.arrays import Vector

# In m. An offset dies away over at least this length, and the path is lost this far beside it.
_SETTLING_LENGTH = 0.2
# It also takes the distance that is driven in this many response times of the steering.
_RESPONSES = 1.5
# In m. A stroke ends with this much left.
_DONE = 0.005


def settling_length(chassis: Chassis, speed: float) -> float:
    """Return the L of `PathFollower`, at some m/s."""
    response = speed * (chassis.steering_time + chassis.model.delay / 2)
    return max(_SETTLING_LENGTH * max(chassis.radius, 1), _RESPONSES * response)


class PathFollower:
    """Follows a path one stroke at a time, until `is_over`: at its end, or astray.

    Over the distance s, the offset y obeys y'' = κ - κ₀. With the cost
    y²/L⁴ + 2·y'²/L² + (κ - κ₀)², LQR is κ = κ₀ - y/L² - 2·y'/L.
    """

    def __init__(self, chassis: Chassis, path: Path) -> None:
        self._chassis, self.is_over, self._inputs = chassis, False, self._strokes(path)
        self._now: ControlContext

    def inputs(self, now: ControlContext) -> Vector | None:
        """Return the next inputs, or None to brake."""
        self._now = now
        return next(self._inputs, None)

    def _strokes(self, path: Path) -> Iterator[Vector | None]:
        start = path.start
        for gear, group in groupby(path.segments, lambda segment: segment.gear):
            while (speed := self._chassis.speed_of(self._now)) and gear != math.copysign(1, speed):
                yield None
            end = end_of(start, segments := list(group))
            rolls = segments[0].forward
            yield from self._roll(Stroke(start, segments)) if rolls else self._spin(start, end)
            start = end
        self.is_over = True

    def _spin(self, start: Vector, end: Vector) -> Iterator[Vector]:
        model, regulator, left = self._chassis.model, self._chassis.regulator, end[2] - start[2]
        pace, side = Pace(TURN_CREEP, self._now.time, model.delay), math.copysign(1, left)
        while regulator:
            now, left = self._now, left + wrap_angle(end[2] - settled(model, self._now)[2] - left)
            if side * left < _DONE / LEVER + abs(now.momentum[0][2]) * now.period / 2:
                return
            pace.has_stalled(now.time, abs(left))
            yield regulator.turn_by(left, now.period, pace.urge)

    def _roll(self, stroke: Stroke) -> Iterator[Vector]:
        chassis, model, gear = self._chassis, self._chassis.model, stroke.segments[0].gear
        pace, driven = Pace(CREEP, self._now.time, model.delay), 0.0
        while True:
            now, speed = self._now, abs(chassis.speed_of(self._now))
            driven = stroke.nearest(model.pivot_of(settled(model, now)), driven)[0]
            if stroke.ends[-1] - driven < _DONE + speed * now.period / 2:
                return
            steered_at = follow_arc(now.state, now.momentum[0], chassis.steering_time)
            _, aside, turned, planned = stroke.nearest(model.pivot_of(steered_at), driven)
            self.is_over = abs(aside) > _SETTLING_LENGTH + speed * chassis.steering_time
            length = settling_length(chassis, speed)
            curvature = planned - aside / length**2 - 2 * gear * turned / length
            pace.has_stalled(now.time, stroke.ends[-1] - driven)
            limit = min(self._speed_limit(stroke, driven), chassis.top_speed(gear, curvature))
            yield chassis.rolling(now, gear * max(limit, pace.urge * CREEP), curvature)

    def _speed_limit(self, stroke: Stroke, driven: float) -> float:
        """Return the speed that slows in time for each change of curvature, and for the end."""
        chassis, speeds = self._chassis, []
        for before, after in pairwise(stroke.segments):
            top = chassis.top_speed(after.gear, after.curvature)
            speeds.append(min(top, chassis.speed_to_steer(after.curvature - before.curvature)))
        braking = chassis.model, chassis.braking.deceleration, self._now.period
        return min(
            math.hypot(speed, closing_rate(max(end - driven, 0.0), *braking))
            for end, speed in zip(stroke.ends, [*speeds, 0.0], strict=True)
            if end + _SETTLING_LENGTH > driven
        )
