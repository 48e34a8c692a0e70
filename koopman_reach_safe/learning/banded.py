"""The paper's sparse Koopman matrices K₀…Kₘ, fitted jointly from arbitrary inputs.

With z = [1, u], one least-squares problem (Ψ(y) - Ψ(x))/Δt ≈ Σᵢ zᵢ Lᵢ Ψ(x) serves all inputs, each
Lᵢ confined to the 3ⁿ neighbours of a node. The paper's system S v = b is block diagonal, a block
for each row of K, so the blocks are solved one by one and S is never assembled.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from koopman_reach_safe.core.arrays import Floats, Ints
from koopman_reach_safe.core.compiled import kernel
from koopman_reach_safe.core.grid import SHARPNESS, Grid
from koopman_reach_safe.learning.gram import add_products, band_of_pairs, batches, regressors
from koopman_reach_safe.learning.transitions import Transitions

# An unknown that others explain to within this share of its own norm is left at zero.
_DEPENDENT = 1e-11


@dataclass(frozen=True, eq=False)
class BandedKoopman:
    """The generators L₀…Lₘ of the drift and the input fields.

    Attributes:
        grid: The RBFs Ψ.
        bands: Lᵢ[k, j] at [k, place of j among k's neighbours, i], (N, 3ⁿ, 1 + m).
    """

    grid: Grid
    bands: Floats

    def generator(self, index: int) -> sparse.csr_matrix:
        """Return Lᵢ (N, N).

        For nearly orthogonal RBFs Pᵀ ≈ K, so on the coefficients of a density this is also the
        Perron-Frobenius generator: (P₀ᵀ - I)/Δt for the drift, and (Pᵢ - P₀)ᵀ/Δt for an input.
        """
        _, neighbours = self.grid.neighbours(1)
        rows, places = np.nonzero(neighbours >= 0)
        entries = (self.bands[rows, places, index], (rows, neighbours[rows, places]))
        return sparse.csr_matrix(entries, shape=(self.grid.size, self.grid.size))

    def koopman(self, index: int, duration: float) -> sparse.csr_matrix:
        """Return K₀ = I + Δt·L₀, or Kᵢ = K₀ + Δt·Lᵢ for the one-hot input i, as (N, N)."""
        drift = sparse.identity(self.grid.size, format='csr') + duration * self.generator(0)
        return drift + duration * self.generator(index) if index else drift

    def perron_frobenius(self, index: int, duration: float) -> sparse.csr_matrix:
        """Return the least-squares Pᵢ ≈ Kᵢᵀ. It has negative entries, unlike the Markov one."""
        return self.koopman(index, duration).T.tocsr()

    def first_moments(self) -> Floats:
        """Return [f, g] (N, n, 1 + m): Σₖ (cₖ - cⱼ) L[k, j], over the gain of the basis."""
        steps, neighbours = self.grid.neighbours(1)
        moments = np.zeros((self.grid.size, self.grid.ndim, self.bands.shape[2]))
        for place, step in enumerate(steps):
            rows = np.flatnonzero(neighbours[:, place] >= 0)
            towards_row = -step * np.array(self.grid.spacing)
            moments[neighbours[rows, place]] += towards_row[:, None] * self.bands[rows, place, None]
        return moments / (SHARPNESS * math.exp(-SHARPNESS / 4) / (1 - math.exp(-SHARPNESS)))


def fit_banded(grid: Grid, data: Transitions) -> BandedKoopman:
    """Fit the generators to samples that each move less than a cell."""
    width = 1 + data.inputs.shape[1]
    gram = np.zeros((grid.size, 5**grid.ndim, width * width))
    cross = np.zeros((grid.size, 5**grid.ndim, width))
    for batch in batches(grid, data):
        # y is lifted on x's window. On its own, the cut-off tails would pass for motion.
        numbers, lifted = grid.lift(batch.before)
        _, moved = grid.lift(batch.before, batch.after - batch.before)
        z, outer = regressors(batch.inputs)
        add_products(gram, numbers, lifted, lifted, outer)
        add_products(cross, numbers, moved - lifted, lifted, z / batch.durations[:, None])
    bands = np.zeros((grid.size, 3**grid.ndim, width))
    _solve_rows(gram, cross, grid.neighbours(1)[1], band_of_pairs(grid.ndim), bands)
    return BandedKoopman(grid, bands)


@kernel
def _solve_rows(gram: Floats, cross: Floats, neighbours: Ints, pairs: Ints, bands: Floats) -> None:
    window, width = bands.shape[1:]
    size = window * width
    # The right-hand side is the last row, so that factorising also substitutes forward.
    block = np.empty((size + 1, size))
    solution = np.empty(size)
    for row in range(len(bands)):
        block[:] = 0.0
        for a in range(window):
            if neighbours[row, a] < 0:
                continue
            for p in range(width):
                block[size, a * width + p] = cross[row, pairs[window // 2, a], p]
                for b in range(a + 1):
                    for q in range(width):
                        entry = gram[neighbours[row, a], pairs[a, b], p * width + q]
                        block[a * width + p, b * width + q] = entry
        _cholesky_solve(block, solution)
        for unknown in range(size):
            bands[row, unknown // width, unknown % width] = solution[unknown]


@kernel
def _cholesky_solve(block: Floats, solution: Floats) -> None:
    size = len(solution)
    for j in range(size):
        pivot = block[j, j]
        for k in range(j):
            pivot -= block[j, k] * block[j, k]
        inverse = 1.0 / math.sqrt(pivot) if pivot > _DEPENDENT * block[j, j] else 0.0
        block[j, j] = inverse
        for i in range(j + 1, size + 1):
            total = block[i, j]
            for k in range(j):
                total -= block[i, k] * block[j, k]
            block[i, j] = total * inverse
    for j in range(size - 1, -1, -1):
        solution[j] = block[size, j] * block[j, j]
        for k in range(j):
            block[size, k] -= solution[j] * block[j, k]
