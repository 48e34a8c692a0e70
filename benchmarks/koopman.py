"""Fitting the banded K, lifting included, beside other ways to fit K to the same samples."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from benchmarks.common import header, measure, row
from koopman_reach_safe.learning.field.banded import fit_banded
from koopman_reach_safe.learning.field.transitions import Transitions
from koopman_reach_safe.numerics.grid import SHARPNESS, Grid

STEP = 1e-3


def samples(system, ndim, side, count, step=STEP, inputs=0, seed=0):
    """Return a grid and the pairs for one K, as in the paper, or for all if there are inputs."""
    random = np.random.default_rng(seed)
    grid = Grid.spanning([-5.0] * ndim, [5.0] * ndim, [side] * ndim)
    x, u = random.uniform(-5, 5, (count, ndim)), random.uniform(-1, 1, (count, inputs))
    rate = u if inputs else np.eye(ndim)[0]
    if system == 'Van der Pol':
        rate = np.column_stack([x[:, 1], x[:, 1] * (1 - x[:, 0] ** 2) - x[:, 0]])
    return grid, Transitions(x, x + step * rate, u, np.full(count, step))


def sparse_lifts(grid, data):
    """Return Ψx and Ψy, (N, M)."""
    for moved in (None, data.after - data.before):
        numbers, values = grid.lift(data.before, moved)
        starts = numbers.shape[1] * np.arange(len(numbers) + 1)
        yield sparse.csc_matrix(
            (values.ravel(), numbers.ravel(), starts), (grid.size, len(numbers))
        )


def ours(*problem):
    grid, data = samples(*problem)
    fit_banded(grid, data.subset(np.arange(9)))  # compiles
    return lambda: fit_banded(grid, data)


def dense(*problem):
    grid, data = samples(*problem)

    def lift(points):
        cells = [(points[:, [axis]] - grid.axis(axis)) / grid.spacing[axis] for axis in (0, 1)]
        # Zeros for the far tails, or subnormal numbers would slow the products unfairly.
        a, b = (np.exp(-0.5 * SHARPNESS * d**2) * (np.abs(d) < 6) for d in cells)
        return (a[:, :, None] * b[:, None]).reshape(len(points), -1)

    def work():
        before = lift(data.before)
        return lift(data.after).T @ before @ np.linalg.pinv(before.T @ before, hermitian=True)

    return work


def papers_route(*problem):
    """Assemble S, vectorised where the paper goes column by column, and run CG from K = I."""
    grid, data = samples(*problem)

    def work():
        before, after = sparse_lifts(grid, data)
        gram, cross = (before @ before.T).tocsr(), (after @ before.T).tocsr()
        neighbours = grid.neighbours(1)[1]
        inside = neighbours >= 0
        rows, columns = np.nonzero(inside)[0], neighbours[inside]
        unknown = inside.cumsum().reshape(inside.shape) - 1
        node, a, b = np.nonzero(inside[:, :, None] & inside[:, None])
        entries = np.asarray(gram[neighbours[node, a], neighbours[node, b]]).ravel()
        system = sparse.csr_matrix((entries, (unknown[node, a], unknown[node, b])))
        right = np.asarray((cross - gram)[rows, columns]).ravel()
        change = cg(system, right, rtol=1e-9, maxiter=5000)[0]
        return sparse.identity(grid.size) + sparse.csr_matrix((change, (rows, columns)))

    return work


def with_pykoop(*problem):
    import pykoop

    grid, data = samples(*problem)

    def work():
        shape = (SHARPNESS / 2) ** 0.5 / grid.spacing[0]
        lifting = pykoop.RbfLiftingFn('gaussian', pykoop.DataCenters(grid.all_nodes), shape)
        lifting.fit(data.before)
        return pykoop.Edmd().fit(*map(lifting.transform, (data.before, data.after))).coef_.shape

    return work


def _relative(difference, koopman):
    size = sparse.linalg.norm if sparse.issparse(difference) else np.linalg.norm
    return size(difference) / sparse.linalg.norm(koopman - sparse.identity(koopman.shape[0]))


def first_table():
    """2D, 40,000 samples."""
    header(
        'System',
        'Bases',
        'Non-zeros',
        'Ours',
        'Dense',
        "Paper's route",
        'pykoop',
        '‖K − K_dense‖',
        'over ‖K − I‖',
        "Paper's route differs by",
    )
    for system in ('Integrator', 'Van der Pol'):
        for side in (25, 30, 40, 60):
            problem = system, 2, side, 40_000
            own, peers = (
                measure(ours, *problem, repeats=15),
                [measure(peer, *problem, repeats=3) for peer in (dense, papers_route, with_pykoop)],
            )
            koopman = own.result.koopman(0, STEP)
            difference = koopman.toarray() - peers[0].result
            row(
                *(system, f'{side}²', f'{koopman.nnz:,}', own),
                *(f'{peer} ({peer.seconds / own.seconds:.0f}×)' for peer in peers),
                f'{np.linalg.norm(difference):.2g}',
                f'{_relative(difference, koopman):.0%}',
                f'{_relative(koopman - peers[1].result, koopman):.0e}',
            )


def second_table():
    """3D integrator, 80,000 samples, with the paper's Δt for each size."""
    header(
        'Bases',
        'Non-zeros',
        'Ours, one K',
        "Paper's route",
        'Ours, K₀…K₃ jointly',
        '‖KΨx − Ψy‖²',
        '‖KΨx − Ψy‖ over ‖Ψy − Ψx‖',
    )
    for side, step in ((20, 3.2e-7), (25, 2.4e-8), (30, 4e-10)):
        problem = 'Integrator', 3, side, 80_000, step
        own, peer, joint = (
            measure(ours, *problem),
            measure(papers_route, *problem),
            measure(ours, *problem, 3, repeats=3),
        )
        koopman = own.result.koopman(0, step)
        before, after = sparse_lifts(*samples(*problem, seed=1))
        error = sparse.linalg.norm(koopman @ before - after)
        row(
            *(f'{side}³', f'{koopman.nnz:,}', own, f'{peer} ({peer.seconds / own.seconds:.0f}×)'),
            *(
                joint,
                f'{error**2:.1e}',
                f'{error / sparse.linalg.norm(after - before):.0%}',
            ),
        )


def scaling():
    """K₀…K₂ jointly at 60², with ten times the samples."""
    header('Samples', 'Time and memory', 'µs a sample')
    for count in (400_000, 4_000_000):
        own = measure(ours, 'Integrator', 2, 60, count, STEP, 2, repeats=3)
        row(f'{count:,}', own, f'{1e6 * own.seconds / count:.2f}')


PARTS = first_table, second_table, scaling
