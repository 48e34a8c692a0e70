"""The gains of a ground robot: a linear term, and as many RBFs as held-out error asks for.

With the timing known, each body velocity is linear in the lifted input [s, ψⱼ(s)·s], so a ridge
regression fits its row of the Koopman operator.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from koopman_reach_safe.learning.planar.inertia import Timing
from koopman_reach_safe.learning.planar.regression import FOLDS, Regression, fold_of
from koopman_reach_safe.learning.planar.response import fit_gains
from koopman_reach_safe.learning.planar.timeline import Timeline
from koopman_reach_safe.model.planar.axes import driving_inputs
from koopman_reach_safe.model.planar.car import factors
from koopman_reach_safe.model.planar.slip import Slip, lift, warp
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.numerics.grid import Grid

# More are slow to fit, and no log fills them.
_MOST_RBFS = 200
# The weight of smoothness, as a share of what the log says of an average RBF.
_RIDGES = 1e-3, 0.01, 0.1, 1.0
# Beside smoothness: the pull towards the linear term, and that towards left and right being alike.
# A robot that veers has a cross term for that.
_SHRINKING, _MIRRORING = 0.1, 1e3
# The weight of a gain at no input, beside 1 at the greatest. Low, to let a dead band show.
_NEAR_ZERO = 0.1
# RBFs must cut the held-out error to this share to be believed, and more of them to the second.
_CONVINCING, _BETTER = 0.98, 0.995
# They must also save this share of the speed, or a robot that all but obeys would get them too.
_WORTHWHILE = 0.004


@dataclass(frozen=True, eq=False)
class Lifted:
    """A map from inputs to steady body velocities."""

    gains: Floats
    slip: Slip | None
    rolls: bool

    def twists(self, inputs: Floats) -> Floats:
        """Return the body velocities (k, 3) under inputs (k, m)."""
        linear = factors(inputs, self.rolls) @ self.gains.T
        return np.asarray(linear + (self.slip.twists(inputs) if self.slip else 0))


class Fitted(NamedTuple):
    """The map from the whole log, that without each fold, and the held-out error of each axis."""

    whole: Lifted
    without: list[Lifted]
    errors: Floats

    def beside(self, other: Fitted) -> float:
        """Return its error in speed and turn, as a share of another's."""
        speed, turn = (
            self.errors[:2].sum() / other.errors[:2].sum(),
            self.errors[2] / other.errors[2],
        )
        return float(speed + turn) / 2


class _Row(NamedTuple):
    """One body velocity's coefficients (1 + folds, m + N), the whole log's first."""

    coefficients: Floats
    fold_errors: Floats

    @property
    def error(self) -> float:
        """The mean held-out error, of which each fold has its part."""
        return float(self.fold_errors.sum())


def _is_clearly_less(errors: Floats, others: Floats) -> bool:
    """Compare the folds' errors. A slight saving must be more than its own standard error."""
    saved = others - errors
    doubt = min(saved.std(ddof=1) * FOLDS**0.5, _WORTHWHILE)
    return bool(saved.sum() > max((1 - _BETTER) * others.sum(), doubt))


def _grid(low: Floats, high: Floats, density: int) -> Grid:
    """Return RBFs over a range of inputs, with one at zero."""
    spacing = warp(np.maximum(-low, high)) / density
    below, above = (np.ceil(warp(end) / spacing - 0.5).astype(int) for end in (-low, high))
    lower, shape = (-below * spacing).tolist(), (below + above + 1).tolist()
    return Grid(tuple(lower), tuple(spacing.tolist()), tuple(shape), (False,) * len(low))


def _penalty(grid: Grid, driver: int) -> Floats:
    """Return the penalty (N, N) on gains, each weighed by the input that it multiplies."""
    nodes, identity = np.arange(grid.size).reshape(grid.shape), np.eye(grid.size)
    sizes = grid.all_nodes[:, driver] ** 2
    sizes = _NEAR_ZERO + sizes / sizes.max()
    penalty = _SHRINKING * np.diag(sizes**2)
    for axis in range(grid.ndim):
        steps = np.diff(identity[nodes], axis=axis).reshape(-1, grid.size)
        steps *= np.abs(steps) @ sizes[:, None] / 2
        penalty += steps.T @ steps
    mirrored = grid.all_nodes * np.where(np.arange(grid.ndim), -1, 1)
    lopsided = identity - identity[grid.nearest(mirrored)]
    return np.asarray(penalty + _MIRRORING * lopsided.T @ lopsided)


class LiftingSearch:
    """Fits the gains for one timing. If the robot slides, an earlier fit gives its heading."""

    def __init__(self, timeline: Timeline, timing: Timing, earlier: Lifted | None = None) -> None:
        self._timeline, self._timing, inertia = timeline, timing, timing.inertia
        self._inputs = timeline.acting(inertia)
        self._targets, self._folds = timeline.windows.velocities.T, fold_of(timeline.windows.starts)
        self._factors = factors(self._inputs, timeline.rolls)
        mean_inputs = [self._means(self._factors, axis) for axis in range(3)]
        self._used = fit_gains(mean_inputs, self._targets) != 0
        self._groups = [[0], [1], [2]]
        self._heading: Floats = np.zeros(0)
        if inertia.slides and earlier:
            self._groups, self._used[1, 1] = [[0, 1], [2]], True
            self._heading = timeline.travelled(earlier.twists(self._inputs), inertia)[:, 2]

    def _means(self, steady: Floats, axis: int) -> Floats:
        timeline, (dead_time, inertia) = self._timeline, self._timing
        return timeline.means(timeline.integral(steady, inertia.lags[axis]), dead_time)

    def _features(self, group: list[int], terms: list[Floats]) -> Floats:
        """Return the windows' means of each axis's terms: for a slide, forward above left."""
        if len(group) == 1:
            return self._means(terms[0], group[0])
        timeline, (dead_time, inertia) = self._timeline, self._timing
        way = timeline.slid(np.hstack([terms[0], 1j * terms[1]]), inertia.lags[0], self._heading)
        means = timeline.means(way, dead_time)
        return np.vstack([means.real, means.imag])

    def _rows(self, grid: Grid | None) -> list[_Row]:
        """Fit each body velocity on the linear term, and on RBFs if there is a grid of them."""
        steps, count = self._inputs.shape
        rbfs, drivers = np.zeros((steps, 0)), driving_inputs(count)
        if grid:
            numbers, values = lift(grid, self._inputs)
            starts = np.arange(steps + 1) * numbers.shape[1]
            lifted = sparse.csr_matrix(
                (values.ravel(), numbers.ravel(), starts), (steps, grid.size)
            )
            rbfs = lifted.toarray(order='F')
        rows: list[_Row] = []
        for group in self._groups:
            terms = [
                np.hstack(
                    [self._factors * self._used[axis], rbfs * self._factors[:, [drivers[axis]]]]
                )
                for axis in group
            ]
            blocks = [_penalty(grid, drivers[axis]) if grid else np.zeros((0, 0)) for axis in group]
            penalty = block_diag(*(np.pad(block, (count, 0)) for block in blocks))
            targets, folds = self._targets[group].ravel(), np.tile(self._folds, len(group))
            regression = Regression(self._features(group, terms), targets, folds)
            found = regression.best([ridge * penalty for ridge in (_RIDGES if grid else (0.0,))])
            errors = [
                np.bincount(self._folds, each, FOLDS) / len(each)
                for each in found.errors.reshape(len(group), -1)
            ]
            rows += map(_Row, np.hsplit(found.coefficients, len(group)), errors)
        return rows

    def _assembled(self, linear: list[_Row], rows: list[_Row], grid: Grid | None) -> Fitted:
        """Keep the linear fit's gain on each driving input, so that `gains` means the same."""
        count, rolls, maps = self._inputs.shape[1], self._timeline.rolls, []
        for part in range(1 + FOLDS):
            gains = np.array([row.coefficients[part, :count] for row in rows])
            weights = np.zeros((grid.size if grid else 0, 3))
            for axis, driver in enumerate(driving_inputs(count)):
                if rows[axis] is not linear[axis]:
                    plain = linear[axis].coefficients[part, driver]
                    weights[:, axis] = rows[axis].coefficients[part, count:]
                    weights[:, axis] += gains[axis, driver] - plain
                    gains[axis, driver] = plain
            maps.append(Lifted(gains, Slip(grid, weights, gains, rolls) if grid else None, rolls))
        return Fitted(maps[0], maps[1:], np.array([row.error for row in rows]) + 1e-12)

    def run(self, low: Floats, high: Floats, densities: Sequence[int]) -> Fitted:
        """Return the simplest map over a range of inputs that predicts about as well as any.

        Each density is a number of RBFs between zero and the greatest input.
        """
        linear = self._rows(None)
        sizes = np.abs(self._targets).mean(axis=1)
        sizes[1] = sizes[0]  # drift counts as speed does
        errors = np.array([row.error for row in linear])
        best = self._assembled(linear, linear, None)
        least = 1 / sizes @ [row.fold_errors for row in linear]
        if (errors < _WORTHWHILE * sizes).all():
            return best
        for grid in (_grid(low, high, density) for density in densities):
            if grid.size > _MOST_RBFS:
                continue
            rows = self._rows(grid)
            for group in self._groups:
                saved = errors[group].sum() - sum(rows[axis].error for axis in group)
                if saved < max(
                    (1 - _CONVINCING) * errors[group].sum(), _WORTHWHILE * sizes[group[0]]
                ):
                    for axis in group:
                        rows[axis] = linear[axis]
            total = 1 / sizes @ [row.fold_errors for row in rows]
            # A finer grid guesses worse where the log has no inputs, which no fold can show.
            if (
                _is_clearly_less(total, least)
                if best.whole.slip
                else total.sum() < _CONVINCING * least.sum()
            ):
                best, least = self._assembled(linear, rows, grid), total
        return best
