"""The paper's LP as printed, with sign and sink mended, and with the Markov operator."""

from itertools import product

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from benchmarks.closed_loop import drives_from, starts_in_x0, tally
from benchmarks.common import header, row, scenario_model
from koopman_reach_safe import solve
from koopman_reach_safe.learning.field.banded import fit_banded
from koopman_reach_safe.learning.field.transitions import Transitions
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.simulation.plant import scenario_plant
from koopman_reach_safe.world.shapes import read_boxes

RUNS, SECONDS, PERIOD = 200, 40.0, 0.02


def arrivals(policy, starts, grid, density, flux):
    """Count the starts that the bare u = ρ̄/ρ brings to the target untouched."""
    config, dynamics = policy.config, scenario_plant(policy.config).dynamics
    states, count = starts, 0
    for _ in range(round(SECONDS / PERIOD)):
        numbers, values = grid.lift(states)
        mass = np.maximum((values * density[numbers]).sum(axis=1, keepdims=True), 1e-300)
        u = np.clip(
            (values[:, :, None] * flux[numbers]).sum(axis=1) / mass, config.u_min, config.u_max
        )
        states = np.column_stack(dynamics(list(states.T), list(u.T), PERIOD))
        there = policy.distance_to_goal(states) <= config.goal_radius
        count += int(there.sum())
        states = states[~there & (policy.world.clearance(states) > 0) & grid.contains(states)]
        if not len(states):
            break
    return count


def generators(config, side):
    """Fit L₀…Lₘ to 40,000 exact samples for each, as the paper has."""
    random, inputs = np.random.default_rng(0), len(config.u_max)
    grid, count = (
        Grid.spanning(config.state_min, config.state_max, [side] * 2),
        40_000 * (1 + inputs),
    )
    x, u = (
        random.uniform(grid.lower, grid.upper, (count, 2)),
        random.uniform(-1, 1, (count, inputs)),
    )
    after = np.column_stack(scenario_plant(config).dynamics(list(x.T), list(u.T), 1e-4))
    operator = fit_banded(grid, Transitions(x, after, u, np.full(count, 1e-4)))
    return grid, [operator.generator(index) for index in range(1 + inputs)]


def papers_lp(policy, grid, fields, step, everywhere, hard):
    """Solve for (ρ, w⁺, w⁻). With a `step` it is as printed; with None, it is mended."""
    config, nodes, eye = policy.config, grid.all_nodes, sparse.identity(grid.size)
    unsafe, target = (
        policy.world.clearance(nodes) <= 0,
        policy.distance_to_goal(nodes) <= config.goal_radius,
    )
    boxes = read_boxes(config.start_boxes, 2, '')
    in_x0 = np.any([((nodes >= low) & (nodes <= high)).all(axis=1) for low, high in boxes], axis=0)
    source = np.maximum(in_x0, 0.01 * everywhere) * (policy.world.clearance(nodes) > 0.3) * ~target
    controls = [(eye / step if step else 0 * eye) - field for field in fields[1:]]
    balance = sparse.hstack([-fields[0], *controls, *(-each for each in controls)], format='csr')
    rows = np.ones(grid.size, bool) if step else ~target
    inputs = sparse.identity(len(controls) * grid.size)
    limits = sparse.hstack([sparse.vstack([-most * eye for most in config.u_max]), inputs, inputs])
    cost = np.concatenate([1 + 1e3 * unsafe, np.ones(2 * inputs.shape[0])])
    upper = np.concatenate(
        [np.where(unsafe & hard, 0, np.inf), np.full(2 * inputs.shape[0], np.inf)]
    )
    found = linprog(
        *(cost, limits, np.zeros(inputs.shape[0]), balance[rows], source[rows]),
        bounds=np.column_stack([0 * cost, upper]),
        method='highs-ipm',
        options={'time_limit': 10},
    )
    if not found.success:
        return None
    forward, backward = found.x[grid.size :].reshape(2, len(controls), grid.size)
    return found.x[: grid.size], (forward - backward).T


def printed_lp():
    """Arrivals of 200. The paper's LP gets the best of its variants."""
    header('Problem', 'LP', 'Variants solved', 'Bare law', 'With guard and LQR', 'Collided')
    for scenario in ('offroad_2d', 'van_der_pol'):
        longer = 10 * load_config(scenario).record_duration
        models = {
            '`banded`': scenario_model(scenario, 'banded'),
            '`banded`, ten times the log': scenario_model(
                scenario, 'banded', record_duration=longer
            ),
            '`coordinates`': scenario_model(scenario),
        }
        policies = {name: solve(model, config=scenario, map='') for name, model in models.items()}
        policy = policies['`coordinates`']
        starts, bases = (
            starts_in_x0(policy, RUNS),
            [generators(policy.config, side) for side in (25, 40)],
        )
        for label, steps in (('As printed', (1e-3, 0.1, 10.0)), ('Sign and sink mended', (None,))):
            variants = list(product(bases, steps, (False, True), (True, False)))
            counts = [
                arrivals(policy, starts, basis[0], *solution)
                for basis, *choices in variants
                if (solution := papers_lp(policy, *basis, *choices))
            ]
            row(
                f'`{scenario}`',
                label,
                f'{len(counts)} of {len(variants)}',
                max(counts, default='none'),
                '',
                '',
            )
        for name, own in policies.items():
            bare = arrivals(own, starts, own.grid, own.density, own.flux)
            guarded = tally(drives_from(own, starts, scenario_plant(own.config)))
            row(f'`{scenario}`', f'Markov, {name}', '', bare, *guarded[:2])


PARTS = (printed_lp,)
