"""Sums of products of lifted data, such as ΨₓΨₓᵀ, stored by bands.

Two RBFs that are lifted together are at most two nodes apart on each axis, so row a of such a
matrix has 5ⁿ entries, in the order of `Grid.neighbours(2)`.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from koopman_reach_safe.core.arrays import Floats, Ints
from koopman_reach_safe.core.compiled import kernel
from koopman_reach_safe.core.grid import Grid
from koopman_reach_safe.learning.transitions import Transitions

_BATCH = 2048


def band_of_pairs(ndim: int) -> Ints:
    """Return which band (3ⁿ, 3ⁿ) holds the product of two RBFs of one 3ⁿ window."""
    steps = np.array(list(product(range(3), repeat=ndim)))
    return np.asarray((steps[None] - steps[:, None] + 2) @ 5 ** np.arange(ndim)[::-1])


def batches(grid: Grid, data: Transitions) -> Iterator[Transitions]:
    """Split the samples into batches, neighbours together, so that the sums stay in the cache."""
    order = np.argsort(grid.nearest(data.before))
    for start in range(0, len(order), _BATCH):
        yield data.subset(order[start : start + _BATCH])


def regressors(inputs: Floats) -> tuple[Floats, Floats]:
    """Return z = [1, u], (M, 1 + m), and zzᵀ flattened, (M, (1 + m)²)."""
    z = np.column_stack([np.ones(len(inputs)), inputs])
    return z, (z[:, :, None] * z[:, None]).reshape(len(z), -1)


def add_products(sums: Floats, numbers: Ints, left: Floats, right: Floats, factors: Floats) -> None:
    """Add Σ leftₐ·right_b·factors to `sums` (N, 5ⁿ, c), for each pair a, b lifted together."""
    ndim = round(np.log(numbers.shape[1]) / np.log(3))
    _add_products(sums, numbers, left, right, factors, band_of_pairs(ndim).astype(np.uint32))


@kernel
def _add_products(
    sums: Floats, numbers: Ints, left: Floats, right: Floats, factors: Floats, bands: Ints
) -> None:
    for sample in range(len(numbers)):
        for a in range(len(bands)):
            row = np.uint64(numbers[sample, a])
            for column in range(factors.shape[1]):
                scale = left[sample, a] * factors[sample, column]
                for b in range(len(bands)):
                    sums[row, bands[a, b], column] += scale * right[sample, b]
