import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from koopman_reach_safe.lp.markov import stencils_from_velocities
from koopman_reach_safe.numerics.grid import Grid


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(1, 4), st.integers(0, 2**32), st.booleans())
def test_p_is_non_negative_conserves_mass_and_keeps_the_drift(ndim, seed, wraps):
    random = np.random.default_rng(seed)
    shape = random.integers(3, 5, ndim).tolist()
    grid = Grid.spanning([0] * ndim, random.uniform(0.1, 9, ndim), shape, [ndim - 1] * wraps)
    velocities = random.normal(size=(grid.size, 3, ndim)) * 10.0 ** random.integers(-3, 3)
    velocities *= random.random(velocities.shape) > 0.3
    duration, start, offset, weight = stencils_from_velocities(grid, velocities)

    assert (weight > 0).all()
    for node in np.flatnonzero((grid.neighbours(1)[1] >= 0).all(axis=1)):
        for action, velocity in enumerate(velocities[node]):
            entries = slice(*start[3 * node + action :][:2])
            moves = grid.difference(grid.all_nodes[node + offset[entries]], grid.all_nodes[node])
            assert abs(weight[entries].sum() - velocity.any()) < 1e-12
            assert (np.abs(moves / grid.spacing) < 1.001).all()
            np.testing.assert_allclose(
                weight[entries] @ moves, duration[node, action] * velocity, atol=1e-9
            )
