"""How much room the robot gives to movers, and when they are in its way or it in theirs."""

import math

import numpy as np

from koopman_reach_safe.control.planar.chassis import Chassis
from koopman_reach_safe.control.planar.prediction import Caution, Prediction, passing_gaps
from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.geometry.pose import gap
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.sensing.view import Movers

# In s of being held up, and the caution that is then left. So the robot does not freeze in a flow.
_WAITS = 0.0, 3.25, 6.0
_CAUTIONS = Caution(1.0, 1.0, 1.0), Caution(0.35, 1.0, 0.0), Caution(0.35, 0.35, 0.0)
# It is held up while its cost-to-go falls at less than this share of the usual pace.
_HELD_UP = 0.35
# In s. A way that reaches the target counts for this much longer, as the robot has yet to park.
_PARKING = 2.5
# In s. Movers hinder a way on which they cost more.
HINDRANCE = 0.4
# In s. A way on which they cost less is likely to evade them.
EVASION = 15.0
# In m/s, m and s. A robot steps aside for a faster mover that would pass nearer, if seen since.
_PASSING, _THREAT, _SEEN = 0.25, 0.18, 2.0
# In m beyond its reach, and in s. It allows the time for a sidestep this long, and this much more.
_SIDESTEP, _TO_SPARE = 0.5, 0.5
# In s and m/s. Parking takes about this long, and what is left at this speed or 1 rad/s.
_LOOKING, _PARKING_SPEED = 1.7, 0.25
# In s. No prediction is worth more.
_LONGEST_NOTICE = 4.0


def _time_to_step_aside(chassis: Chassis) -> float:
    """Return the seconds for a quarter turn, and then a sidestep."""
    speed = max(chassis.top_speed(gear, 0.0) for gear in chassis.gears or (1,)) + 1e-9
    turn = chassis.regulator.top_turn if chassis.regulator else speed / chassis.radius
    starting = chassis.braking.stopping_time(speed / 2) + chassis.steering_time
    return float(starting + math.pi / 2 / turn + (chassis.body.reach + _SIDESTEP) / speed)


class GivingWay:
    """Prices ways among movers, by how long the robot has been held up.

    Attributes:
        notice: The seconds that the robot needs to get out of someone's way.
    """

    def __init__(self, chassis: Chassis) -> None:
        self._body, self._chassis = chassis.body, chassis
        self._waited, self._last = 0.0, (math.inf, 0.0)
        self.notice = min(_time_to_step_aside(chassis) + _TO_SPARE, _LONGEST_NOTICE)

    def note(self, time: float, seconds_to_go: float) -> None:
        """Take in the cost-to-go. Caution comes back slowly, lest the robot hesitate halfway."""
        (then, before), self._last = self._last, (time, seconds_to_go)
        period = max(time - then, 0.0)
        lost = min(max(period - (before - seconds_to_go) / _HELD_UP, -period), period)
        self._waited = min(max(self._waited + lost, 0.0), _WAITS[-1])

    def costs(self, now: ControlContext, poses: Floats, steps: Floats, ends: Floats) -> Floats:
        """Return the seconds that ways (c, k, 3) cost, in steps (k,) and with times (c,) to go."""
        if not (len(now.movers.places) or len(now.bystanders)):
            return np.zeros(len(poses))
        everyone = Prediction(now.movers, now.bystanders)
        counts = np.searchsorted(np.cumsum(steps), ends + _PARKING)
        shares = np.transpose(_CAUTIONS)
        caution = Caution._make(float(np.interp(self._waited, _WAITS, each)) for each in shares)
        return everyone.costs(self._body, now.state, poses, steps, counts, caution)

    def is_in_the_way(self, movers: Movers, rest: Floats) -> bool:
        """Tell whether a mover would run into a robot at a pose, before that has parked."""
        distance, turn = gap(rest.tolist(), self._chassis.config.goal)
        notice = min(self.notice, _LOOKING + distance / _PARKING_SPEED + turn)
        passes = (np.abs(movers.velocities) > _PASSING) & (movers.unseen < _SEEN)
        return bool((passes & (passing_gaps(movers, self._body, rest, notice) < _THREAT)).any())

    def to_brake_for(self, movers: Movers, rest: Floats) -> Movers:
        """Return the movers, with those held still that would run into a robot at a pose.

        To brake is no way to keep clear of those, so only where they are now bars an escape.
        """
        gaps = passing_gaps(movers, self._body, rest, self.notice)
        margin = self._chassis.config.safety_margin
        return movers._replace(velocities=movers.velocities * (gaps > margin))
