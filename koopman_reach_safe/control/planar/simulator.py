"""The rollout kernels behind typed methods."""

import cmath
import math

import numpy as np

from koopman_reach_safe.control.planar import rollout
from koopman_reach_safe.control.planar.chassis import Chassis
from koopman_reach_safe.control.planar.law import Law
from koopman_reach_safe.control.planar.regulator import approach_braking
from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.model.planar.braking import slowing_times
from koopman_reach_safe.model.planar.compiled_step import RAMPED, dynamics_of
from koopman_reach_safe.numerics.arrays import Floats, Vector

# Steps of a stop's hold, and four times as many of its braking. The margin grows by more than the
# clearance can dip between two.
_HOLD_STEPS = 6
# In lags. After so many, a robot is within 3% of where it coasts to.
_COASTING_LAGS = 3.5


class Simulator:
    """Answers what happens if the robot does something, from the step that it was last given."""

    def __init__(self, chassis: Chassis) -> None:
        model, config = self._model, _ = chassis.model, chassis.config
        slowing = slowing_times(model, config)
        self._slowing = slowing * [1, 0] if model.car else slowing
        self._coasting = _COASTING_LAGS * float(model.times.total_lags.max())
        self._robot = rollout.Robot(
            model=dynamics_of(model),
            bounds=np.array([config.u_min, config.u_max, config.acceleration_limit], float),
            corners=chassis.corners,
            takes_turn_rate=bool(model.car and not model.car.takes_angle),
            lead=chassis.steering_time,
            approach=approach_braking(model, 1 / float(slowing[0]), 1 / config.control_rate),
        )
        self._start: rollout.Start
        self._planning: rollout.Start

    def begin(self, now: ControlContext) -> None:
        """Take in a step. A speed limit holds both for the command and for the true speed."""
        motion, limit = np.zeros((5, 3)), self._as_input(now.speed_limit)
        for row, values in enumerate((now.state, *now.momentum)):
            motion[row, : len(values)] = values
        previous = np.array(self._model.inputs_of(now.previous), float)
        pull = now.pull * cmath.rect(1, now.state[2])
        limits, may_flee = ((limit, limit), now.turn_limit), len(now.movers.places) > 0
        self._start = rollout.Start(motion, previous, pull, float(now.period), *limits, may_flee)
        self._planning = self._start
        if now.gear_limits:
            backward, forward = map(self._as_input, now.gear_limits)
            self._planning = self._start._replace(speed_limits=(backward, forward))

    def _as_input(self, limit: float) -> float:
        if limit == math.inf:
            return limit
        twists = map(self._model.twist, (limit * np.eye(len(self._slowing))[:-1]).tolist())
        return float(limit / max(1.0, *(math.hypot(x, y) / limit for x, y, _ in twists)))

    def _blank(self, count: int, durations: Vector) -> rollout.Rollouts:
        shape, size = (count, len(durations)), len(self._slowing)
        steps = np.zeros((*shape, 3)), np.zeros((*shape, size)), np.full(shape, durations)
        return rollout.Rollouts(*steps, np.zeros(shape), np.full((count, 5, 3), self._start.motion))

    def drive(self, law: Law, candidates: Floats, durations: Vector) -> rollout.Rollouts:
        """Roll out the safety filter's candidates, in steps of some seconds."""
        out = self._blank(len(candidates), durations)
        rollout.roll_out(self._robot, law, self._planning, np.array(candidates, order='C'), out)
        return out

    def stop(
        self, inputs: Floats, hold: float, stretch: float, at_once: bool = False
    ) -> rollout.Rollouts:
        """Hold inputs (c, m) for some seconds. Then brake at the limit, or send zeros at once."""
        ramped = self._start.motion[RAMPED, : len(self._slowing)]
        braking = (np.abs([*inputs, ramped]) * self._slowing).max() + self._start.period
        step = (braking + self._coasting) / (4 * _HOLD_STEPS)
        # A step brakes as it begins, which is half a step early.
        durations = [(hold + step / 2) / _HOLD_STEPS] * _HOLD_STEPS + [step] * (4 * _HOLD_STEPS)
        out = self._blank(len(inputs), durations)
        out.inputs[:, :_HOLD_STEPS] = inputs[:, None]
        rollout.roll_to_rest(self._robot, self._start, _HOLD_STEPS + at_once, float(stretch), out)
        return out

    def within_reach(self, wanted: Floats) -> Floats:
        """Return the inputs (c, m) nearest to some that may be sent now. A row of NaN brakes."""
        inputs = np.array(wanted, float, order='C')
        rollout.within_reach(self._robot, self._start, inputs)
        return inputs
