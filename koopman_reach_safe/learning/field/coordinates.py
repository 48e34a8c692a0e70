"""K's action on the coordinate functions: (y - x)/Δt ≈ Σⱼ ψⱼ(x)(fⱼ + gⱼu), RBFs normalised."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from koopman_reach_safe.learning.field.gram import coordinate_sums
from koopman_reach_safe.learning.field.transitions import Transitions
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.numerics.grid import Grid

# In samples: a node's curvature counts as much as this many of them.
_SMOOTHNESS = 0.05
# In samples too. It only keeps the equations regular where there is no data.
_RIDGE = 1e-6


def _curvature_penalty(grid: Grid) -> sparse.csr_matrix:
    """Sum the squared second differences along each axis, which leaves linear fields unbiased."""
    steps, neighbours = grid.neighbours(1)
    penalty = _RIDGE * sparse.identity(grid.size, format='csr')
    for unit in np.eye(grid.ndim, dtype=int):
        line = neighbours[:, [steps.tolist().index(list(side * unit)) for side in (-1, 0, 1)]]
        line = line[(line >= 0).all(axis=1)]
        entries = (np.tile([1.0, -2.0, 1.0], len(line)), line.ravel(), 3 * np.arange(len(line) + 1))
        second = sparse.csr_matrix(entries, shape=(len(line), grid.size))
        penalty = penalty + _SMOOTHNESS * (second.T @ second)
    return penalty


def fit_coordinates(grid: Grid, data: Transitions) -> Floats:
    """Return [f, g] at the nodes, (N, n, 1 + m), by sparse normal equations."""
    width = 1 + data.inputs.shape[1]
    centre, spread = data.inputs.mean(axis=0), data.inputs.std(axis=0)
    gram, right, *_ = coordinate_sums(grid, replace(data, inputs=(data.inputs - centre) / spread))

    _, neighbours = grid.neighbours(2)
    inside = neighbours >= 0
    blocks = gram[inside].reshape(-1, width, width)
    starts = np.concatenate([[0], inside.sum(axis=1).cumsum()])
    normal = sparse.bsr_matrix((blocks, neighbours[inside], starts)).tocsr()
    normal = normal + sparse.kron(_curvature_penalty(grid), sparse.identity(width), format='csr')
    jacobi = sparse.diags(1 / normal.diagonal())
    columns = [
        cg(normal, column, M=jacobi, atol=0.0, maxiter=2000)[0]
        for column in right.reshape(-1, grid.ndim).T
    ]
    fields = np.array(columns).reshape(grid.ndim, grid.size, width).transpose(1, 0, 2).copy()
    fields[:, :, 1:] /= spread
    fields[:, :, 0] -= fields[:, :, 1:] @ centre
    return fields
