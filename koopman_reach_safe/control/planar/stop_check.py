"""The final check of a command: hold it for one step, brake, and stay clear all the way."""

import math
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.control.planar.chassis import Chassis
from koopman_reach_safe.control.planar.rollout import Rollouts
from koopman_reach_safe.control.planar.simulator import Simulator
from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.model.planar.braking import DELAY_SLACK, slowing_times
from koopman_reach_safe.model.planar.error_bounds import ErrorBounds
from koopman_reach_safe.numerics.arrays import Floats

# Steps of the hold and of the braking. The margin grows by more than clearance can dip between two.
HOLD_STEPS, BRAKING_STEPS = 6, 24
# In lags. After so many, a robot is within 3% of where it coasts to.
COASTING_LAGS = 3.5
# In m. A robot that is too near already may still creep this far, if it comes no nearer.
CREEPING = 0.1
# In m for each m. The margin grows no faster, or a disc could never turn on the spot near a wall.
MOST_SPREAD = 0.6


class Margins(NamedTuple):
    """The clearance to keep at rest, and the floor that takes its place for a robot within it."""

    at_rest: float
    floor: float


class StopCheck:
    """Each command that passes leaves room to brake, so a safe stop always exists."""

    def __init__(self, chassis: Chassis, simulator: Simulator) -> None:
        self._model, self._config, self._simulator = chassis.model, chassis.config, simulator
        self._errors = ErrorBounds(chassis.model, chassis.config)
        slowing = slowing_times(chassis.model, chassis.config)
        self._slowing = slowing * [1, 0] if chassis.model.car else slowing
        self._coasting = COASTING_LAGS * float(chassis.model.times.total_lags.max())

    def stopping(
        self,
        now: ControlContext,
        inputs: Floats,
        hold: float,
        stretch: float,
        at_once: bool = False,
    ) -> Rollouts:
        """Return the rollouts that hold inputs (c, m) for some seconds, and then come to rest."""
        largest = np.maximum(np.abs(inputs).max(axis=0), np.abs(now.momentum[1]))
        step = ((largest * self._slowing).max() + self._coasting + now.period) / BRAKING_STEPS
        # A step brakes as it begins, which is half a step early.
        durations = [(hold + step / 2) / HOLD_STEPS] * HOLD_STEPS + [step] * BRAKING_STEPS
        return self._simulator.stop(inputs, HOLD_STEPS, np.array(durations), stretch, at_once)

    def shortfalls(self, now: ControlContext, inputs: Floats, margins: Margins) -> Floats:
        """Return by how many m each of some inputs (c, m) lacks the clearance that it needs."""
        told = abs(self._model.gains[0, 0]) * np.abs(inputs[:, :-1]).max()
        speed = max(float(told), math.hypot(*now.momentum[0][:2]))
        error = self._errors.at(speed, now.trust, now.stretch)
        dead_time = self._model.dead_time
        unseen_time = now.time - now.measured_at + dead_time + self._config.pose_filter
        hold = now.period + DELAY_SLACK + error.overrun * dead_time + error.excess * unseen_time
        stops = self.stopping(now, inputs, hold, 1 + error.overrun)

        swept = stops.swept.cumsum(axis=1)
        unseen = unseen_time * (stops.swept / stops.durations).max(axis=1) / (1 + error.overrun)
        driven = np.abs(stops.poses[:, -1, :2] @ [1, 1j] - complex(*now.state[:2]))
        turned = np.abs(stops.poses[:, -1, 2] - now.state[2])
        across = error.by_distance * driven + error.by_turn * turned
        spread = (across / (swept[:, -1] + 1e-9)).clip(error.by_distance, MOST_SPREAD)[:, None]
        needed = np.minimum(
            margins.at_rest + spread * (unseen[:, None] + swept),
            margins.floor + spread * np.maximum(swept - CREEPING, 0),
        )
        clearance = clearances(now, stops)
        shortfall = (needed - clearance).max(axis=1)
        least = min(margins.at_rest / 2, margins.floor)
        if swept.max() * turned.max() > clearance.min() - least:
            # Any stop sends zeros, which straighten the wheels and take the robot off the arc.
            clearance = clearances(now, self.stopping(now, inputs, hold, 1.0, at_once=True))
            shortfall = np.maximum(shortfall, least - clearance.min(axis=1))
        return np.asarray(np.maximum(shortfall, 0))


def clearances(now: ControlContext, rollouts: Rollouts) -> Floats:
    """Return the clearance (c, k) at each pose, from what will be there by then."""
    poses, times = rollouts.poses.reshape(-1, 3), rollouts.durations.cumsum(axis=1)
    return now.world.clearance(poses, times=times.ravel() + now.dead_time).reshape(times.shape)
