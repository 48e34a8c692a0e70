"""Slip on slopes: what gravity in the body frame explains of a fit's errors."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.learning.planar.inertia import Timing
from koopman_reach_safe.learning.planar.regression import FOLDS, Regression, Solution, fold_of
from koopman_reach_safe.learning.planar.timeline import Timeline
from koopman_reach_safe.learning.planar.windows import Windows
from koopman_reach_safe.logs.log import Log
from koopman_reach_safe.model.planar.gravity import (
    FLAT,
    GIVING_TERMS,
    TERMS,
    Gravity,
    foreshortening,
    slip_terms,
)
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Floats, Ints, Places

# In s. A slope counts as shown once the robot has moved on one as steep for this long.
_SHOWN_FOR = 3.0
# In m/s or rad/s. A slower robot shows nothing of its grip.
_MOVING = 0.05
_RIDGES = 1e-3, 0.01, 0.1
# Gravity must cut the held-out error of a body velocity to this share, in so many of the folds.
_CONVINCING, _MOST_FOLDS = 0.93, FOLDS - 1
# It must also save so many m/s or rad/s.
_WORTHWHILE = 1e-3


class Slopes(NamedTuple):
    """A fit of gravity, and the velocity (c, 3) that it adds at each step: whole, and held out."""

    gravity: Gravity
    slip: Floats
    held_out: Floats


class Pulls:
    """Gravity along the ground, all through a log."""

    def __init__(self, log: Log) -> None:
        attitudes = np.zeros((len(log.times), 2)) if log.attitudes is None else log.attitudes
        known = np.flatnonzero(np.isfinite(attitudes).all(axis=1) & np.isfinite(log.times))
        known = known[np.argsort(log.times[known])]
        roll, pitch = attitudes[known].T
        self._times, self._pulls = (
            log.times[known],
            np.sin(pitch) - 1j * np.sin(roll) * np.cos(pitch),
        )

    def at(self, times: Floats) -> Places:
        """Return the pulls (k,) at some times."""
        return np.interp(times, self._times, self._pulls) if len(self._times) else 0j * times


def _steepest(pulls: Places, twists: Floats, step: float) -> float:
    moving = pulls[np.abs(twists).max(axis=1) > _MOVING]
    # A pose that is always tilted alike is mounted askew, as a robot turns on any slope.
    sizes = np.sort(np.minimum(np.abs(moving), np.abs(moving - moving.sum() / max(len(moving), 1))))
    count = math.ceil(_SHOWN_FOR / step)
    return float(sizes[-count]) if len(sizes) >= count else 0.0


def _never_uphill(features: Floats, targets: Floats, folds: Ints, giving: int) -> Solution:
    """Regress, and drop any of the first terms that has the robot give way uphill.

    A random drive is mostly turns. Left free, those would bend what is learned of a straight climb.
    """
    kept = np.ones(TERMS, bool)
    while True:
        penalties: list[Floats] = [ridge * np.eye(kept.sum()) for ridge in _RIDGES]
        found = Regression(features[:, kept], targets, folds).best(penalties)
        coefficients = np.zeros((1 + FOLDS, TERMS))
        coefficients[:, kept] = found.coefficients
        if coefficients[0, :giving].min(initial=0.0) >= 0:
            return Solution(coefficients, found.errors)
        kept[coefficients[0, :giving].argmin()] = False


def fit_slopes(
    windows: Windows, timeline: Timeline, travelled: Floats, timing: Timing, pulls: Pulls
) -> Slopes:
    """Explain by gravity what a model's way (c + 1, 3) leaves of the velocities in some windows."""
    dead_time = timing.dead_time
    twists, pull = np.diff(travelled, axis=0) / timeline.step, pulls.at(timeline.times + dead_time)
    steepest, weights = _steepest(pull, twists, timeline.step), np.zeros((1 + FOLDS, 3, TERMS))
    if steepest < FLAT:
        return Slopes(Gravity(steepest), 0 * twists, 0 * twists)
    surge = np.gradient(twists[:, 0], timeline.step)
    scrub = twists[:, 2] if timeline.rolls else timeline.acting(timing.inertia)[:, -1]
    terms = np.array(slip_terms(twists[:, 0], twists[:, 2], scrub, surge, pull.real, pull.imag))
    known = np.outer(foreshortening(twists[:, 0], pull.real), (1, 0, 0))
    left = windows.velocities - timeline.means(travelled + timeline.integral(known, 0.0), dead_time)
    folds = fold_of(windows.starts)
    for axis in range(3):
        features = timeline.means(timeline.integral(terms[axis].T, 0.0), dead_time)
        sizes = features.std(axis=0) + 1e-9
        found = _never_uphill(features / sizes, left[:, axis], folds, GIVING_TERMS[axis])
        before, after = (
            np.bincount(folds, x, FOLDS) for x in (np.abs(left[:, axis]), found.errors)
        )
        needed = max((1 - _CONVINCING) * before.sum(), _WORTHWHILE * len(folds))
        if (before - after).sum() > needed and np.count_nonzero(after < before) >= _MOST_FOLDS:
            weights[:, axis] = found.coefficients / sizes
    known *= weights.any()
    return Slopes(
        Gravity(steepest, weights[0]),
        known + np.einsum('at,atc->ca', weights[0], terms),
        known + np.einsum('cat,atc->ca', weights[1 + fold_of(timeline.times)], terms),
    )


def describe_slopes(model: PlanarModel) -> str:
    """Put what a log has shown of slopes in words."""
    gravity, speed = model.gravity, float(abs(model.gains[0, 0]) * model.reach[0])
    if gravity.steepest < FLAT:
        return (
            'The log is flat, or its pose has no roll and pitch, so on terrain it will be cautious.'
        )
    shown = f'The log shows slopes of up to {math.degrees(math.asin(gravity.steepest)):.0f}°'
    if not gravity.is_learned:
        return f'{shown}, and no slip on them.'
    up, down = (
        1 + gravity.slip((speed, 0.0, 0.0), complex(side * gravity.steepest))[0] / speed
        for side in (-1, 1)
    )
    return f'{shown}. There it makes {up:.0%} of its speed uphill, and {down:.0%} downhill.'
