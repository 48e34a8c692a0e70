"""The paper's sparse Koopman matrices K₀…Kₘ, fitted jointly from arbitrary inputs.

With z = [1, u], one least-squares problem (Ψ(y) - Ψ(x))/Δt ≈ Σᵢ zᵢ Lᵢ Ψ(x) serves all inputs, each
Lᵢ confined to the 3ⁿ neighbours of a node. The paper's system S v = b is block diagonal, a block
for each row of K, so the blocks are solved one by one and S is never assembled.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from koopman_reach_safe.learning.field.gram import Sums, koopman_sums
from koopman_reach_safe.learning.field.transitions import Transitions
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.numerics.compiled import kernel, on_both_cores
from koopman_reach_safe.numerics.grid import SHARPNESS, Grid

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
    bands = np.zeros((grid.size, 3**grid.ndim, 1 + data.inputs.shape[1]))
    solve = partial(_solve_rows, koopman_sums(grid, data), bands)
    on_both_cores(partial(solve, 0, grid.size // 2), partial(solve, grid.size // 2, grid.size))
    return BandedKoopman(grid, bands)


@kernel
def _solve_rows(sums: Sums, bands: Floats, first: int, end: int) -> None:
    gram, right, neighbours, pairs = sums
    window, width = bands.shape[1:]
    size = window * width
    # The right-hand side is the last row, so that factorising also substitutes forward. Three more
    # let rows be taken four at a time.
    block = np.zeros((size + 4, size))
    for row in range(first, end):
        for a in range(window):
            source, inside = np.uint64(max(neighbours[row, a], 0)), neighbours[row, a] >= 0
            for p in range(width):
                line = np.uint64(a * width + p)
                block[size, line] = right[row, p, a]
                for b in range(a + 1):
                    band = np.uint64(pairs[a, b])
                    for q in range(width):
                        entry = gram[source, band, np.uint64(p * width + q)]
                        block[line, np.uint64(b * width + q)] = entry * inside
        _cholesky_solve(block, bands[row].reshape(size))


@kernel
def _cholesky_solve(block: Floats, solution: Floats) -> None:
    size = len(solution)
    for j in range(size):
        pivot = block[j, j]
        for k in range(j):
            pivot -= block[j, k] * block[j, k]
        inverse = 1.0 / math.sqrt(pivot) if pivot > _DEPENDENT * block[j, j] else 0.0
        block[j, j] = inverse
        for i in range(j + 1, size + 1, 4):
            w, x, y, z = np.uint64(i), np.uint64(i + 1), np.uint64(i + 2), np.uint64(i + 3)
            a, b, c, d = block[w, j], block[x, j], block[y, j], block[z, j]
            for k in range(j):
                factor = block[j, k]
                a, b = a - block[w, k] * factor, b - block[x, k] * factor
                c, d = c - block[y, k] * factor, d - block[z, k] * factor
            block[w, j], block[x, j] = a * inverse, b * inverse
            block[y, j], block[z, j] = c * inverse, d * inverse
    for j in range(size - 1, -1, -1):
        solution[j] = block[size, j] * block[j, j]
        for k in range(j):
            block[size, k] -= solution[j] * block[j, k]
