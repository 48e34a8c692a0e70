"""The chassis of a robot that turns on the spot."""

from __future__ import annotations

import numpy as np

from koopman_reach_safe.control.planar.inverse import Inverse
from koopman_reach_safe.control.planar.posed.chassis import Chassis
from koopman_reach_safe.control.planar.regulator import (
    PlanarRegulator,
)
from koopman_reach_safe.control.steering import Moment
from koopman_reach_safe.geometry.outline import Outline
from koopman_reach_safe.model.planar.handling import swung
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.config import ControlConfig

# In m/s. A slower motion is mostly a turn on the spot.
_SLOW = 0.3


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

    def tightened(self, order: Vector, share: float) -> Vector:
        """Keep the turn rate, so that a robot that is slowed is not late in turning away."""
        return self.inverse.tightened(order, share)

    def read_at(self, now: Moment) -> Vector:
        """Go on to where the present turn can end."""
        return self.regulator.straightened(now)

    def paced(self, now: Moment, motion: Vector) -> Vector:
        """Go halfway between the law's bend, which is late, and its turn rate, which weaves."""
        forward, left, turn = motion
        share = max(abs(self.speed_of(now.momentum[0])), _SLOW) / max(abs(forward), _SLOW)
        return forward, left, turn * min(share, 1.0) ** 0.5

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
