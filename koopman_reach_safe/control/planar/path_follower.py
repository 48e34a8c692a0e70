"""Driving a path, with LQR on the pivot's offset from it."""

import math
from collections.abc import Iterator
from itertools import accumulate, groupby, pairwise

from koopman_reach_safe.control.planar.chassis import STANDING, Chassis
from koopman_reach_safe.control.planar.pace import Pace
from koopman_reach_safe.control.planar.path import Path, Segment, end_of
from koopman_reach_safe.control.planar.regulator import (
    CREEP,
    PlanarRegulator,
    closing_rate,
    settled,
)
from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.geometry.pose import follow_arc, seen_from, wrap_angle
from koopman_reach_safe.numerics.arrays import Vector

# In m. An offset dies away over at least this length, and the path is lost this far beside it.
_SETTLING_LENGTH = 0.2
# It also takes the distance that is driven in this many response times of the steering.
_RESPONSES = 1.5
# In rad, or in m at a quarter of that. A stroke ends with this much left.
_DONE = 0.015


class PathFollower:
    """Follows a path one stroke at a time. A stroke is the segments in one gear.

    Over the distance s, the offset y obeys y'' = κ - κ₀. With the cost
    y²/L⁴ + 2·y'²/L² + (κ - κ₀)², LQR is κ = κ₀ - y/L² - 2·y'/L.

    Attributes:
        path: What it follows.
        covered: How far it has got, in m and rad together.
        is_over: Whether the path has ended, or was lost.
    """

    def __init__(self, chassis: Chassis, path: Path) -> None:
        self._chassis, self.path, self.covered, self.is_over = chassis, path, 0.0, False
        self._inputs = self._strokes()
        self._now: ControlContext

    def inputs(self, now: ControlContext) -> Vector | None:
        """Return the next inputs, or None to brake."""
        self._now = now
        return next(self._inputs, None)

    def _resting_place(self) -> Vector:
        return self._chassis.pivot_of(settled(self._chassis.model, self._now))

    def _strokes(self) -> Iterator[Vector | None]:
        chassis, start = self._chassis, self.path.start
        for gear, group in groupby(self.path.segments, lambda segment: segment.gear):
            stroke = list(group)
            while abs(speed := chassis.speed_of(self._now)) > STANDING and gear != math.copysign(
                1, speed
            ):
                yield None
            if chassis.regulator and not stroke[0].forward:
                yield from self._spin(chassis.regulator, start, sum(each.turn for each in stroke))
            else:
                yield from self._roll(_Stroke(start, stroke))
            if self.is_over:
                return
            start = end_of(start, stroke)
        self.is_over = True

    def _spin(self, regulator: PlanarRegulator, start: Vector, turn: float) -> Iterator[Vector]:
        pace = Pace.of_a_turn(self._now.time, self._chassis.model.delay)
        before, left = self.covered, turn
        while True:
            now, left = (
                self._now,
                left + wrap_angle(start[2] + turn - self._resting_place()[2] - left),
            )
            if math.copysign(1, turn) * left < _DONE + abs(now.momentum[0][2]) * now.period / 2:
                return
            pace.has_stalled(now.time, abs(left))
            self.covered = before + abs(turn) - abs(left)
            yield regulator.turn_by(left, now.period, pace.urge)

    def _roll(self, stroke: '_Stroke') -> Iterator[Vector]:
        chassis, gear, before, driven = self._chassis, stroke.segments[0].gear, self.covered, 0.0
        pace = Pace.of_a_drive(self._now.time, chassis.model.delay)
        while True:
            now, speed = self._now, abs(chassis.speed_of(self._now))
            driven = stroke.nearest(self._resting_place(), driven)[0]
            if stroke.length - driven < _DONE / 4 + speed * now.period / 2:
                return
            steered_at = follow_arc(now.state, now.momentum[0], chassis.steering_time)
            _, aside, turned, planned = stroke.nearest(chassis.pivot_of(steered_at), driven)
            if abs(aside) > _SETTLING_LENGTH + speed * chassis.steering_time:
                self.is_over = True
                return
            response = speed * (chassis.steering_time + chassis.model.delay / 2)
            length = max(_SETTLING_LENGTH, chassis.radius / 4, _RESPONSES * response)
            curvature = planned - aside / length**2 - 2 * gear * turned / length
            pace.has_stalled(now.time, stroke.length - driven)
            limit = min(self._speed_limit(stroke, driven), chassis.top_speed(gear, curvature))
            self.covered = before + driven
            yield chassis.rolling(now, gear * max(limit, pace.urge * CREEP), curvature)

    def _speed_limit(self, stroke: '_Stroke', driven: float) -> float:
        """Return the speed from which it slows in time for each change of curvature, and the end."""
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


class _Stroke:
    """Segments in one gear, which go on beyond both ends."""

    def __init__(self, start: Vector, segments: list[Segment]) -> None:
        self.segments, self.ends = segments, list(accumulate(abs(x.forward) for x in segments))
        self._end_poses = [end_of(start, segments[: count + 1]) for count in range(len(segments))]
        self.length = self.ends[-1]

    def nearest(self, pivot: Vector, guess: float) -> tuple[float, float, float, float]:
        """Return how far along it a pose is, how far to its left and turned, and the curvature."""
        for _ in range(3):
            number = sum(end <= guess for end in self.ends[:-1])
            segment, beyond = self.segments[number], guess - self.ends[number]
            foot = segment.after(self._end_poses[number], beyond / abs(segment.forward))
            ahead, aside, turned = seen_from(foot, pivot)
            guess += segment.gear * ahead
        return guess, aside, wrap_angle(turned), segment.curvature
