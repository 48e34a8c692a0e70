"""How much room the robot gives to movers, and when they are in its way or it in theirs."""

import math

import numpy as np

from koopman_reach_safe.control.planar.chassis import Chassis
from koopman_reach_safe.control.planar.prediction import Prediction
from koopman_reach_safe.control.progress import Progress
from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.geometry.pose import gap
from koopman_reach_safe.numerics.arrays import Floats

# In s, and as a share. Without progress the room shrinks over this time, down to the least. So the
# robot does not freeze in a flow.
_PATIENCE, _LEAST_ROOM = 5.0, 0.35
# In s of cost-to-go. A smaller gain is no progress.
_LEAST_GAIN = 0.25
# In s. A way that reaches the target counts for this much longer, as the robot has yet to park.
_PARKING = 2.5
# In s. Movers hinder a way on which they cost more.
HINDRANCE = 0.4
# In m/s and s. A robot steps aside for faster movers, if it would cost so much to stand.
_PASSING, _THREAT = 0.25, 3.0
# In m beyond its reach, and in s. It allows the time for a sidestep this long, and this much more.
_SIDESTEP, _TO_SPARE = 0.5, 0.5
# In s and m/s. Parking takes about this long, and what is left at this speed or 1 rad/s.
_LOOKING, _PARKING_SPEED = 1.7, 0.25
# In s. No prediction is worth more, and it is followed in so many steps.
_LONGEST_NOTICE, _NOTICE_STEPS = 4.0, 20


def _time_to_step_aside(chassis: Chassis) -> float:
    """Return the seconds for a quarter turn, and then a sidestep."""
    speed = max(chassis.top_speed(gear, 0.0) for gear in chassis.gears or (1,)) + 1e-9
    turn = chassis.regulator.top_turn if chassis.regulator else speed / chassis.radius
    starting = chassis.braking.stopping_time(speed / 2) + chassis.steering_time
    return float(starting + math.pi / 2 / turn + (chassis.body.reach + _SIDESTEP) / speed)


class GivingWay:
    """Prices ways among movers, by how long the robot has been held up."""

    def __init__(self, chassis: Chassis) -> None:
        self._body, self._goal = chassis.body, chassis.config.goal
        self.progress, self._room = Progress(), 1.0
        self._notice = min(_time_to_step_aside(chassis) + _TO_SPARE, _LONGEST_NOTICE)

    def note(self, time: float, seconds_to_go: float) -> None:
        """Take in the cost-to-go."""
        self.progress.note(time, 'cost', seconds_to_go, _LEAST_GAIN)
        self._room = max(1 - self.progress.stalled_for(time) / _PATIENCE, _LEAST_ROOM)

    def costs(self, now: ControlContext, poses: Floats, steps: Floats, ends: Floats) -> Floats:
        """Return the seconds that ways (c, k, 3) cost, in steps (k,) and with times (c,) to go."""
        if not len(now.movers.places):
            return np.zeros(len(poses))
        everyone = Prediction(now.movers, now.bystanders)
        durations = steps * (np.cumsum(steps) < ends[:, None] + _PARKING)
        return everyone.costs(self._body, now.state, poses, durations, self._room)

    def is_in_the_way(self, now: ControlContext, rest: Floats) -> bool:
        """Tell whether a mover would run into a robot at a pose, before that has parked."""
        passing = now.movers.only(np.abs(now.movers.velocities) > _PASSING)
        poses = np.tile(rest, (1, _NOTICE_STEPS, 1))
        distance, turn = gap(rest.tolist(), self._goal)
        notice = min(self._notice, _LOOKING + distance / _PARKING_SPEED + turn)
        durations = np.full((1, _NOTICE_STEPS), notice / _NOTICE_STEPS)
        costs = Prediction(passing).costs(self._body, now.state, poses, durations, _LEAST_ROOM)
        return bool(costs[0] > _THREAT)
