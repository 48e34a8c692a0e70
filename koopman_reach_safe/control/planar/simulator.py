"""The rollout kernels behind typed methods."""

import cmath
import math

import numpy as np

from koopman_reach_safe.control.planar import rollout
from koopman_reach_safe.control.planar.chassis import Chassis
from koopman_reach_safe.control.planar.law import Law
from koopman_reach_safe.control.planar.regulator import approach_braking
from koopman_reach_safe.control.planar.rollout import Robot, Rollouts, Start
from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.model.planar.braking import slowing_times
from koopman_reach_safe.model.planar.compiled_step import dynamics_of
from koopman_reach_safe.numerics.arrays import Floats


class Simulator:
    """Answers what happens if the robot does something, from the step that it was last given."""

    def __init__(self, chassis: Chassis) -> None:
        self._model, config = model, _ = chassis.model, chassis.config
        slowing = slowing_times(model, config).tolist()
        turn_ramp = slowing[-1] / abs(float(model.gains[2, -1]))
        self._robot = Robot(
            dynamics_of(model),
            np.array([config.u_min, config.u_max, config.acceleration_limit], float),
            chassis.corners,
            bool(model.car and not model.car.takes_angle),
            chassis.steering_time if model.car else float(model.times.total_lags[2]),
            0.0 if model.car else turn_ramp / 2,
            complex(*config.goal[:2]),
            float(config.goal_radius),
            approach_braking(model, 1 / slowing[0], 1 / config.control_rate),
        )
        self._start: Start

    def _in_inputs(self, speed_limit: float) -> float:
        """Return the limit on the linear inputs that holds both them and the true speed."""
        if speed_limit == math.inf:
            return speed_limit
        count = self._model.input_count
        twists = (self._model.twist(each) for each in (speed_limit * np.eye(count)[:-1]).tolist())
        return speed_limit / max(1.0, *(math.hypot(x, y) / speed_limit for x, y, _ in twists))

    def begin(self, now: ControlContext) -> None:
        """Take in a step."""
        motion, car = np.zeros((5, 3)), self._model.car
        for row, values in enumerate((now.state, *now.momentum)):
            motion[row, : len(values)] = values
        previous = np.array(car.inputs_of(now.previous) if car else now.previous, float)
        pull = now.pull * cmath.rect(1, now.state[2])
        limits = float(self._in_inputs(now.speed_limit)), float(now.turn_limit)
        self._start = Start(motion, previous, pull, float(now.period), *limits)

    def _blank(self, count: int, durations: Floats) -> Rollouts:
        shape = count, len(durations)
        poses, twists = np.zeros((2, *shape, 3))
        inputs, motions = np.zeros((*shape, self._model.input_count)), np.empty((count, 5, 3))
        motions[:] = self._start.motion
        return Rollouts(poses, twists, inputs, np.ones(shape) * durations, np.zeros(shape), motions)

    def drive(self, law: Law, candidates: Floats, durations: Floats) -> Rollouts:
        """Roll out candidates, as `roll_out` takes them, in steps of some seconds (k,)."""
        out = self._blank(len(candidates), durations)
        rollout.roll_out(self._robot, law, self._start, np.array(candidates, order='C'), out)
        return out

    def stop(
        self, inputs: Floats, held: int, durations: Floats, stretch: float, at_once: bool = False
    ) -> Rollouts:
        """Hold inputs (c, m) for some steps. Then brake at the limit, or send zeros at once."""
        out = self._blank(len(inputs), durations)
        out.inputs[:, :held] = inputs[:, None]
        rollout.roll_to_rest(self._robot, self._start, held + at_once, float(stretch), out)
        return out

    def within_reach(self, wanted: Floats) -> Floats:
        """Return the inputs (c, m) nearest to some that may be sent now. A row of NaN brakes."""
        inputs = np.array(wanted, float, order='C')
        rollout.within_reach(self._robot, self._start, inputs)
        return inputs
