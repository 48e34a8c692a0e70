"""How a ground robot's body velocity follows its commands: gains, delay, timeout, saturation.

The gains are linear, and are fitted by least absolute error, which a bump or a wheel's slip does
not sway. The other three are searched for in turn, with the gains fitted anew for each trial.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.learning.planar.windows import Windows
from koopman_reach_safe.learning.signals import LONGEST_DELAY, Commands
from koopman_reach_safe.model.planar.axes import direct_axes
from koopman_reach_safe.numerics.arrays import Floats

# A timeout or a saturation must cut the error to this share to be believed, and a cross term too.
_CONVINCING, _TELLING = 0.7, 0.95
# Delays whose error is within this factor of the least cannot be told apart.
_ALIKE = 1.1
# In m/rad, rad/m or as a ratio. A weaker cross term changes no path.
_NEGLIGIBLE_GAIN = 0.008
# In s. What is tried first, before the best is refined.
_DELAYS = np.linspace(0, LONGEST_DELAY, 26)
_TIMEOUTS = np.concatenate([np.arange(0.1, 1.0, 0.1), [1.0, 1.25, 1.5, 2.0, 3.0, 5.0]])
# Shares of the greatest command. A bend in the top tenth is a motor's curve, and no limit.
_SATURATIONS = np.linspace(0.05, 0.9, 14)
# The rows of `saturation`.
_LOW, _HIGH = 0, 1
# In s, of the delay and the timeout. The second keeps the middle of a pulse where it is.
_FIRST_STEPS = np.array([[0, 0], [0.03, -0.06], [0, 0.03]])
# More would slow each trial, and add little to a few numbers.
_MOST_STRETCHES = 3000


@dataclass(frozen=True, eq=False)
class Response:
    """What happens to a command before the gains: `saturation` is (2, m), ±inf for none."""

    delay: float
    timeout: float
    saturation: Floats

    def timed(self, delay: float, timeout: float) -> Response:
        """Return it with other times, which a search may have taken below zero."""
        return replace(self, delay=abs(float(delay)), timeout=abs(float(timeout)))

    def unsaturated(self) -> Response:
        """Return it for a robot that follows any command."""
        return replace(
            self, saturation=np.outer([-np.inf, np.inf], np.ones(self.saturation.shape[1]))
        )

    def applied_to(self, sent: Commands) -> Commands:
        """Return the commands as the wheels follow them."""
        return Commands(
            sent.times + self.delay, np.clip(sent.values, *self.saturation), self.timeout
        )


def _thinned(count: int) -> slice:
    """Choose evenly from a long log as many stretches as a search needs."""
    return slice(None, None, math.ceil(count / _MOST_STRETCHES) or 1)


def least_absolute(inputs: Floats, target: Floats, rounds: int = 6) -> tuple[Floats, float]:
    """Fit `target ≈ inputs @ gains` by reweighting. Return the gains and the mean error."""
    floor = 0.01 * math.sqrt(np.mean(target**2)) + 1e-9
    weights, gains, error = np.ones(len(target)), np.zeros(inputs.shape[1]), np.abs(target)
    for _ in range(rounds if inputs.size else 0):
        weighted = inputs.T * weights
        gains[:] = np.linalg.solve(
            weighted @ inputs + 1e-12 * np.eye(len(gains)), weighted @ target
        )
        error = np.abs(target - inputs @ gains)
        weights = 1 / np.maximum(error, floor)
    return gains, float(error.mean()) + 0.1 * floor


def fit_gains(mean_inputs: list[Floats], targets: Floats) -> Floats:
    """Return the gains (3, m) from each body velocity's inputs (k, m) to its values (3, k).

    A cross term that the data do not demand is exactly 0.
    """
    gains = np.zeros((3, mean_inputs[0].shape[1]))
    for axis, (inputs, target) in enumerate(zip(mean_inputs, targets, strict=True)):
        gains[axis], error = least_absolute(inputs, target, rounds=20)
        for column, direct in enumerate(direct_axes(inputs.shape[1])):
            without = least_absolute(np.delete(inputs, column, axis=1), target)[1]
            weak = abs(gains[axis, column]) < _NEGLIGIBLE_GAIN
            if direct != axis and (weak or error > _TELLING * without):
                gains[axis, column] = 0.0
    return gains


class _Trial(NamedTuple):
    """A response that was tried, with the value that was varied, and the error that it leaves."""

    value: float
    response: Response
    error: float


def _best(attempt: Callable[[float], _Trial], values: Floats) -> _Trial:
    """Return the best trial of some values, refined between its neighbours."""
    for _ in range(2):
        trials = [attempt(value) for value in values.tolist()]
        at = int(np.argmin([trial.error for trial in trials]))
        values = np.linspace(values[max(at - 1, 0)], values[min(at + 1, len(values) - 1)], 9)
    return trials[at]


class ResponseSearch:
    """Finds the response that explains some windows best."""

    def __init__(self, windows: Windows, sent: Commands) -> None:
        self._windows, self._sent = windows.subset(_thinned(len(windows.starts))), sent
        self._axes = direct_axes(sent.values.shape[1])
        self._scales = np.abs(windows.velocities).mean(axis=0) + 1e-9

    def _error(self, acting: Commands, shift: float = 0.0, column: int | None = None) -> float:
        inputs = acting.mean(self._windows.starts - shift, self._windows.ends - shift)
        axes = self._axes if column is None else [self._axes[column]]
        return sum(
            least_absolute(inputs, self._windows.velocities[:, axis])[1] / self._scales[axis]
            for axis in axes
        )

    def _try(self, value: float, response: Response, column: int | None = None) -> _Trial:
        return _Trial(value, response, self._error(response.applied_to(self._sent), column=column))

    def _try_delay(self, response: Response, prompt: Commands, delay: float) -> _Trial:
        return _Trial(delay, replace(response, delay=delay), self._error(prompt, delay))

    def _with_delay(self, response: Response) -> Response:
        prompt = replace(response, delay=0.0).applied_to(self._sent)
        return _best(partial(self._try_delay, response, prompt), _DELAYS).response

    def _try_timeout(self, response: Response, fit_delay: bool, timeout: float) -> _Trial:
        # Where each command is a pulse, the last fit has found its middle, not its start.
        centred, delays = response.delay + (response.timeout - timeout) / 2, {response.delay}
        if fit_delay and 0 <= centred <= LONGEST_DELAY:
            delays.add(centred)
        tried = (replace(response, timeout=timeout, delay=delay) for delay in delays)
        return min((self._try(timeout, each) for each in tried), key=lambda trial: trial.error)

    def _with_timeout(self, response: Response, fit_delay: bool) -> Response:
        moving = (np.abs(self._sent.values) > 0).any(axis=1)
        if not (self._sent.held[moving] > 1.5 * _TIMEOUTS[0]).any():
            return response
        attempt = partial(self._try_timeout, response, fit_delay)
        timing_out, holding = _best(attempt, _TIMEOUTS), attempt(math.inf)
        return (timing_out if timing_out.error < _CONVINCING * holding.error else holding).response

    def _try_limit(self, response: Response, column: int, sides: list[int], level: float) -> _Trial:
        saturation = response.saturation.copy()
        saturation[sides, column] = np.array([-level, level])[sides]
        return self._try(level, replace(response, saturation=saturation), column)

    def _with_saturation(self, response: Response, column: int) -> Response:
        best = self._try_limit(response, column, [_LOW, _HIGH], math.inf)
        levels = np.nanmax(np.abs(self._sent.values[:, column])) * _SATURATIONS
        for sides in ([_LOW, _HIGH], [_LOW], [_HIGH]):
            limited = _best(partial(self._try_limit, best.response, column, sides), levels)
            if limited.value < levels[-1] and limited.error < _CONVINCING * best.error:
                best = limited
        return best.response

    def run(self, delay: float | None, saturable: int) -> Response:
        """Search for all that is not given, and for a saturation of so many leading inputs."""
        count = len(self._axes)
        response = Response(delay or 0.0, math.inf, np.outer([-np.inf, np.inf], np.ones(count)))
        for _ in range(4):
            before = response
            response = self._with_delay(response) if delay is None else response
            response = self._with_timeout(response, fit_delay=delay is None)
            for column in range(min(count, saturable)):
                response = self._with_saturation(response, column)
            same_limits = np.array_equal(response.saturation, before.saturation)
            if same_limits and response.timeout == before.timeout:
                break
        return self._polished(response) if delay is None else response

    def _polished(self, response: Response) -> Response:
        """Refine the delay, together with the timeout if there is one, as the two trade off."""
        if response.timeout == math.inf:
            return self._with_delay(response)

        from scipy.optimize import minimize  # slow to load, and seldom needed

        start = np.array([response.delay, response.timeout])
        found = minimize(
            lambda times: self._error(response.timed(*times).applied_to(self._sent)),
            start,
            method='Nelder-Mead',
            options={'initial_simplex': start + _FIRST_STEPS, 'xatol': 1e-3},
        )
        return response.timed(*found.x)

    def delay_error(self, response: Response) -> float:
        """Return how far the delay can move before the fit is clearly worse."""
        acting, shifts = response.applied_to(self._sent), np.arange(0.01, 0.2, 0.01)
        limit = _ALIKE * self._error(acting)
        alike = [
            shift
            for shift in shifts
            if min(self._error(acting, shift), self._error(acting, -shift)) < limit
        ]
        return float(max(alike, default=shifts[0]))
