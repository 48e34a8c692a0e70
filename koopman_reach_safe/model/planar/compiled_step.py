"""`PlanarModel.step` for kernels, which a test holds to the plain one. This loads Numba."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.geometry import pose
from koopman_reach_safe.model.planar import gravity, inertia
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.numerics.compiled import inlined
from koopman_reach_safe.numerics.grid import NEXT_NODE, SHARPNESS

follow_arc = inlined(pose.follow_arc)
_ramp, _lag = inlined(inertia.ramp), inlined(inertia.lag)
_slip_terms, _foreshortening = inlined(gravity.slip_terms), inlined(gravity.foreshortening)

# The rows of a motion (5, 3). The first four are those of `Motion`, and the last is scratch.
POSE, TWIST, RAMPED, LAGGED, _ACTING = range(5)
Triple = tuple[float, float, float]


class Dynamics(NamedTuple):
    """A model as plain arrays.

    Attributes:
        gains: G, (3, m).
        times: Each input's rising ramp, falling ramp and lag, (m, 3).
        lags: Of each body velocity, (3,).
        weights: Of the RBFs over vx, vy and the last input, (i, j, k, 3), or empty.
        axes: The first node and the spacing along each of those, (3, 2).
        limits: The least and the most that the RBFs add to each gain, (3, 2).
        slopes: The weights of `slip_terms`, or empty.
        is_car: Whether the second input is a steering.
        slides: As in `Inertia`.
    """

    gains: Floats
    times: Floats
    lags: Floats
    weights: Floats
    axes: Floats
    limits: Floats
    slopes: Floats
    is_car: bool
    slides: bool


def dynamics_of(model: PlanarModel) -> Dynamics:
    """Copy a model into arrays whose types never vary, so that one compilation serves all."""
    weights: Floats = np.zeros((0, 0, 0, 3))
    axes, limits = np.ones((3, 2)), np.zeros((3, 2))
    if slip := model.slip:
        grid, limits = slip.grid, np.array(slip.limits)
        weights = slip.weights.reshape(grid.shape[0], -1, grid.shape[-1], 3)
        axes[[0, 2] if grid.ndim == 2 else [0, 1, 2]] = np.transpose([grid.lower, grid.spacing])
    times = np.vstack([model.times.ramps, model.times.input_lags]).T
    slopes = model.gravity.weights[: 3 * model.gravity.is_learned]
    arrays = model.gains, times, model.times.lags, weights, axes, limits, slopes
    copies = (np.array(each, float, order='C') for each in arrays)
    return Dynamics._make([*copies, bool(model.car), bool(model.times.slides)])


@inlined
def rbfs_along(place: float, count: int, wraps: bool) -> tuple[int, Triple]:
    """Return the node nearest to a place in spacings, and the RBFs before, at and after it."""
    if not wraps:
        place = min(max(place, -0.5), count - 0.500001)
    index = math.floor(place + 0.5)
    tilt = math.exp(SHARPNESS * (place - index))
    below = NEXT_NODE / tilt if wraps or index > 0 else 0.0
    above = NEXT_NODE * tilt if wraps or index < count - 1 else 0.0
    return index, (below, 1.0, above)


@inlined
def _rbfs_of_input(model: Dynamics, axis: int, value: float) -> tuple[int, Triple]:
    warped = math.copysign(math.sqrt(abs(value)), value)
    place = (warped - model.axes[axis, 0]) / model.axes[axis, 1]
    return rbfs_along(place, model.weights.shape[axis], False)


@inlined
def _lifted_gains(model: Dynamics, vx: float, vy: float, last: float) -> Triple:
    i, along_x = _rbfs_of_input(model, 0, vx)
    j, along_y = (
        _rbfs_of_input(model, 1, vy) if model.weights.shape[1] > 1 else (0, (0.0, 1.0, 0.0))
    )
    k, along_last = _rbfs_of_input(model, 2, last)
    forward = left = turn = total = 0.0
    for a in range(3):
        for b in range(3):
            for c in range(3):
                value = along_x[a] * along_y[b] * along_last[c]
                if value:
                    weights = model.weights[i + a - 1, j + b - 1, k + c - 1]
                    forward += value * weights[0]
                    left += value * weights[1]
                    turn += value * weights[2]
                    total += value
    limits = model.limits
    return (
        min(max(forward / total, limits[0, 0]), limits[0, 1]),
        min(max(left / total, limits[1, 0]), limits[1, 1]),
        min(max(turn / total, limits[2, 0]), limits[2, 1]),
    )


@inlined
def _steady_twist(model: Dynamics, inputs: Floats) -> Triple:
    count, rolling = len(model.times), inputs[0] if model.is_car else 1.0
    forward = left = turn = 0.0
    if len(model.weights):
        forward, left, turn = _lifted_gains(model, inputs[0], inputs[1], inputs[count - 1])
        forward *= inputs[0]
        left *= inputs[1] * rolling
        turn *= inputs[count - 1] * rolling
    for axis in range(count):
        value = inputs[axis] * (rolling if axis else 1.0)
        forward += model.gains[0, axis] * value
        left += model.gains[1, axis] * value
        turn += model.gains[2, axis] * value
    return forward, left, turn


@inlined
def _follow_inputs(model: Dynamics, motion: Floats, inputs: Floats, duration: float) -> None:
    for axis in range(len(model.times)):
        rise, fall, input_lag = model.times[axis, 0], model.times[axis, 1], model.times[axis, 2]
        start, target = motion[RAMPED, axis], inputs[axis]
        end = _ramp(start, target, rise, fall, duration)
        busy = abs(end - start) * (fall if start * (target - start) < 0 else rise)
        mean = end - (end - start) * min(busy / duration, 1.0) / 2
        lagged, motion[_ACTING, axis] = _lag(motion[LAGGED, axis], mean, input_lag, duration)
        motion[RAMPED, axis], motion[LAGGED, axis] = end, lagged if input_lag else end


@inlined
def _slipping(model: Dynamics, twist: Triple, pull: complex, scrub: float, surge: float) -> Triple:
    terms = _slip_terms(twist[0], twist[2], scrub, surge, pull.real, pull.imag)
    forward, left, turn = twist
    forward += _foreshortening(forward, pull.real)
    for term in range(gravity.TERMS):
        forward += model.slopes[0, term] * terms[0][term]
        left += model.slopes[1, term] * terms[1][term]
        turn += model.slopes[2, term] * terms[2][term]
    return forward, left, turn


@inlined
def step(model: Dynamics, motion: Floats, inputs: Floats, duration: float, pull: complex) -> Triple:
    """Advance all of a motion but its pose, in place. Return the mean body velocity meanwhile."""
    _follow_inputs(model, motion, inputs, duration)
    steady, twist = _steady_twist(model, motion[_ACTING]), motion[TWIST]
    turn, mean_turn = _lag(twist[2], steady[2], model.lags[2], duration)
    aside = cmath.rect(1.0, -mean_turn * duration / 2) if model.slides else 1.0 + 0j
    speed = complex(twist[0], twist[1]) * aside
    forward, mean_forward = _lag(speed.real, steady[0], model.lags[0], duration)
    left, mean_left = _lag(speed.imag, steady[1], model.lags[1], duration)
    speed = complex(forward, left) * aside
    mean, surge = (mean_forward, mean_left, mean_turn), (speed.real - twist[0]) / duration
    twist[0], twist[1], twist[2] = speed.real, speed.imag, turn
    if pull and len(model.slopes):
        scrub = mean_turn if model.is_car else motion[_ACTING, len(model.times) - 1]
        return _slipping(model, mean, pull, scrub, surge)
    return mean
