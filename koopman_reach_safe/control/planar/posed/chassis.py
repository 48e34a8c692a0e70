"""What differs between a car and a robot that spins: how a motion is asked for."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from koopman_reach_safe.control.planar.inverse import Inverse
from koopman_reach_safe.control.planar.posed.legs import Leg, along
from koopman_reach_safe.control.planar.regulator import (
    BRAKING_SHARE,
    CREEP,
    PlanarRegulator,
    closing_rate,
)
from koopman_reach_safe.control.steering import Moment
from koopman_reach_safe.geometry.outline import Outline
from koopman_reach_safe.geometry.pose import compose, follow_arc, frame_of
from koopman_reach_safe.model.planar.car import Car
from koopman_reach_safe.model.planar.handling import Handling, steering_pace, swung
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Floats, Vector
from koopman_reach_safe.parameters.config import ControlConfig

# In m. No point of the robot moves further between two looks at clearance.
LOOK_EVERY = 0.025
# The share of a car's tightest bend that a manoeuvre plans on. The rest is left to correct with.
_PLANNED_BEND = 0.93
# A car may cover this share of its least radius while it steers from straight to full lock.
_WHILE_STEERING = 0.5
# A share of the lock, within which the wheels point well enough to set off.
_STEERED = 0.2
# In m/s. A slower robot has no gear.
_STANDING = 0.02


class Chassis(ABC):
    """Turns motions of the pivot into orders, and orders into commands.

    An order is a command, except for a car: there it is the speed and the steering, which a turn
    rate cannot say at rest.

    Attributes:
        gears: 1 if it may go forward, and -1 if backward.
        radius: Of the tightest arc that a manoeuvre may plan, or 0 if it turns on the spot.
        top_turn: The greatest turn rate at any speed, in rad/s, if it turns on the spot.
        regulator: Of a robot that does turn on the spot.
        braking: The hardest, in m/s².
        steering_time: The mean seconds in which it takes up a new bend.
    """

    gears: tuple[int, ...]
    radius, top_turn = 0.0, math.inf
    regulator: PlanarRegulator | None = None
    steering_time: float

    def __init__(self, model: PlanarModel, config: ControlConfig, outline: Outline | None) -> None:
        self.model, self.config, self._pivot = model, config, (*model.pivot, 0.0)
        corners = np.array(outline.corners if outline else [(0.0, 0.0)]) @ [1, 1j]
        self._corners = corners.tolist()
        self.reach = float(np.abs(corners - complex(*model.pivot)).max())
        self._slowing = np.maximum(np.reciprocal(config.acceleration_limit), model.times.ramps[1])
        self.braking = float(abs(model.gains[0, 0]) / self._slowing[0])

    def pivot_of(self, pose: Vector) -> Vector:
        """Return the pivot's pose."""
        return compose(pose, self._pivot)

    def pose_of(self, pivot: Vector) -> Vector:
        """Undo `pivot_of`."""
        return frame_of(pivot, self._pivot)

    def poses_of(self, pivots: Floats) -> Floats:
        """Do as `pose_of` does for many (k, 3)."""
        offsets = complex(*self._pivot[:2]) * np.exp(1j * pivots[:, 2])
        return np.column_stack(
            [pivots[:, 0] - offsets.real, pivots[:, 1] - offsets.imag, pivots[:, 2]]
        )

    def swept(self, pivot: Vector, legs: Sequence[Leg]) -> Floats:
        """Return the robot's poses (k, 3) all along some legs."""
        ways = (leg.length + self.reach * abs(leg.turn) for leg in legs)
        return self.poses_of(along(pivot, legs, [int(way / LOOK_EVERY) + 1 for way in ways]))

    def fastest_corner(self, twist: Vector) -> float:
        """Return the greatest speed of any point of the robot, under a body velocity."""
        speed, turn = complex(twist[0], twist[1]), 1j * twist[2]
        return float(max(abs(speed + turn * corner) for corner in self._corners))

    def speed_of(self, twist: Vector) -> float:
        """Return the pivot's forward speed, under a body velocity."""
        return twist[0] - twist[2] * self._pivot[1]

    def gear_of(self, now: Moment) -> int:
        """Return the gear in which the robot rolls, or 0."""
        speed = self.speed_of(now.momentum[0])
        return 0 if abs(speed) < _STANDING else 1 if speed > 0 else -1

    def steered_from(self, now: Moment) -> Vector:
        """Return the pose from which a new bend holds, on average."""
        return follow_arc(now.state, now.momentum[0], self.steering_time)

    def speed_within(self, distance: float, period: float) -> float:
        """Return the speed from which the robot comes to rest within a distance."""
        return closing_rate(max(distance, 0.0), self.braking, self.model.delay, period)

    def braking_way(self, now: Moment) -> float:
        """Return in how many m the robot can stop gently, or 0 if it stands."""
        speed = abs(self.speed_of(now.momentum[0])) * abs(self.gear_of(now))
        return speed * (speed / (2 * BRAKING_SHARE * self.braking) + self.model.delay)

    def is_at_rest(self, now: Moment) -> bool:
        """Tell whether the robot has been told to stand, and as good as does."""
        told = self.fastest_corner(self.model.twist(now.previous))
        return max(told, self.fastest_corner(now.momentum[0])) < _STANDING

    def speed_to_steer(self, change: float) -> float:
        """Return the greatest speed at which the bend may change by so much."""
        return math.inf

    def steering(self, now: Moment, leg: Leg) -> Vector | None:
        """Return the order that points the wheels along a leg, or None if the robot may set off."""
        return None

    def command(self, order: Vector) -> Vector:
        """Return the command that gives an order."""
        return order

    def within_reach(self, now: Moment, order: Vector) -> Vector:
        """Return the order nearest to another that the bounds and the acceleration allow."""
        return now.within_reach(order, self.config)

    def standing(self, now: Moment) -> Vector:
        """Return the order to brake along the present arc."""
        return self.eased(self.last_order(now), now.period)

    def last_order(self, now: Moment) -> Vector:
        """Return the order that the last command gave."""
        return now.previous

    def braking_time(self, order: Vector) -> float:
        """Return the seconds in which the limits bring an order to nothing."""
        return float(max(abs(told) * time for told, time in zip(order, self._slowing, strict=True)))

    def eased(self, order: Vector, time: float) -> Vector:
        """Return an order after some braking at the limit, along the same arc."""
        limits = zip(order, self.config.acceleration_limit, strict=True)
        takes = max(abs(told) / limit for told, limit in limits)
        return [(1 - time / takes) * told if takes > time else 0.0 for told in order]

    @abstractmethod
    def slowed(self, order: Vector, share: float) -> Vector:
        """Return the order for the same arc, at a share of the speed."""

    @abstractmethod
    def top_speed(self, gear: int, bend: float) -> float:
        """Return the greatest speed on an arc, in m/s."""

    def moving(self, now: Moment, motion: Vector, share: float = 1.0) -> Vector:
        """Return the order for a body velocity of the pivot, at a share of its speed."""
        return self.rolling(now, share * motion[0], motion[2] / motion[0])

    def read_at(self, now: Moment) -> Vector:
        """Return where to read the law. It is bang-bang, and read at the pose would overshoot."""
        return self.steered_from(now)

    @abstractmethod
    def rolling(self, now: Moment, speed: float, bend: float) -> Vector:
        """Return the order to roll along an arc."""


class Spinner(Chassis):
    """A differential drive, a skid-steer robot or a holonomic base."""

    def __init__(self, model: PlanarModel, config: ControlConfig, outline: Outline | None) -> None:
        super().__init__(model, config, outline)
        self.inverse = Inverse(model, config)
        self.regulator: PlanarRegulator = PlanarRegulator(model, config, self.inverse)
        self._ends = {1: self.inverse.most[0], -1: -self.inverse.least[0]}
        self.gears = tuple(gear for gear, speed in self._ends.items() if speed > 0)
        self.top_turn = min(-self.inverse.least[-1], self.inverse.most[-1])
        self.steering_time = float(
            model.times.total_lags[2] + self._slowing[-1] * self.top_turn / 4
        )

    def top_speed(self, gear: int, bend: float) -> float:
        """Keep within the turn rate."""
        return min(self._ends[gear], self.top_turn / (abs(bend) + 1e-9))

    def slowed(self, order: Vector, share: float) -> Vector:
        """Scale the motion, as wheels that scrub turn less than their share on a small command."""
        if share == 1:
            return order
        return self.inverse.command_for([share * each for each in self.inverse.motion_of(order)])

    def read_at(self, now: Moment) -> Vector:
        """Go on to where the present turn can end."""
        return self.regulator.straightened(now)

    def moving(self, now: Moment, motion: Vector, share: float = 1.0) -> Vector:
        """Keep the turn rate, which only makes a bend tighter."""
        forward, left, turn = slowed = share * motion[0], share * motion[1], motion[2]
        if forward or left:  # the swing of a turn on the spot is left to the robot
            forward, left, turn = swung(np.array([slowed]), self.model.pivot)[0].tolist()
        sideways = [left] if self.model.input_count == 3 else []
        return self.inverse.command_for([forward, *sideways, turn])

    def rolling(self, now: Moment, speed: float, bend: float) -> Vector:
        """Turn by the speed that the robot will have, which may be far from that asked for."""
        actual, gain = self.speed_of(now.momentum[0]), self.braking * self.steering_time
        soon = min(max(speed, actual - gain), actual + gain)
        return self.moving(now, (speed, 0.0, bend * soon))


class CarChassis(Chassis):
    """A robot that turns only as it rolls."""

    def __init__(
        self, model: PlanarModel, car: Car, config: ControlConfig, outline: Outline | None
    ) -> None:
        super().__init__(model, config, outline)
        self._car, self._handling = car, Handling(model, car, config)
        self.gears, self.radius = (
            self._handling.gears,
            1 / (_PLANNED_BEND * self._handling.tightest),
        )
        lock = float(model.reach[1] if car.takes_angle else model.u_max[1])
        self._to_lock = max(steering_pace(model), lock / config.acceleration_limit[1])
        self.steering_time = float(model.times.total_lags[2]) + self._to_lock / 2

    def top_speed(self, gear: int, bend: float) -> float:
        """Go no faster than the log has shown."""
        return self._handling.top_speed(gear, bend)

    def speed_to_steer(self, change: float) -> float:
        """Leave the steering its time."""
        seconds = (2 * self.steering_time + self.model.dead_time / 2) * abs(change) * self.radius
        return max(_WHILE_STEERING * self.radius / (seconds + 1e-9), CREEP)

    def rolling(self, now: Moment, speed: float, bend: float) -> Vector:
        """Creep while the wheels are far from where they should point."""
        told, steering = self._handling.inputs_for(speed, bend)
        to_go = abs(steering - now.momentum[2][1]) / self.model.reach[1] / self.radius
        if abs(speed) > (most := self.speed_to_steer(to_go)):
            told = self._handling.inputs_for(math.copysign(most, speed), bend)[0]
        return [told, steering]

    def steering(self, now: Moment, leg: Leg) -> Vector | None:
        """Give a car that takes a turn rate a trace of speed, or the rate would say nothing."""
        order = self.rolling(now, 0.0 if self._car.takes_angle else leg.gear * _STANDING, leg.bend)
        return (
            order if abs(order[1] - now.momentum[2][1]) > _STEERED * self.model.reach[1] else None
        )

    def command(self, order: Vector) -> Vector:
        """Say the steering as the car wants it."""
        return self._car.command(*order)

    def last_order(self, now: Moment) -> Vector:
        """Return the speed and the steering of the last command."""
        return self._car.inputs_of(now.previous)

    def within_reach(self, now: Moment, order: Vector) -> Vector:
        """Limit the speed first, as a turn rate means another bend at each."""
        speed = now.within_reach([order[0], 0.0], self.config)[0]
        if (
            speed * order[0] < 0
        ):  # it must stop first, and until then the other way is the wrong one
            return self.standing(now)
        return self._car.inputs_of(now.within_reach(self.command([speed, order[1]]), self.config))

    def braking_time(self, order: Vector) -> float:
        """Count the speed alone."""
        return abs(order[0]) * float(self._slowing[0])

    def eased(self, order: Vector, time: float) -> Vector:
        """Hold the steering."""
        left = max(abs(order[0]) - self.config.acceleration_limit[0] * time, 0.0)
        return [math.copysign(left, order[0]) + 0.0, order[1]]

    def slowed(self, order: Vector, share: float) -> Vector:
        """Hold the steering."""
        return [share * order[0], order[1]]


def chassis_of(model: PlanarModel, config: ControlConfig, outline: Outline | None) -> Chassis:
    """Return that of a robot."""
    if model.car:
        return CarChassis(model, model.car, config, outline)
    return Spinner(model, config, outline)
