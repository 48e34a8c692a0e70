"""What differs between a car and a robot that turns on the spot."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from koopman_reach_safe.control.planar.regulator import CREEP, PlanarRegulator
from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.geometry.outline import Outline
from koopman_reach_safe.geometry.pose import compose, frame_of
from koopman_reach_safe.model.planar.braking import braking_of, slowing_times
from koopman_reach_safe.model.planar.car import Car
from koopman_reach_safe.model.planar.handling import Handling, steering_pace, swung
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Floats, Vector, as_places
from koopman_reach_safe.parameters.config import ControlConfig

# In m/s. A slower robot stands.
STANDING = 0.02
# The share of a car's greatest curvature that a path plans on. The rest is left to correct with.
_PLANNED_CURVATURE = 0.93
# In turning radii. A car on a path may roll this far while it steers from straight to full lock.
_WHILE_STEERING = 0.2


class Chassis(ABC):
    """Turns motions of the pivot into the model's inputs.

    Attributes:
        corners: Of the footprint, or the centre of a disc.
        reach: From the pivot to the furthest of those, in m.
        gears: 1 if it may go forward, and -1 if backward.
        radius: Of the tightest arc that a path may have, or 0 if it turns on the spot.
        top_turn: The greatest turn rate on the spot, in rad/s.
        regulator: Of a robot that does turn on the spot.
        steering_time: The mean seconds in which it takes up a new curvature.
    """

    gears: tuple[int, ...]
    radius, top_turn = 0.0, math.inf
    regulator: PlanarRegulator | None = None
    steering_time: float

    def __init__(self, model: PlanarModel, config: ControlConfig, outline: Outline | None) -> None:
        self.model, self.config, self._pivot = model, config, (*model.pivot, 0.0)
        self.corners = as_places(np.array(outline.corners if outline else [(0.0, 0.0)]))
        self.reach = float(np.abs(self.corners - complex(*model.pivot)).max())
        self.braking = braking_of(model, config)

    @property
    def can_back_off(self) -> bool:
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
        places = as_places(pivots) - complex(*self.model.pivot) * np.exp(1j * pivots[:, 2])
        return np.column_stack([places.real, places.imag, pivots[:, 2]])

    def fastest_corner(self, twist: Vector) -> float:
        """Return the greatest speed of any corner, under a body velocity."""
        speed, turn = complex(twist[0], twist[1]), 1j * twist[2]
        return float(max(abs(speed + turn * corner) for corner in self.corners.tolist()))

    def speed_of(self, now: ControlContext) -> float:
        """Return the pivot's forward speed."""
        forward, _, turn = now.momentum[0]
        return forward - turn * self._pivot[1]

    def is_at_rest(self, now: ControlContext) -> bool:
        """Tell whether the robot has been told to stand, and as good as does."""
        twists = self.model.twist(now.previous), now.momentum[0]
        return all(max(self.fastest_corner(each), abs(each[2]) / 4) < STANDING for each in twists)

    def speed_to_steer(self, change: float) -> float:
        """Return the greatest speed at which the curvature may change by so much."""
        return math.inf

    @abstractmethod
    def top_speed(self, gear: int, curvature: float) -> float:
        """Return the greatest speed on an arc, in m/s."""

    @abstractmethod
    def rolling(self, now: ControlContext, speed: float, curvature: float) -> Vector:
        """Return the inputs that roll along an arc."""


class _Spinner(Chassis):
    """A differential drive, a skid-steer robot or a holonomic base."""

    def __init__(self, model: PlanarModel, config: ControlConfig, outline: Outline | None) -> None:
        super().__init__(model, config, outline)
        self.regulator = PlanarRegulator(model, config)
        self._inverse = inverse = self.regulator.inverse
        self._top_speeds = {1: inverse.most[0], -1: -inverse.least[0]}
        self.gears = tuple(gear for gear, speed in self._top_speeds.items() if speed > 0)
        self.top_turn = min(-inverse.least[-1], inverse.most[-1])
        ramp_time = slowing_times(model, config)[-1] * self.top_turn
        self.steering_time = float(model.times.total_lags[2] + ramp_time / 4)

    def top_speed(self, gear: int, curvature: float) -> float:
        return min(self._top_speeds[gear], self.top_turn / (abs(curvature) + 1e-9))

    def rolling(self, now: ControlContext, speed: float, curvature: float) -> Vector:
        # It turns by the speed that it will have, which may be far from that asked for.
        actual, gain = self.speed_of(now), self.braking.deceleration * self.steering_time
        turn = curvature * min(max(speed, actual - gain), actual + gain)
        twist = swung(np.array([[speed, 0.0, turn]]), self.model.pivot)[0].tolist()
        return self._inverse.command_for([*twist[: self.model.input_count - 1], turn])


class _Car(Chassis):
    """A robot that turns only as it rolls."""

    def __init__(
        self, model: PlanarModel, car: Car, config: ControlConfig, outline: Outline | None
    ) -> None:
        super().__init__(model, config, outline)
        self._handling = handling = Handling(model, car, config)
        self.gears, self.radius = handling.gears, 1 / (_PLANNED_CURVATURE * handling.tightest)
        lock = float(model.reach[1] if car.takes_angle else model.u_max[1])
        to_lock = max(steering_pace(model), lock / config.acceleration_limit[1])
        self.steering_time = float(model.times.total_lags[2]) + to_lock / 2
        # At rest, a turn rate says nothing of the steering.
        self._least_speed = 0.0 if car.takes_angle else STANDING

    def top_speed(self, gear: int, curvature: float) -> float:
        return self._handling.top_speed(gear, curvature)

    def speed_to_steer(self, change: float) -> float:
        to_lock = 2 * self.steering_time + self.model.dead_time / 2
        return max(_WHILE_STEERING / (to_lock * abs(change) + 1e-9), CREEP)

    def rolling(self, now: ControlContext, speed: float, curvature: float) -> Vector:
        steering = self._handling.inputs_for(speed, curvature)[1]
        to_go = abs(steering - now.momentum[2][1]) / self.model.reach[1]
        most = self.speed_to_steer(to_go / self.radius / 2)
        if to_go > _WHILE_STEERING and abs(self.speed_of(now)) < 2 * STANDING:
            most = self._least_speed  # it sets off once the wheels point along the arc
        speed = min(max(speed, -most), most)
        return [self._handling.inputs_for(speed, curvature)[0], steering]


def chassis_of(model: PlanarModel, config: ControlConfig, outline: Outline | None) -> Chassis:
    """Return that of a robot."""
    if model.car:
        return _Car(model, model.car, config, outline)
    return _Spinner(model, config, outline)
