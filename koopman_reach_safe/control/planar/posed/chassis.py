"""What differs between a car and a robot that spins: how a motion is asked for."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from koopman_reach_safe.control.planar.posed.legs import Leg, along
from koopman_reach_safe.control.planar.regulator import (
    BRAKING_SHARE,
    PlanarRegulator,
    closing_rate,
)
from koopman_reach_safe.control.steering import Moment
from koopman_reach_safe.geometry.outline import Outline
from koopman_reach_safe.geometry.pose import compose, follow_arc, frame_of
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Floats, Vector
from koopman_reach_safe.parameters.config import ControlConfig

# In m. No point of the robot moves further between two looks at clearance.
LOOK_EVERY = 0.025
# In m/s. A slower robot has no gear.
STANDING = 0.02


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

    @property
    def can_undo(self) -> bool:
        """Whether the robot can get away from an obstacle that it faces."""
        return bool(self.regulator) or len(self.gears) > 1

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
        return 0 if abs(speed) < STANDING else 1 if speed > 0 else -1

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
        return max(told, self.fastest_corner(now.momentum[0])) < STANDING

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

    def tightened(self, order: Vector, share: float) -> Vector:
        """Return the order for a share of the speed, and as much of the turn as it then can."""
        return self.slowed(order, share)

    @abstractmethod
    def top_speed(self, gear: int, bend: float) -> float:
        """Return the greatest speed on an arc, in m/s."""

    def paced(self, now: Moment, motion: Vector) -> Vector:
        """Return the law's motion with the turn that suits the speed which the robot really has."""
        return motion

    def moving(self, now: Moment, motion: Vector, share: float = 1.0) -> Vector:
        """Return the order for a body velocity of the pivot, at a share of its speed."""
        return self.rolling(now, share * motion[0], motion[2] / motion[0])

    def read_at(self, now: Moment) -> Vector:
        """Return where to read the law. It is bang-bang, and read at the pose would overshoot."""
        return self.steered_from(now)

    @abstractmethod
    def rolling(self, now: Moment, speed: float, bend: float) -> Vector:
        """Return the order to roll along an arc."""
