"""Solving the LP, from building it to ρ."""

import math
import time
from statistics import median

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from support.problems import planner, with_box

from benchmarks.common import (
    Measured,
    header,
    measure,
    memory,
    public_map,
    row,
    scenario_model,
    timed,
    turtlebot_planner,
)
from koopman_reach_safe.simulation.fleet import sample_starts


def field_solve(model, scenario, solver, patience=math.inf):
    def work():
        deadline = time.perf_counter() + patience

        def checkpoint():
            if time.perf_counter() > deadline:
                raise TimeoutError

        try:
            return planner(model, scenario, solver=solver).solve(checkpoint=checkpoint).summary
        except TimeoutError:
            return None

    planner(model, scenario)  # compiles
    return work


def map_solve(name, resolution=0.1):
    occupancy = public_map(name)
    turtlebot_planner(name)  # compiles
    return lambda: turtlebot_planner(name, resolution=resolution).solve(occupancy).summary


def lattice_search(nodes):
    """SciPy's Dijkstra on a 6-neighbour lattice of unit edges, with 24 layers, from its middle."""
    side = round(math.sqrt(nodes / 24))
    wide, deep = (sparse.diags([1.0, 1.0], [-1, 1], (count, count)) for count in (side, 24))
    graph = sparse.kronsum(deep, sparse.kronsum(wide, wide), format='csr')
    return lambda: dijkstra(graph, indices=24 * (side + 1) * (side // 2)).max()


def hamilton_jacobi(name):
    """Grow the reach-avoid set on our grid, 2 s at a time, until it stops growing."""
    import hj_reachability as hj
    import jax.numpy as jnp

    policy = turtlebot_planner(name).solve(public_map(name))
    config, gains, nodes = policy.config, policy.model.gains, policy.grid.all_nodes

    class Unicycle(hj.ControlAndDisturbanceAffineDynamics):
        def open_loop_dynamics(self, state, time):
            return jnp.zeros(3)

        def control_jacobian(self, state, time):
            forward = gains[0, 0] * jnp.array([jnp.cos(state[2]), jnp.sin(state[2]), 0.0])
            return jnp.column_stack([forward, jnp.array([0.0, 0.0, gains[2, 1]])])

        def disturbance_jacobian(self, state, time):
            return jnp.zeros((3, 1))

    def box(low, high):
        return hj.sets.Box(jnp.array(low), jnp.array(high))

    dynamics = Unicycle('min', 'max', box(config.u_min, config.u_max), box([0.0], [0.0]))
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(
        box(policy.grid.lower, policy.grid.upper), policy.grid.shape, periodic_dims=2
    )
    unsafe = jnp.array(-policy.world.clearance(nodes).reshape(grid.shape))
    target = jnp.array((policy.distance_to_goal(nodes) - config.goal_radius).reshape(grid.shape))
    settings = hj.SolverSettings.with_accuracy(
        'low',  # its fastest
        hamiltonian_postprocessor=hj.solver.backwards_reachable_tube,
        value_postprocessor=lambda time, values: jnp.maximum(values, unsafe),
    )
    hj.step(settings, dynamics, grid, 0.0, target, -0.01, progress_bar=False).block_until_ready()

    def work():
        values, size = jnp.maximum(target, unsafe), -1
        while (grown := int((values <= 0).sum())) > size:
            size, values = (
                grown,
                hj.step(settings, dynamics, grid, 0.0, values, -2.0, progress_bar=False),
            )
        return float((np.asarray(values).ravel() <= 0)[policy.arrival > 0.5].mean())

    return work


def certified():
    """The 3D problem at 25³, certified optimal."""
    model = scenario_model('integrator_3d')
    own = measure(field_solve, model, 'integrator_3d', 'auto')
    cold = measure(field_solve, model, 'integrator_3d', 'highs', 220 * own.seconds)
    header('Sweeps, then HiGHS', 'Certified', 'Cold HiGHS', 'Ratio')
    over = '' if cold.result else 'not done after '
    row(
        own,
        own.result['certified'],
        f'{over}{cold}',
        f'{"over " * bool(over)}{cold.seconds / own.seconds:.0f}×',
    )


def depot():
    """The depot at 0.1 m and 24 headings."""
    own = measure(map_solve, 'depot', repeats=9)
    header('Method', 'Time and memory', 'Ratio', 'Note')
    row('Ours', own, '', f'{own.result["states"]:,} states')
    # In turns, as the two are close and the machine's speed drifts.
    solve, search = map_solve('depot'), lattice_search(own.result['states'])
    pairs = [(solve()['solve_s'], timed(search)[0]) for _ in range(15)]
    yardstick = measure(lattice_search, own.result['states'])
    row(
        'Dijkstra',
        yardstick,
        f'ours takes {median(a / b for a, b in pairs):.2f}× its time',
        '15 pairs',
    )
    peer = measure(hamilton_jacobi, 'depot')
    note = f'its set holds {peer.result:.0%} of ours'
    row('hj_reachability', peer, f'{peer.seconds / own.seconds:.0f}× ours', note)


def solving_again():
    """A 0.3 m box appears at random on the depot, 31 times."""
    occupancy, random, found = public_map('depot'), np.random.default_rng(0), []
    for _ in range(31):
        solver = turtlebot_planner('depot')
        x, y, _ = sample_starts(solver.solve(occupancy), 1, random, 0.3)[0]
        changed = with_box(occupancy, x - 0.15, y - 0.15, x + 0.15, y + 0.15)
        warm, cold = (each.solve(changed).summary for each in (solver, turtlebot_planner('depot')))
        found.append(
            (warm['solve_s'], cold['solve_s'], abs(warm['objective'] / cold['objective'] - 1))
        )
    warm, cold, gap = np.array(found).T
    header('Again', 'Cold', 'Median ratio', 'Objectives differ by at most')
    row(
        Measured(median(warm), memory(), None),
        f'{median(cold):.3g} s',
        f'{median(cold / warm):.1f}×',
        f'{gap.max():.0e}',
    )


def sizes():
    """Other maps, ten times the states, and four states."""
    header('Problem', 'States', 'Time and memory', 'µs a state', 'Primal, dual residual')
    model = scenario_model('double_integrator')
    for label, *job in (
        ('Sandbox', map_solve, 'sandbox'),
        ('Willow', map_solve, 'willow'),
        ('Warehouse', map_solve, 'warehouse'),
        ('Depot', map_solve, 'depot'),
        ('Depot at 0.0316 m', map_solve, 'depot', 0.0316),
        ('Double integrator, 25⁴', field_solve, model, 'double_integrator', 'auto'),
    ):
        own = measure(*job, repeats=3)
        found = own.result
        residuals = f'{found["primal_residual"]:.0e}, {found["dual_residual"]:.0e}'
        row(
            label,
            f'{found["states"]:,}',
            own,
            f'{1e6 * own.seconds / found["states"]:.2f}',
            residuals,
        )


PARTS = certified, depot, solving_again, sizes
