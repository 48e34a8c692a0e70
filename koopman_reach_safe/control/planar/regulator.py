"""LQR for a ground robot, for the inside of the target, and for turns on the spot."""

import cmath
import math

import numpy as np

from koopman_reach_safe.control.planar.pace import CREEP, TURN_CREEP
from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.geometry.pose import follow_arc
from koopman_reach_safe.model.planar.braking import Braking, slowing_times, speed_to_stop_within
from koopman_reach_safe.model.planar.inverse import Inverse
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.config import CommandConfig

# In rad. A differential drive that faces further off than this turns on the spot.
FACING = 0.6
# In s. The T of LQR for a robot with no delay.
_TIME_CONSTANT = 0.12
# The bearing must settle this much faster than the distance, or the robot would circle the point.
_BEARING_HASTE = 1.2
# The share of the hardest braking that is planned on, which leaves some to correct with.
_BRAKING_SHARE = 0.8


def settled(model: PlanarModel, now: ControlContext) -> Vector:
    """Return the pose at which a robot would end, if all its inputs were zero at once."""
    twist, _, inputs = now.momentum
    return follow_arc(now.state, model.coasting(twist, inputs), 1.0)


def approach_braking(model: PlanarModel, hardest: float, period: float) -> Braking:
    """Return the braking that an approach plans on. Its latency is the T of LQR."""
    # The delay is only predicted past, so half of it counts.
    return Braking(_BRAKING_SHARE * hardest, _TIME_CONSTANT + model.delay / 2 + period)


def closing_rate(error: float, model: PlanarModel, hardest: float, period: float) -> float:
    """Return the w for which w·T, and the braking distance from w, add up to an error."""
    return float(speed_to_stop_within(abs(error), approach_braking(model, hardest, period)))


class PlanarRegulator:
    """Brings a ground robot to a point, or to a heading.

    No linear feedback holds a differential drive in all three states. Distance, bearing and heading
    each integrate a body velocity, though, and for ė = w with the cost e²/T² + w², LQR is
    w = -e/T. Further out, w is that from which the robot can still brake. The errors are those of
    the pose at which the lag would leave it, and the model's inverse turns w into a command.

    Attributes:
        gears: 1 if it may go forward, and -1 if backward.
        top_turn: In rad/s.
        is_holonomic: Whether it can set off in any direction.
    """

    def __init__(self, model: PlanarModel, config: CommandConfig) -> None:
        self.model, self.inverse = model, (inverse := Inverse(model, config))
        fastest = np.maximum(np.abs(inverse.least), inverse.most) + 1e-9
        reach = np.maximum(np.abs(config.u_min), config.u_max) + 1e-9
        seconds = reach * slowing_times(model, config)
        self._braking: list[float] = (fastest / seconds).tolist()
        self._top_speeds = {1: inverse.most[0], -1: -inverse.least[0]}
        self.gears = tuple(gear for gear, speed in self._top_speeds.items() if speed > 0)
        self.top_turn = min(-inverse.least[-1], inverse.most[-1])
        both_ways = max(inverse.least[:2]) < 0 < min(inverse.most[:2])
        self.is_holonomic = model.input_count == 3 and both_ways

    def top_speed(self, gear: int, curvature: float) -> float:
        """Return the greatest speed on an arc, in m/s."""
        return float(min(self._top_speeds[gear], self.top_turn / (abs(curvature) + 1e-9)))

    def _rate(self, error: float, axis: int, period: float) -> float:
        return closing_rate(error, self.model, self._braking[axis], period)

    def facing(self, offset: complex) -> float:
        """Return the turn after which a place (ahead + i·left) is in line, in the nearer gear."""
        backs = -1 in self.gears and (offset.real < 0 or 1 not in self.gears)
        return cmath.phase(-offset if backs else offset)

    def towards(
        self, offset: complex, period: float, urge: float = 1.0, leeway: float = 0.0
    ) -> Vector:
        """Return the command that leads straight to a place.

        `urge` scales the slowest motion. A miss of less than `leeway` is not steered against, as
        the bearing of a place that near is mostly noise.
        """
        distance = abs(offset) or 1e-9
        speed = max(self._rate(distance, 0, period), urge * CREEP)
        if self.is_holonomic:  # scaled as one, to keep the direction
            direction, ends = [offset.real / distance, offset.imag / distance], self.inverse
            for part, least, most in zip(direction, ends.least, ends.most, strict=False):
                speed = min(speed, max(least / part, most / part)) if part else speed
            return self.inverse.command_for([speed * direction[0], speed * direction[1], 0.0])
        bearing, slack = self.facing(offset), math.asin(min(leeway / distance, 1.0))
        bearing -= min(max(bearing, -slack), slack)
        speed = min(speed, max(self._top_speeds.values())) * max(1 - abs(bearing) / FACING, 0.0)
        turn = math.copysign(urge * self._rate(_BEARING_HASTE * bearing, -1, period), bearing)
        sideways = [0.0] * (len(self._braking) - 2)
        return self.inverse.command_for([math.copysign(speed, offset.real), *sideways, turn])

    def turn_by(self, angle: float, period: float, urge: float = 1.0) -> Vector:
        """Return the command that turns the robot on the spot by an angle."""
        rate = math.copysign(max(self._rate(angle, -1, period), urge * TURN_CREEP), angle)
        return self.inverse.command_for([0.0] * (len(self._braking) - 1) + [rate])
