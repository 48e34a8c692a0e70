"""Husky-like robots on terrain in MuJoCo, beside the same robots on a flat map of its slope."""

import math
import statistics
import tempfile
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from support import robots, terrains

from benchmarks.common import header, public_map, row, turtlebot_planner
from benchmarks.shapes import others
from koopman_reach_safe import fit
from koopman_reach_safe.control.command import DENSITY, GUARD
from koopman_reach_safe.lp.layout import complete_config
from koopman_reach_safe.lp.planner import Planner
from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.policy.policy import LEAST_ARRIVAL
from koopman_reach_safe.simulation.drive import COLLIDED, DETOUR, LEANED, REACHED
from koopman_reach_safe.simulation.fleet import sample_starts
from koopman_reach_safe.simulation.plant import scenario_plant
from koopman_reach_safe.world.elevation_file import load_terrain

PLANS = 'The terrain', 'A slope map, lethal at `max_roll`', 'A slope map, lethal at `max_pitch`'
COLUMNS = (
    'Called reachable',
    'Arrived',
    'Past a limit',
    'By over 3°',
    'Grounded or hit',
    'Worst roll',
    'Worst pitch',
    'ρ̄/ρ alone',
    'Off ρ̄/ρ',
    'Other ends',
)
MARS_BUILDS, MARS_STARTS, MARS_FLAT_STARTS = 20, 50, 5


def findings(tried, limits):
    drives = [done for done in tried if done]
    called = f'{len(drives):,} of {len(tried):,}'
    if not drives:
        return called, *[''] * (len(COLUMNS) - 1)
    outcomes = Counter(done.outcome for done in drives)
    steps = sum((done.steps for done in drives), Counter())
    excess = np.subtract([done.lean for done in drives], limits)
    return (
        called,
        outcomes[REACHED],
        *(np.count_nonzero((excess > math.radians(angle)).any(axis=1)) for angle in (0, 3)),
        outcomes[COLLIDED],
        *(f'{angle:.1f}°' for angle in np.degrees([done.lean for done in drives]).max(axis=0)),
        *(f'{steps[mode] / (steps[DENSITY] + steps[GUARD]):.0%}' for mode in (DENSITY, DETOUR)),
        others([done for done in drives if done.outcome not in (LEANED, COLLIDED)]),
    )


def learned(build, number):
    """Every other robot has only seen a plane."""
    return terrains.learn_on(terrains.hills() if number % 2 else None, build, number)


def as_a_file_has_it(terrain, bits):
    with tempfile.TemporaryDirectory() as folder:
        return load_terrain(terrains.write_elevation(Path(folder, 'bank.yaml'), terrain, bits))


def bank():
    """Ten builds cross four banks each, from five starts. Half the files have 8 bits."""
    header('Planned on', *COLUMNS)
    tried, limits = defaultdict(list), terrains.BANK_LIMITS
    for number in range(10):
        random = np.random.default_rng([121, number])
        build = terrains.husky(random)
        model = learned(build, number)
        for bits in (8, 16, 8, 16):
            angle = random.uniform(0, math.tau)
            true, (starts, goal) = terrains.bank(angle), terrains.across_bank(angle, 5, random)
            terrain, plant = as_a_file_has_it(true, bits), terrains.plant_on(true, build)
            policy = terrains.solve_on(terrain, model, goal, **limits)
            flat = [terrains.solve_flat(terrain, each, model, goal) for each in limits.values()]
            for name, each in zip(PLANS, (policy, *flat), strict=True):
                tried[name] += terrains.drives_on(each, plant, starts, policy.world)
    for name in PLANS:
        row(name, *findings(tried[name], list(limits.values())))


def reachable_area(policy):
    """Return the m² from which some heading leads to the goal."""
    if not policy:
        return 0.0
    best = policy.arrival.reshape(policy.grid.shape).max(axis=2)
    return np.count_nonzero(best >= LEAST_ARRIVAL) * policy.config.resolution**2


def mars_policy(model, random):
    """Solve for a random goal on gentle ground, that most of the yard leads to."""
    terrain = terrains.marsyard()
    gentle = terrains.slope_map(terrain, math.radians(10))
    world = terrains.terrain_world(terrain)
    while True:
        goal = tuple(random.uniform(3, 47, 2).tolist())
        rows, columns, _ = gentle.locate(np.array([goal]))
        if gentle.cells[rows, columns] < 100 and world.room_at(goal) > 0.9:
            policy = terrains.solve_on(terrain, model, goal, resolution=0.2)
            if policy.summary['coverage'] > 0.5:
                return policy


def mars_build(number):
    """Return the reachable area and the drives of each of `PLANS`, for one robot and goal."""
    random = np.random.default_rng([125, number])
    friction = np.linspace(0.5, 0.9, MARS_BUILDS)[number]
    build = replace(terrains.husky(random), friction=float(friction))
    model, plant = learned(build, number), terrains.plant_on(terrains.marsyard(True), build)
    policy = mars_policy(model, random)
    starts = sample_starts(policy, MARS_STARTS, random, 0.0)
    found = [(reachable_area(policy), terrains.drives_on(policy, plant, starts))]
    # A slope map knows no step limit, so only the physics judges its steps.
    judge = terrains.terrain_world(terrains.marsyard(), max_step=10.0)
    for steepest in policy.config.lean_limits:
        flat = terrains.solve_flat(
            terrains.marsyard(), steepest, model, policy.config.goal, resolution=0.2
        )
        drives = terrains.drives_on(flat, plant, starts[:MARS_FLAT_STARTS], judge)
        found.append((reachable_area(flat), drives))
    return found


def _arrived(done):
    return bool(done) and done.outcome == REACHED


def mars_yard():
    """Twenty builds, each with a goal and 50 starts. A slope map gets the first five of those."""
    header('Planned on', 'Reachable area', 'Mean time', 'On the terrain, from the same', *COLUMNS)
    limits = terrains.terrain_world(terrains.marsyard()).ground.limits[:2]
    builds = [mars_build(number) for number in range(MARS_BUILDS)]
    for plan, name in enumerate(PLANS):
        pairs = [
            (done.duration, ours.duration)
            for build in builds
            for done, ours in zip(build[plan][1], build[0][1], strict=False)
            if _arrived(done) and _arrived(ours)
        ]
        row(
            name,
            f'{np.median([build[plan][0] for build in builds]):,.0f} m²',
            *(f'{seconds:.0f} s' for seconds in np.mean(pairs, axis=0)),
            *findings([done for build in builds for done in build[plan][1]], limits),
        )


def other_robots():
    """Each scenario's robot learns on a plane, and drives from 30 starts onto the rover's mesa."""
    header('Robot', *COLUMNS)
    scene = load_config('rover')
    terrain, limits = load_terrain(scene.elevation), scene.lean_limits
    for name in ('jackal_like', 'car_like'):
        own = {'elevation': scene.elevation, 'max_roll': limits[0], 'max_pitch': limits[1]}
        config = load_config(name, goal=scene.goal, resolution=0.2, **own)
        model = robots.learn(robots.scenario_robot(name))
        policy = Planner(model, complete_config(config, model)).solve(terrain=terrain)
        starts = sample_starts(policy, 30, np.random.default_rng(26), 0.0)
        drives = terrains.drives_on(policy, scenario_plant(config, terrain), starts)
        row(f'`{name}`', *findings(drives, limits))


def slip():
    """Six builds in each row. Each learns from one log, and predicts another for 2 s at a time."""
    header('Ground', 'Friction', 'Without gravity (mm)', 'With (mm)', 'Share', 'Worst share')
    for name, terrain, friction in (
        ('Slopes of up to 20°', terrains.hills(), (0.4, 0.5)),
        ('Slopes of up to 20°', terrains.hills(), (0.5, 0.9)),
        ('A plane', None, (0.4, 0.9)),
    ):
        errors = []
        for number in range(6):
            build = terrains.husky(np.random.default_rng([23, number]), friction)
            *log, attitudes = terrains.log_on(terrain, build, number)
            held_out = terrains.log_on(terrain, build, 100 + number)
            models = fit(*log), fit(*log, attitudes=attitudes)
            errors.append([1000 * terrains.error_on(model, held_out) for model in models])
        without, with_it = np.transpose(errors)
        shares = with_it.sum() / without.sum(), (with_it / without).max()
        means = f'{without.mean():.0f}', f'{with_it.mean():.0f}'
        row(name, '{} to {}'.format(*friction), *means, *(f'{share:.2f}' for share in shares))


def speed():
    """Cold solves of the Mars yard at 0.2 m, in turns with the depot's disc for scale."""
    header('States', 'Median of seven', 'Least', 'The depot, for a disc')
    model = learned(terrains.husky(np.random.default_rng(24)), 1)
    seconds, disc = [], []
    for _ in range(7):
        terrain = replace(terrains.marsyard())  # with nothing cached
        policy = terrains.solve_on(terrain, model, terrains.MARS_GOAL, resolution=0.2)
        seconds.append(policy.summary['solve_s'])
        disc.append(turtlebot_planner('depot').solve(public_map('depot')).summary['solve_s'])
    times = statistics.median(seconds), min(seconds), statistics.median(disc)
    row(f'{policy.summary["states"]:,}', *(f'{each:.2f} s' for each in times))


PARTS = bank, mars_yard, other_robots, slip, speed
