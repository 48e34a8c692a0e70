import numpy as np
import pytest
from support.problems import simulated_model

from koopman_reach_safe import ReachSafeError, fit, solve
from koopman_reach_safe.learning.field.banded import fit_banded
from koopman_reach_safe.learning.field.transitions import Transitions
from koopman_reach_safe.numerics.grid import Grid


def integrator_samples(grid, count, inputs=2, duration=1e-3):
    random = np.random.default_rng(0)
    x, u = (
        random.uniform(grid.lower, grid.upper, (count, grid.ndim)),
        random.uniform(-1, 1, (count, grid.ndim)),
    )
    u[:, inputs:] = 0.5
    return Transitions(x, x + duration * u, u[:, :inputs], np.full(count, duration))


def dense_lift(grid, points, window_of):
    """Ψ (M, N) from its definition, cut off to the window around other points."""
    cells = [
        grid.difference(p[:, None], grid.all_nodes) / grid.spacing for p in (points, window_of)
    ]
    nearest = grid.all_nodes[grid.nearest(window_of)]
    inside = (
        np.abs(grid.difference(nearest[:, None], grid.all_nodes) / grid.spacing).max(axis=2) < 1.5
    )
    return np.exp(-2 * (cells[0] ** 2).sum(axis=2)) * inside


@pytest.mark.parametrize(
    ('shape', 'periodic', 'inputs'), [((8, 7), (), 2), ((6, 6), (0,), 1), ((4, 5, 4), (1,), 0)]
)
def test_the_banded_k_is_the_masked_least_squares(shape, periodic, inputs):
    grid = Grid.spanning([0.0] * len(shape), [3.0] * len(shape), shape, periodic)
    data, duration = integrator_samples(grid, 5000, inputs), 1e-3
    before, after = (dense_lift(grid, points, data.before) for points in (data.before, data.after))
    z = np.column_stack([np.ones(len(before)), data.inputs])
    expected = np.zeros((1 + inputs, grid.size, grid.size))
    for row, node in enumerate(grid.all_nodes):
        mask = np.abs(grid.difference(grid.all_nodes, node) / grid.spacing).max(axis=1) < 1.5
        regressors = (z[:, :, None] * before[:, None, mask]).reshape(len(z), -1)
        change = np.linalg.lstsq(regressors, after[:, row] - before[:, row], rcond=None)[0]
        expected[:, row, mask] = change.reshape(1 + inputs, -1)
    expected[1:] += expected[0]

    operator = fit_banded(grid, data)
    for index, change in enumerate(expected):
        error = operator.koopman(index, duration).toarray() - np.eye(grid.size) - change
        assert np.linalg.norm(error) <= 1e-9 * np.linalg.norm(change)
    assert (operator.perron_frobenius(0, duration) != operator.koopman(0, duration).T).nnz == 0


def test_k_has_the_papers_number_of_non_zeros():
    grid = Grid.spanning([-2, -2], [10, 10], [25, 25])
    assert (
        fit_banded(grid, integrator_samples(grid, 40_000)).koopman(1, 1e-3).count_nonzero() == 5329
    )


@pytest.mark.parametrize(('estimator', 'tolerance'), [('coordinates', 0.02), ('banded', 0.25)])
def test_each_estimator_finds_the_van_der_pol_field(estimator, tolerance):
    box = {'state_min': [-3, -3], 'state_max': [3, 3], 'basis_nodes': [20, 20]}
    model = simulated_model('van_der_pol', estimator=estimator, record_duration=200, **box)
    random = np.random.default_rng(1)
    x, u = random.uniform(-2.5, 2.5, (500, 2)), random.uniform(-10, 10, (500, 1))
    true = np.column_stack([x[:, 1], -x[:, 0] + x[:, 1] * (1 - x[:, 0] ** 2) + u[:, 0]])
    assert np.linalg.norm(model.velocity(x, u) - true) < tolerance * np.linalg.norm(true)


def test_a_fields_delay_is_found_through_noise():
    model = simulated_model(
        'offroad_2d', sim_delay=0.23, sim_noise=0.002, record_duration=300, basis_nodes=[6, 6]
    )
    assert model.delay == pytest.approx(0.23, abs=0.02)
    assert model.velocity([[4, 4]], [[1, -1]])[0] == pytest.approx([1, -1], abs=0.03)


def runs_of_an_integrator(keep):
    random = np.random.default_rng(0)
    u = random.uniform(-1, 1, (1500, 3, 2)).repeat(2, axis=1)
    x = random.uniform(0, 6, (1500, 1, 2)) + 0.05 * (u.cumsum(axis=1) - u)
    t = 10.0 * np.arange(1500)[:, None] + 0.05 * np.arange(6)
    chosen = keep(x[:, 0])
    return t[chosen].ravel(), x[chosen].reshape(-1, 2), u[chosen].reshape(-1, 2)


def test_a_policy_keeps_out_of_where_there_was_no_data():
    log = runs_of_an_integrator(lambda x: np.abs(x - 3).max(axis=1) > 1.2)
    model = fit(*log, system='field', basis_nodes=[16, 16])
    assert f'Coverage: {model.covered.mean():.1%}' in ' '.join(model.evidence.summary)
    assert 0.8 < model.covered.mean() < 0.97
    policy = solve(model, goal=[0.5, 0.5], robot_radius=0, resolution=0.2)
    assert policy.can_arrive(np.array([[3.0, 3.0], [5.5, 5.5]])).tolist() == [False, True]


def test_what_cannot_be_fitted_is_refused():
    t, x, u = runs_of_an_integrator(lambda x: x[:, 0] > 0)
    with pytest.raises(ReachSafeError, match='only together with another'):
        fit(t, x, u[:, [0, 0]], system='field')
    with pytest.raises(ReachSafeError, match=r'Set it to \[816, 816\]'):
        fit(t, x, u, system='field', basis_nodes=[9000, 9000])
    with pytest.raises(ReachSafeError, match='5 states'):
        fit(t, x[:, [0, 1, 0, 1, 0]], u, system='field')
    with pytest.raises(ReachSafeError, match="pass system='field'"):
        fit(t, x, u)
    with pytest.raises(ReachSafeError, match='must rise'):
        fit(t[::-1], x, u, system='field')
