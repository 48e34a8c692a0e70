"""Ridge regression by least absolute error, with the ridge that held-out error chooses."""

from typing import NamedTuple

import numpy as np

from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints

# In s. Blocks of the log, each with several commands, are held out in turn, in this many folds.
BLOCK, FOLDS = 8.0, 5
_REWEIGHTINGS = 4


def fold_of(times: Floats) -> Ints:
    """Return with which part of the log each time is held out."""
    return np.asarray(times // BLOCK % FOLDS, dtype=np.int64)


class Solution(NamedTuple):
    """The coefficients (1 + folds, p) of all rows and without each fold; held-out errors (k,)."""

    coefficients: Floats
    errors: Floats


class Regression:
    """Explains targets (k,) by features (k, p), each row of which belongs to a fold."""

    def __init__(self, features: Floats, targets: Floats, folds: Ints) -> None:
        self._features, self._targets = features, targets
        self._parts: list[Bools] = [folds == fold for fold in range(FOLDS)]

    @staticmethod
    def _ridge(penalty: Floats, gram: Floats) -> Floats:
        """Scale a penalty to what the data say of the average feature that it is on."""
        penalised = np.diag(penalty) > 0
        known = np.diag(gram) @ penalised / max(int(penalised.sum()), 1)
        return np.asarray(known * penalty + 1e-9 * (np.trace(gram) + 1e-9) * np.eye(len(gram)))

    def _weights(self, penalty: Floats) -> Floats:
        """Weigh each row by the inverse of its error."""
        weights, floor = np.ones(len(self._targets)), 0.01 * np.std(self._targets) + 1e-9
        for _ in range(_REWEIGHTINGS):
            weighted = self._features.T * weights
            gram = weighted @ self._features
            found = np.linalg.solve(gram + self._ridge(penalty, gram), weighted @ self._targets)
            errors = np.abs(self._targets - self._features @ found)
            weights = 1 / np.maximum(errors, max(floor, 0.5 * np.median(errors)))
        return weights

    def best(self, penalties: list[Floats]) -> Solution:
        """Return the fit under the penalty (p, p) that predicts the held-out rows best."""
        weights = self._weights(penalties[len(penalties) // 2])
        parts = [(self._features[part], weights[part], self._targets[part]) for part in self._parts]
        grams = np.array([(x.T * w) @ x for x, w, _ in parts])
        sums = np.array([(x.T * w) @ y for x, w, y in parts])
        grams, sums = (np.concatenate([[a.sum(axis=0)], a.sum(axis=0) - a]) for a in (grams, sums))
        solutions = []
        for penalty in penalties:
            found = np.linalg.solve(grams + self._ridge(penalty, grams[0]), sums[..., None])[..., 0]
            errors = np.empty(len(weights))
            for part, (x, _, y), without in zip(self._parts, parts, found[1:], strict=True):
                errors[part] = np.abs(y - x @ without)
            solutions.append(Solution(found, errors))
        return min(solutions, key=lambda solution: solution.errors.sum())
