"""A site's rules along rollouts: one-way lanes and slow zones."""

import cmath

import numpy as np

from koopman_reach_safe.control.planar.chassis import Chassis
from koopman_reach_safe.control.planar.rollout import Rollouts
from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.numerics.arrays import Floats, Places
from koopman_reach_safe.world.lanes import Lane

# In m. In one stay in a lane, a plan may fall back by the first and a command by the second. That
# lets a robot cross, and correct its parking.
PLANNED_SLACK, SLACK = 0.05, 0.1
# In m. A plan takes a lane to be so much wider, as no robot drives exactly along an edge.
PLANNED_EDGE = 0.06
# A share of a zone's limit. The rest is for a robot that is quicker than its model.
ZONE_SHARE = 0.95
# In m. With its slack used up it may still turn on the spot, which no robot does exactly.
_WOBBLE = 0.003


def _ways(now: ControlContext, rollouts: Rollouts, ahead: complex = 0j) -> Places:
    """Return the places (c, 1 + k) of a point of the robot, from where it is now."""
    starts = np.broadcast_to(now.state, (len(rollouts.poses), 1, 3))
    x, y, yaw = np.moveaxis(np.concatenate([starts, rollouts.poses], axis=1), 2, 0)
    return np.asarray(x + 1j * y + (ahead and ahead * np.exp(1j * yaw)))


class RuleCheck:
    """Counts the ground lost in each lane by the robot's motion, and so not by a pose's jumps."""

    def __init__(self, chassis: Chassis) -> None:
        self._chassis, self._pivot = chassis, complex(*chassis.model.pivot)
        self._lost: dict[Lane, float] = {}

    def begin(self, now: ControlContext) -> None:
        """Take in a step."""
        (forward, left, turn), facing = now.momentum[0], cmath.rect(1, now.state[2])
        step = (complex(forward, left) + 1j * turn * self._pivot) * facing * now.period
        place = np.array(complex(*now.state[:2]) + self._pivot * facing)
        self._lost = {
            lane: max(self._lost.get(lane, 0.0) - (step / lane.direction).real, 0.0)
            for lane in now.world.lanes
            if lane.beyond(place) < 0
        }

    def against_lanes(
        self, now: ControlContext, rollouts: Rollouts, slack: float, edge: float = 0.0
    ) -> Floats:
        """Return the m (c, k) by which rollouts go further against a lane than some slack."""
        excess = np.zeros(rollouts.durations.shape)
        if not now.world.lanes:
            return excess
        ways = _ways(now, rollouts, self._pivot)
        reach = np.abs(ways - ways[0, 0]).max() + edge
        for lane in (each for each in now.world.lanes if each.beyond(ways[0, 0]) < reach):
            before = self._lost.get(lane, 0.0)
            lost = lane.ground_lost(ways, before, edge)
            excess = np.maximum(excess, lost - max(slack, before + _WOBBLE))
        return excess

    def over_the_limit(self, now: ControlContext, rollouts: Rollouts, stretch: float) -> Floats:
        """Return the m/s (c, k) by which rollouts with stretched steps are too fast for a zone."""
        if not (mask := now.world.speed_mask):
            return np.zeros(rollouts.durations.shape)
        speeds = np.abs(np.diff(_ways(now, rollouts))) / (stretch * rollouts.durations)
        limits = mask.at(rollouts.poses.reshape(-1, 3), self._chassis.config.top_speed)
        return np.asarray((speeds - ZONE_SHARE * limits.reshape(speeds.shape)).clip(0))
