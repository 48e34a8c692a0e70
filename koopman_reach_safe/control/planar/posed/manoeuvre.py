"""Driving some legs, with LQR on the pivot's offset from them."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby

from koopman_reach_safe.control.planar.pace import Pace
from koopman_reach_safe.control.planar.posed.chassis import LOOK_EVERY, Chassis
from koopman_reach_safe.control.planar.posed.legs import SLIDE, Leg, end_of
from koopman_reach_safe.control.planar.posed.search import Way
from koopman_reach_safe.control.planar.posed.speeds import Speeds
from koopman_reach_safe.control.planar.regulator import CREEP, PlanarRegulator, settled
from koopman_reach_safe.control.steering import Moment
from koopman_reach_safe.geometry.pose import follow_arc, seen_from, wrap_angle
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.world.world import World

# An offset dies away over a length: at least so many m, this share of a car's radius, and the way
# driven in so many times the steering's time and half the delay, which is predicted past.
_LEAST_LENGTH, _OF_THE_RADIUS, _OF_THE_RESPONSE = 0.2, 0.25, 1.5
# In m and rad. A stroke ends with this much left, and is given up this far beside its line.
_THERE, _TURNED, _ASTRAY = 0.004, 0.015, 0.2
# In s. The longest wait for the wheels to point where a stroke begins.
_LONGEST_STEERING = 2.0
# A car steers at so many times less speed than under the law, as the way must be kept exactly.
_CARE = 2.5


class Manoeuvre:
    """Follows a way, a stroke in one gear at a time.

    Over the way s, the offset y obeys y'' = κ - κ₀. With the cost y²/L⁴ + 2·y'²/L² + (κ - κ₀)², LQR
    is κ = κ₀ - y/L² - 2·y'/L.

    Attributes:
        way: What it follows.
        left: How far there is still to go, in m, with turns counted at the robot's reach.
        has_failed: Whether it ended because the robot had left the way.
    """

    def __init__(self, chassis: Chassis, way: Way) -> None:
        self._chassis, self.way, self.has_failed = chassis, way, False
        self.left = self._size(way.legs)
        self._orders = self._strokes()
        self._now: Moment

    def order(self, now: Moment) -> Vector | None:
        """Return the next order, or None once it is over."""
        self._now = now
        return next(self._orders, None)

    def is_blocked_in(self, world: World) -> bool:
        """Tell whether a new world leaves the way less than the margin, and than it had."""
        legs = self.way.legs or [Leg(0.0, 0.0, 0.0)]
        least = world.clearance(self._chassis.swept(self.way.start, legs)).min()
        return bool(
            least < min(self.way.clearance - LOOK_EVERY, self._chassis.config.safety_margin)
        )

    def _size(self, legs: Sequence[Leg]) -> float:
        return sum(leg.length or self._chassis.reach * abs(leg.turn) for leg in legs)

    def _resting_place(self) -> Vector:
        return self._chassis.pivot_of(settled(self._chassis.model, self._now))

    def _strokes(self) -> Iterator[Vector]:
        chassis, start = self._chassis, self.way.start
        strokes = [list(legs) for _, legs in groupby(self.way.legs, lambda leg: leg.gear)]
        for number, legs in enumerate(strokes, 1):
            gear, beyond = legs[0].gear, self._size([x for each in strokes[number:] for x in each])
            while chassis.gear_of(self._now) not in (0, gear):
                yield chassis.standing(self._now)
            if abs(gear) == 1:
                yield from self._roll(start, legs, beyond, self.way.parks or number < len(strokes))
            elif chassis.regulator and gear == SLIDE:
                yield from self._slide(chassis.regulator, end_of(start, legs), beyond)
            elif chassis.regulator:
                turn = sum(leg.turn for leg in legs)
                yield from self._spin(chassis.regulator, start[2] + turn, turn, beyond)
            if self.has_failed:
                return
            start = end_of(start, legs)

    def _spin(
        self, regulator: PlanarRegulator, yaw: float, turn: float, beyond: float
    ) -> Iterator[Vector]:
        pace = Pace.of_a_turn(self._now.time, self._chassis.model.delay)
        side = math.copysign(1, turn)
        while True:
            now, turn = self._now, turn + wrap_angle(yaw - self._resting_place()[2] - turn)
            if side * turn < _TURNED + abs(now.momentum[0][2]) * now.period / 2:
                return
            pace.has_stalled(now.time, abs(turn))
            self.left = beyond + self._chassis.reach * abs(turn)
            yield regulator.turn_by(turn, now.period, pace.urge)

    def _slide(self, regulator: PlanarRegulator, end: Vector, beyond: float) -> Iterator[Vector]:
        pace = Pace.of_a_drive(self._now.time, self._chassis.model.delay)
        while abs(offset := complex(*seen_from(self._resting_place(), end)[:2])) > 4 * _THERE:
            pace.has_stalled(self._now.time, abs(offset))
            self.left = beyond + abs(offset)
            yield regulator.towards(offset, self._now.period, pace.urge)

    def _roll(self, start: Vector, legs: list[Leg], beyond: float, stops: bool) -> Iterator[Vector]:
        chassis, line, gear = self._chassis, _Line(start, legs), legs[0].gear
        speeds, until = Speeds(chassis, self._now.world, start, legs, _CARE), self._now.time
        until += 0.0 if chassis.gear_of(self._now) else _LONGEST_STEERING
        while self._now.time < until and (order := chassis.steering(self._now, legs[0])):
            yield order
        pace, driven = Pace.of_a_drive(self._now.time, chassis.model.delay), 0.0
        while True:
            now, speed = self._now, abs(chassis.speed_of(self._now.momentum[0]))
            driven = line.nearest(self._resting_place(), driven)[0]
            left = line.length - driven
            if left < _THERE + speed * now.period / 2:
                return
            _, aside, turned, bend = line.nearest(
                chassis.pivot_of(chassis.steered_from(now)), driven
            )
            if abs(aside) > _ASTRAY + speed * chassis.steering_time:
                self.has_failed = True
                return
            response = speed * (chassis.steering_time + chassis.model.delay / 2)
            length = max(
                _LEAST_LENGTH, _OF_THE_RADIUS * chassis.radius, _OF_THE_RESPONSE * response
            )
            steered = bend - aside / length**2 - 2 * gear * turned / length
            pace.has_stalled(now.time, left)
            limit = chassis.speed_within(left, now.period) if stops else math.inf
            limit = min(limit, speeds.at(driven, now.period))
            limit = max(min(limit, chassis.top_speed(gear, steered)), pace.urge * CREEP)
            self.left = beyond + left
            yield chassis.rolling(now, gear * limit, steered)


class _Line:
    """Legs in one gear, which go on beyond both ends."""

    def __init__(self, start: Vector, legs: list[Leg]) -> None:
        self._pieces, self.length = [], 0.0
        for leg in legs:
            self._pieces.append((self.length, start, leg))
            self.length, start = self.length + leg.length, follow_arc(start, leg, 1.0)

    def nearest(self, pivot: Vector, guess: float) -> tuple[float, float, float, float]:
        """Return how far along it a pose is, how far to its left and turned, and the bend."""
        for _ in range(3):
            begun = [piece for piece in self._pieces if piece[0] <= guess]
            begins, start, leg = begun[-1] if begun else self._pieces[0]
            ahead, aside, turned = seen_from(
                follow_arc(start, leg, (guess - begins) / leg.length), pivot
            )
            guess += leg.gear * ahead
        return guess, aside, wrap_angle(turned), leg.bend
