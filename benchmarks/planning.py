"""Solving the LP, from building it to ρ."""

import math
import tempfile
from functools import cache
from pathlib import Path
from statistics import median

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra
from support import robots, yards
from support.problems import TURTLEBOT, planner, with_box

from benchmarks.common import (
    Measured,
    header,
    measure,
    memory,
    public_map,
    row,
    scenario_model,
    timed,
    turtlebot,
    turtlebot_planner,
)
from benchmarks.shapes import long_robot
from koopman_reach_safe import Policy
from koopman_reach_safe.simulation.fleet import sample_starts
from koopman_reach_safe.world.occupancy import OccupancyMap


def small_car(**changes):
    return robots.scenario_robot('car_like')._replace(footprint=yards.SMALL_CAR, **changes)


ROBOTS = {
    'A disc': None,
    'A footprint, with a goal heading': lambda: long_robot(0),
    'A car': small_car,
    'A car, forward only': lambda: small_car(u_min=(0, -0.4)),
}


def field_solve(model, scenario, solver):
    planner(model, scenario)  # compiles
    return lambda: planner(model, scenario, solver=solver).solve().summary


@cache
def robot_model(name):
    return robots.learn(ROBOTS[name]())


def robot_solve(name, **parameters):
    if name == 'A disc':
        return map_solve('depot', **parameters)
    solver = planner(
        robot_model(name), footprint=ROBOTS[name]().footprint, goal=(15, 7.5, 1), **parameters
    )
    return lambda: solver.solve(public_map('depot')).summary


@cache
def graded_ground():
    """Smooth random costs from 0 to 98, with a tenth of the ground lethal."""
    heights = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(800, 800)), 12)
    heights = (heights - heights.mean()) / heights.std()
    cells = np.where(heights > 1.3, 100, np.clip(35 + 30 * heights, 0, 98)).astype(np.int8)
    cells[390:410, 390:410] = 0
    return OccupancyMap(cells, 0.25, (0.0, 0.0, 0.0))


def graded_planner():
    return planner(turtlebot(), goal=(100, 100), resolution=0.25, goal_radius=0.4, **TURTLEBOT)


def graded_solve():
    graded_planner(), graded_ground()  # compiles
    return lambda: graded_planner().solve(graded_ground()).summary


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
    own, cold = (measure(field_solve, model, 'integrator_3d', how) for how in ('auto', 'highs'))
    header('Sweeps, then HiGHS', 'Certified', 'Cold HiGHS', 'Ratio', 'The objectives differ by')
    gap = abs(own.result['objective'] / cold.result['objective'] - 1)
    row(own, own.result['certified'], cold, f'{cold.seconds / own.seconds:.0f}×', f'{gap:.0e}')


def depot():
    """The depot, with each solve timed in turns with Dijkstra's search of as many nodes."""
    header('Robot', 'States', 'Solve', 'Dijkstra', 'Ratio', 'Least and most of 15 pairs')
    for name in ROBOTS:
        solve = robot_solve(name)
        states = solve()['states']
        search = lattice_search(states)
        pairs = np.array([(solve()['solve_s'], timed(search)[0]) for _ in range(15)])
        (own, yardstick), ratios = np.median(pairs, axis=0), np.divide(*pairs.T)
        times = f'{own:.3f} s', f'{yardstick:.3f} s', f'{own / yardstick:.2f}'
        row(name, f'{states:,}', *times, f'{ratios.min():.2f}, {ratios.max():.2f}')


def reachability():
    """The disc on the depot, beside `hj_reachability`."""
    own, peer = measure(map_solve, 'depot', repeats=9), measure(hamilton_jacobi, 'depot')
    header('`hj_reachability`', 'Ratio', 'Share of our reachable set that its set holds')
    row(peer, f'{peer.seconds / own.seconds:,.0f}× ours', f'{peer.result:.0%}')


def scaling():
    """The depot at 0.1 m and at 0.0316 m, three times in turns."""
    header('Robot', 'States', 'µs a state', 'States', 'µs a state', 'Ratio')
    for name in list(ROBOTS)[:3]:
        solves = [robot_solve(name, resolution=step) for step in (0.1, 0.0316)]
        found = [[solve() for solve in solves] for _ in range(3)]
        small, large = np.median([[x['solve_s'] / x['states'] for x in pair] for pair in found], 0)
        few, many = (f'{each["states"]:,}' for each in found[0])
        row(name, few, f'{1e6 * small:.2f}', many, f'{1e6 * large:.2f}', f'{large / small:.2f}')


def graded():
    """200 m × 200 m of graded ground at 0.25 m, and its file."""
    own = measure(graded_solve, repeats=5)
    policy = graded_planner().solve(graded_ground())
    header('States', 'Time and memory', 'Saved in', 'File', 'Loaded in')
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, 'policy.npz')
        saving, loading = timed(lambda: policy.save(path))[0], timed(lambda: Policy.load(path))[0]
        size = f'{path.stat().st_size / 1e6:.1f} MB'
    row(f'{own.result["states"]:,}', own, f'{saving:.2f} s', size, f'{loading:.2f} s')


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
    """Other maps, and four states."""
    header('Problem', 'States', 'Time and memory', 'µs a state', 'Primal, dual residual')
    model = scenario_model('double_integrator')
    for label, *job in (
        ('Sandbox', map_solve, 'sandbox'),
        ('Willow', map_solve, 'willow'),
        ('Warehouse', map_solve, 'warehouse'),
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


PARTS = depot, scaling, sizes, graded, solving_again, reachability, certified
