"""The chassis of a car."""

from __future__ import annotations

import math

from koopman_reach_safe.control.planar.posed.chassis import STANDING, Chassis
from koopman_reach_safe.control.planar.posed.legs import Leg
from koopman_reach_safe.control.planar.regulator import (
    CREEP,
)
from koopman_reach_safe.control.steering import Moment
from koopman_reach_safe.geometry.outline import Outline
from koopman_reach_safe.model.planar.car import Car
from koopman_reach_safe.model.planar.handling import Handling, steering_pace
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.config import ControlConfig

# The share of a car's tightest bend that a manoeuvre plans on. The rest is left to correct with.
_PLANNED_BEND = 0.93
# A car may cover this share of its least radius while it steers from straight to full lock.
_WHILE_STEERING = 0.5
# A share of the lock, within which the wheels point well enough to set off.
_STEERED = 0.2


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
        order = self.rolling(now, 0.0 if self._car.takes_angle else leg.gear * STANDING, leg.bend)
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
