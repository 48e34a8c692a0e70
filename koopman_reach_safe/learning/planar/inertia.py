"""Splitting a ground robot's delay into dead time, ramps and lags."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.learning.planar.timeline import Timeline
from koopman_reach_safe.learning.signals import LONGEST_DELAY
from koopman_reach_safe.model.planar.inertia import Inertia
from koopman_reach_safe.numerics.arrays import Floats

# In s. Where the searches end: for a lag, and for a ramp from rest to the greatest input.
LONGEST_LAG, LONGEST_RAMP = 4.0, 10.0
# Lags must cut the error to this share to be believed.
_CONVINCING = 0.975
# Gradual commands never meet a ramp, and many logs hold one speed, which leaves times free to be
# anything. So a ramp of the first many s, or lags of speed and turn that differ by the second,
# cost as much as this share of the misfit. A ramp also goes unless the error is so much without it.
_USUAL_RAMP, _USUAL_DIFFERENCE, _PRICE, _NEEDED = 1.5, 0.15, 0.003, 1.015
# In s. A ramp to the greatest input, or a lag, that is quicker than this is none.
_SHORTEST_RAMP, _SHORTEST_LAG = 0.08, 0.015
# The unknowns: the dead time, a factor on each body velocity, their lags, and for each input the
# times of its two ramps and its lag.
_DEAD, _FACTORS, _LAGS, _OF_INPUTS = 0, slice(1, 4), slice(4, 7), slice(7, None)
# A search ends when a step gains less than this share of the error, or after so many steps.
_SETTLED, _MOST_STEPS = 2e-4, 25


class Timing(NamedTuple):
    """The seconds before a command has any effect, and the times in which it then takes hold."""

    dead_time: float
    inertia: Inertia

    def sliding(self) -> Timing:
        """Return a start for a robot whose wheels take the time, and whose body then slides."""
        inertia, taken = self.inertia, self.dead_time / 4
        speed, _, turn = inertia.total_lags
        input_lags = np.append(np.full(len(inertia.input_lags) - 1, speed / 2), turn + taken)
        lags = np.array([speed / 2 + taken, speed / 2 + taken, 0.0])
        return Timing(self.dead_time - taken, Inertia(inertia.ramps, input_lags, lags, slides=True))


class InertiaSearch:
    """Finds the timing with which a map from inputs to steady velocities explains a log best."""

    def __init__(
        self, timeline: Timeline, steady: Callable[[Floats], Floats], reach: Floats
    ) -> None:
        self._timeline, self._reach = timeline, reach
        self._measured = timeline.windows.velocities
        self._scales, self._slides = np.ones(3), False

        @lru_cache(2)
        def behind(times: tuple[float, ...]) -> Floats:
            table = np.reshape(times, (3, -1))
            return steady(timeline.acting(Inertia(table[:2] / reach, table[2], np.zeros(3))))

        self._steady_behind = behind

    def _inertia(self, unknowns: Floats) -> Inertia:
        table, lags = unknowns[_OF_INPUTS].reshape(3, -1), unknowns[_LAGS]
        lags = lags[[0, 0, 2]] if self._slides else lags
        return Inertia(table[:2] / self._reach, table[2], lags, self._slides)

    def _residuals(self, unknowns: Floats) -> Floats:
        steady = self._steady_behind(tuple(unknowns[_OF_INPUTS].tolist()))
        travelled = self._timeline.travelled(steady * unknowns[_FACTORS], self._inertia(unknowns))
        residuals = self._measured - self._timeline.means(travelled, unknowns[_DEAD])
        return np.asarray(residuals / self._scales)

    def _refined(self, start: Floats, count: int) -> tuple[Floats, float]:
        """Vary the first unknowns. Return all, and the mean error of the speed and the turn."""
        from scipy.optimize import least_squares  # slow to load, and only a fit needs it

        most = np.full(len(start), LONGEST_RAMP)
        most[_DEAD] = LONGEST_DELAY
        most[_LAGS] = most[-len(self._reach) :] = LONGEST_LAG
        ramps, price = slice(_LAGS.stop, -len(self._reach)), np.sqrt(_PRICE * len(self._measured))

        def misfit(varied: Floats) -> Floats:
            """Return terms whose squares grow as absolute errors do, and then the prices."""
            unknowns = np.append(varied, start[count:])
            residuals, lags = self._residuals(unknowns), self._inertia(unknowns).total_lags
            # A robot that never drifts leaves the sideways factor and lag just as free.
            drift = unknowns[_FACTORS][1] - 1, (lags[1] - lags[[0, 2]].mean()) / _USUAL_RAMP
            unusual = np.append(
                unknowns[ramps] / _USUAL_RAMP, [(lags[0] - lags[2]) / _USUAL_DIFFERENCE, *drift]
            )
            return np.append(
                residuals / (1 + 4 * residuals**2) ** 0.25,
                price * unusual / (1 + unusual**2) ** 0.25,
            )

        first = np.clip(start, 1e-3, most - 1e-3)[:count]
        found = least_squares(
            misfit, first, bounds=(0, most[:count]), ftol=_SETTLED, max_nfev=_MOST_STEPS
        )
        unknowns = np.append(found.x, start[count:])
        errors = self._errors(unknowns)
        for ramp in np.flatnonzero(unknowns[ramps] > _SHORTEST_RAMP) + ramps.start:
            without = unknowns * (np.arange(len(unknowns)) != ramp)
            if (self._errors(without) < _NEEDED * errors).all():
                unknowns = without
        return unknowns, float(self._errors(unknowns).mean())

    def _errors(self, unknowns: Floats) -> Floats:
        return np.asarray(np.abs(self._residuals(unknowns)).mean(axis=0)[[0, 2]])

    def _start_at(self, timing: Timing) -> Floats:
        """Return the unknowns of a timing, and weigh each body velocity by the error there."""
        inertia, self._scales, self._slides = timing.inertia, np.ones(3), timing.inertia.slides
        of_inputs = np.append(inertia.ramps * self._reach, inertia.input_lags)
        start = np.concatenate([[timing.dead_time], np.ones(3), inertia.lags, of_inputs])
        errors = np.abs(self._residuals(start)).mean(axis=0) + 1e-6
        self._scales = np.maximum(errors, [0, errors[0], 0])  # drift counts no more than speed
        return start

    def _timing(self, unknowns: Floats) -> Timing:
        """Count what is too brief to be told from a dead time as that."""
        found = self._inertia(unknowns)
        kept = Inertia(
            found.ramps * (found.ramps * self._reach > _SHORTEST_RAMP),
            found.input_lags * (found.input_lags > _SHORTEST_LAG),
            found.lags * (found.lags > _SHORTEST_LAG),
            bool(found.slides and found.lags[0] > _SHORTEST_LAG),
        )
        brief = found.mean_time(self._reach) - kept.mean_time(self._reach)
        return Timing(float(unknowns[_DEAD]) + brief, kept)

    def run(self, delay: float) -> Timing:
        """Search from a mean delay, and keep the simplest timing that is about as good as any."""
        count = len(self._reach)
        start = self._start_at(Timing(delay, Inertia.none(count)))
        best, least = self._refined(start, _LAGS.start)

        start[_DEAD] = start[_LAGS] = delay / 2 + _SHORTEST_LAG
        lagging, error = self._refined(start, _LAGS.stop)
        if error < _CONVINCING * least:
            best, least = lagging, error

        start, lags = lagging.copy(), lagging[_LAGS]
        start[_LAGS], start[_LAGS.stop : -count] = lags / 2, 2 * lags[[0, 2]].mean()
        ramping, error = self._refined(start, len(start) - count)
        # A ramp fits any one step of the command, so it must save more than a step's share.
        steps = (np.abs(np.diff(self._timeline.inputs, axis=0)) / self._reach).sum()
        telling = (least - error) * steps > least
        return self._timing(
            ramping if telling and ramping[_LAGS.stop :].max() > _SHORTEST_RAMP else best
        )

    def run_for_car(self, delay: float) -> Timing:
        """Search from a mean delay. A car turns by the speed that it has, so its inputs lag."""
        part = delay / 3 + _SHORTEST_LAG
        guess = Inertia(np.ones((2, 1)) * 3 * part / self._reach, np.full(2, part), np.zeros(3))
        return self.refine(Timing(part, guess))

    def refine(self, timing: Timing) -> Timing:
        """Vary all of a timing. RBFs tell a lag before them from one after."""
        start = self._start_at(timing)
        return self._timing(self._refined(start, len(start))[0])


def with_mean_delay(timing: Timing, delay: float | None, reach: Floats) -> Timing:
    """Return a timing that adds up to a given delay, with as much of the inertia as fits in it."""
    if delay is None:
        return timing
    inertia, takes = timing.inertia, timing.inertia.mean_time(reach)
    if takes <= delay:
        return Timing(delay - takes, inertia)
    return Timing(0.0, inertia.scaled(delay / takes))
