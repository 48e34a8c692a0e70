"""The kernels that roll candidates through the learned model, for any ground robot.

They work in the model's inputs. Those are the command, except that a car's second is its steering.
"""

import cmath
import math
from typing import NamedTuple

from koopman_reach_safe.control.planar.candidates import HOLD, INPUTS, SHARE, TURNING, WAITING
from koopman_reach_safe.control.planar.law import Law, is_in_target, read_law
from koopman_reach_safe.model.planar import braking, compiled_step
from koopman_reach_safe.model.planar.compiled_step import POSE, RAMPED, TWIST, follow_arc, step
from koopman_reach_safe.numerics.arrays import Floats, Places
from koopman_reach_safe.numerics.compiled import inlined, lean_kernel

_speed_to_stop_within = inlined(braking.speed_to_stop_within)


class Robot(NamedTuple):
    """What stays the same from step to step."""

    model: compiled_step.Dynamics
    bounds: Floats  # the least command, the greatest, and the greatest change in a second, (3, m)
    corners: Places  # of its footprint, or its centre if it is round
    takes_turn_rate: bool  # a car whose second command is speed × steering
    lead: float  # the law is bang-bang, so it is read where the turn can end: this many s on
    approach: braking.Braking  # how it slows for a goal, in units of the command


class Start(NamedTuple):
    """Where all rollouts of one step begin."""

    motion: Floats  # the pose and the momentum, as `step` takes them
    previous: Floats  # the last inputs, (m,)
    pull: complex  # gravity's along the ground, in the map's frame
    period: float  # of control, in s
    speed_limits: tuple[float, float]  # on the size of the linear inputs, backward and forward
    turn_limit: float  # on that of the last input
    may_flee: bool  # held inputs may take it through the target at speed, or out of it


class Rollouts(NamedTuple):
    """The steps of some candidates, (c, k, ...). One that has ended has no duration left."""

    poses: Floats  # at the end of each step
    inputs: Floats
    durations: Floats  # in s
    swept: Floats  # how far the fastest corner goes in each, in m
    motions: Floats  # each candidate's at its end, (c, 5, 3)


@inlined
def _linear_size(inputs: Floats) -> float:
    return math.hypot(inputs[0], inputs[1]) if len(inputs) == 3 else abs(float(inputs[0]))


@inlined
def _slow_to(inputs: Floats, limit: float) -> None:
    size = _linear_size(inputs)
    if size > limit:
        for axis in range(len(inputs) - 1):
            inputs[axis] *= limit / size


@inlined
def _limit_on(start: Start, inputs: Floats) -> float:
    return start.speed_limits[1] if inputs[0] > 0 else start.speed_limits[0]


@inlined
def _reach(robot: Robot, start: Start, previous: Floats, inputs: Floats, duration: float) -> None:
    """Bring inputs within the bounds and the limits, and within reach of the previous ones."""
    last, bounds = len(inputs) - 1, robot.bounds
    if robot.model.is_car and inputs[0] * previous[0] < 0:
        inputs[1] = previous[1]  # it must stop first, and until then the other lock is wrong
    _slow_to(inputs, _limit_on(start, inputs))
    inputs[last] = min(max(inputs[last], -start.turn_limit), start.turn_limit)
    for axis in range(len(inputs)):
        scales = robot.takes_turn_rate and axis == last
        scale, before = (inputs[0], previous[0]) if scales else (1.0, 1.0)
        sent, most = before * previous[axis], bounds[2, axis] * duration
        command = min(max(scale * inputs[axis], bounds[0, axis]), bounds[1, axis])
        inputs[axis] = min(max(command, sent - most), sent + most) / scale if scale else 0.0
    # Each axis changes at its own rate, so their sum may pass the limit on the way.
    _slow_to(inputs, max(_limit_on(start, inputs), _linear_size(previous)))


@inlined
def _brake(robot: Robot, previous: Floats, inputs: Floats, duration: float) -> None:
    """Write the inputs that brake at the limit, along the present arc."""
    slowing, takes = 1 if robot.model.is_car and previous[0] else len(inputs), 0.0
    for axis in range(slowing):
        takes = max(takes, abs(previous[axis]) / robot.bounds[2, axis])
    share = 1 - duration / takes if takes > duration else 0.0
    for axis in range(len(inputs)):
        inputs[axis] = previous[axis] * (share if axis < slowing else 1.0)


@inlined
def _advance(robot: Robot, start: Start, out: Rollouts, row: int, at: int, stretch: float) -> None:
    """Take one step of a candidate, whose inputs and duration are filled in."""
    motion, duration = out.motions[row], out.durations[row, at]
    pose = motion[POSE, 0], motion[POSE, 1], motion[POSE, 2]
    pull = start.pull * cmath.rect(1.0, -pose[2]) if start.pull else 0j
    twist = step(robot.model, motion, out.inputs[row, at], duration, pull)
    pose, fastest = follow_arc(pose, twist, stretch * duration), 0.0
    for axis in range(3):
        out.poses[row, at, axis] = motion[POSE, axis] = pose[axis]
    for corner in robot.corners:
        velocity = complex(twist[0], twist[1]) + 1j * twist[2] * corner
        fastest = max(fastest, velocity.real**2 + velocity.imag**2)
    out.swept[row, at] = math.sqrt(fastest) * stretch * duration


@lean_kernel
def roll_out(robot: Robot, law: Law, start: Start, candidates: Floats, out: Rollouts) -> None:
    """Drive the candidates of `SafetyFilter`, until they are in the target, and slow enough."""
    arriving = _speed_to_stop_within(2 * law.radius, robot.approach) if law.parks else math.inf
    for row, candidate in enumerate(candidates):
        motion, previous, elapsed = out.motions[row], start.previous, 0.0
        hold, turning, waiting = candidate[HOLD], candidate[TURNING], candidate[WAITING]
        share, held = candidate[SHARE], candidate[INPUTS:]
        for at in range(out.poses.shape[1]):
            inputs, twist = out.inputs[row, at], motion[TWIST]
            pose = motion[POSE, 0], motion[POSE, 1], motion[POSE, 2]
            holds = elapsed < hold and not math.isnan(held[0])
            flees = holds and start.may_flee
            if at and not flees and abs(motion[RAMPED, 0]) <= arriving and is_in_target(law, pose):
                out.durations[row, at:] = 0.0
                out.poses[row, at:, 0], out.poses[row, at:, 1], out.poses[row, at:, 2] = pose
                break
            if holds:
                for axis in range(len(inputs) - 1):
                    inputs[axis] = held[axis] * (elapsed >= waiting)
                inputs[-1] = held[-1] * (elapsed < turning)
            else:
                ahead = follow_arc(pose, (twist[0], twist[1], twist[2]), robot.lead)
                read_law(law, ahead, robot.model.is_car, previous[0], inputs)
                if elapsed >= hold:
                    _slow_to(inputs, share * min(_linear_size(inputs), _limit_on(start, inputs)))
            if law.parks and not flees:
                to_goal = max(abs(complex(pose[0], pose[1]) - law.aim), law.radius)
                _slow_to(inputs, _speed_to_stop_within(to_goal, robot.approach))
            _reach(robot, start, previous, inputs, out.durations[row, at])
            _advance(robot, start, out, row, at, 1.0)
            previous, elapsed = inputs, elapsed + out.durations[row, at]


@lean_kernel
def roll_to_rest(robot: Robot, start: Start, held: int, stretch: float, out: Rollouts) -> None:
    """Brake candidates whose first few inputs are filled in. A stretch lengthens each step."""
    for row in range(len(out.poses)):
        for at in range(out.poses.shape[1]):
            if at >= held:
                _brake(robot, out.inputs[row, at - 1], out.inputs[row, at], out.durations[row, at])
            _advance(robot, start, out, row, at, stretch)


@lean_kernel
def within_reach(robot: Robot, start: Start, wanted: Floats) -> None:
    """Replace inputs (c, m) by the nearest that may be sent now, and NaN by those that brake."""
    for inputs in wanted:
        if math.isnan(inputs[0]):
            _brake(robot, start.previous, inputs, start.period)
        else:
            _reach(robot, start, start.previous, inputs, start.period)
