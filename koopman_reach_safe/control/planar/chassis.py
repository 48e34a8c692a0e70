"""What differs between a car and a robot that turns on the spot."""

import math

import numpy as np

from koopman_reach_safe.control.planar.pace import CREEP
from koopman_reach_safe.control.planar.regulator import PlanarRegulator
from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.model.planar.accuracy import LEVER
from koopman_reach_safe.model.planar.braking import braking_of, slowing_times
from koopman_reach_safe.model.planar.handling import Handling, steering_pace, swung
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Vector, as_places
from koopman_reach_safe.parameters.config import ControlConfig
from koopman_reach_safe.world.points import body_of
from koopman_reach_safe.world.world import World

# In m/s. A slower robot stands.
STANDING = 0.02
# The share of a car's greatest curvature that a path plans on. The rest is left to correct with.
_PLANNED_CURVATURE = 0.93
# In turning radii. A car on a path may roll this far while it steers from straight to full lock.
_WHILE_STEERING = 0.2


class Chassis:
    """Turns motions of the pivot into the model's inputs.

    Attributes:
        body: Its shape, for kernels.
        corners: Of the footprint, or the centre of a disc.
        reach: From the pivot to the furthest of those, in m.
        gears: 1 if it may go forward, and -1 if backward.
        radius: Of the tightest arc that a path may have, or 0 if it turns on the spot.
        regulator: Of a robot that does turn on the spot.
        steering_time: The mean seconds in which it takes up a new curvature.
        can_back_off: Whether it can get away from an obstacle that it faces.
    """

    def __init__(self, model: PlanarModel, config: ControlConfig, world: World) -> None:
        outline, self.body = world.outline, body_of(world.outline, world.radius)
        self.model, self.config, self.braking = model, config, braking_of(model, config)
        self.corners = as_places(np.array(outline.corners if outline else [(0.0, 0.0)]))
        self.reach = float(np.abs(self.corners - complex(*model.pivot)).max())
        drive = Handling(model, model.car, config) if model.car else PlanarRegulator(model, config)
        self._drive, self.gears, self.top_speed = drive, drive.gears, drive.top_speed
        self.regulator, self.radius = None, 0.0
        if not isinstance(drive, Handling):
            self.regulator = drive
            to_lock = slowing_times(model, config)[-1] * drive.top_turn / 2
        else:
            self.radius = 1 / (_PLANNED_CURVATURE * drive.tightest)
            to_lock = max(steering_pace(model), config.u_max[1] / config.acceleration_limit[1])
        self.steering_time = float(model.times.total_lags[2] + to_lock / 2)
        self.can_back_off = not model.car or len(self.gears) > 1

    def speed_of(self, now: ControlContext) -> float:
        """Return the pivot's forward speed, or 0 if it stands."""
        speed = now.momentum[0][0] - now.momentum[0][2] * self.model.pivot[1]
        return speed if abs(speed) > STANDING else 0.0

    def is_at_rest(self, now: ControlContext, command: Vector) -> bool:
        """Tell whether the robot as good as stands, and will under a command."""
        twists = self.model.twist(command), now.momentum[0]
        lever = max(self.reach, LEVER)
        return all(math.hypot(x, y, lever * turn) < STANDING for x, y, turn in twists)

    def speed_to_steer(self, change: float) -> float:
        """Return the greatest speed at which the curvature may change by so much."""
        to_lock = 2 * self.steering_time + self.model.dead_time / 2
        speed = _WHILE_STEERING / (to_lock * abs(change) + 1e-9)
        return max(speed, CREEP) if self.radius else math.inf

    def rolling(self, now: ControlContext, speed: float, curvature: float) -> Vector:
        """Return the inputs that roll along an arc."""
        model, actual = self.model, self.speed_of(now)
        if not isinstance(self._drive, Handling):
            # It turns by the speed that it will have, which may be far from that asked for.
            gain = self.braking.deceleration * self.steering_time
            turn = curvature * min(max(speed, actual - gain), actual + gain)
            twist = swung(np.array([[speed, 0.0, turn]]), model.pivot)[0].tolist()
            return self._drive.inverse.command_for([*twist[: model.input_count - 1], turn])
        steering = self._drive.inputs_for(speed, curvature)[1]
        to_go = abs(steering - now.momentum[2][1]) / model.reach[1]
        most = self.speed_to_steer(to_go / self.radius / 2)
        if to_go > _WHILE_STEERING and not actual:
            # It sets off once the wheels point along the arc. A turn rate cannot do that at rest.
            most = 0.0 if model.car and model.car.takes_angle else STANDING / 2
        return [self._drive.inputs_for(min(max(speed, -most), most), curvature)[0], steering]
