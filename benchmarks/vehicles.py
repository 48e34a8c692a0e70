"""Robots with mass, odd drivers and poor poses, each learned from its own two-minute log."""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage
from support import robots
from support.prediction import read_drive
from support.problems import planner

from benchmarks.closed_loop import connected_starts
from benchmarks.common import header, public_map, row
from koopman_reach_safe import fit
from koopman_reach_safe.control.command import DENSITY, GUARD, STRAYED
from koopman_reach_safe.lp.layout import complete_config
from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.simulation.drive import Trial
from koopman_reach_safe.simulation.evaluation import evaluate
from koopman_reach_safe.simulation.fleet import drive_all
from koopman_reach_safe.world.world import World

# In m. Beyond what the LP keeps: the clearance of a start and of a way from it, and that of a goal.
START_ROOM, GOAL_ROOM = 0.03, 0.23
COLUMNS = 'Parked', 'Collided', 'Least clearance (m)', 'Median parking', 'ρ̄/ρ alone', 'Other ends'


def random_policy(model, radius, site, random):
    """Solve for a random goal pose in the map's main region, with nothing set but the radius."""
    occupancy, config = public_map(site), complete_config(load_config(robot_radius=radius), model)
    centres = occupancy.centres(np.ones(occupancy.cells.shape, bool))
    room = World(config, 3, occupancy).clearance(centres) - config.planning_margin()
    regions = ndimage.label(room.reshape(occupancy.cells.shape) > 0.1)[0].ravel()
    in_main_region = regions == 1 + np.bincount(regions)[1:].argmax()
    goal = (*random.choice(centres[in_main_region & (room > GOAL_ROOM)]), random.uniform(-3, 3))
    return planner(model, goal=goal, robot_radius=radius).solve(occupancy)


def trials(policy, plant, count, random, **more):
    starts = connected_starts(policy, count, random, policy.config.planning_margin() + START_ROOM)
    return [Trial(start, plant, int(random.integers(2**31)), **more) for start in starts.tolist()]


def findings(drives):
    outcomes, steps = (
        Counter(done.outcome for done in drives),
        sum((done.steps for done in drives), Counter()),
    )
    parked, collided = outcomes.pop('reached', 0), outcomes.pop('collided', 0)
    return (
        f'{parked:,} of {len(drives):,}',
        collided,
        f'{min(done.least_clearance for done in drives):.3f}',
        f'{np.median([done.parking for done in drives if done.outcome == "reached"]):.1f} s',
        f'{steps[DENSITY] / (steps[DENSITY] + steps[GUARD]):.0%}',
        '; '.join(f'{count} "{why}"' for why, count in outcomes.items()) or 'none',
    )


def arrival_rate(drives):
    return np.mean([done.outcome == 'reached' for done in drives])


def _family(draw, seed, builds, sites, count):
    """Return the drives, how far `evaluate` was off for each build, and each one's tolerances."""
    drives, gaps, tolerances = [], [], []
    for number in range(builds):
        random = np.random.default_rng([seed, number])
        robot = draw(random)
        model, true, expected = robots.learn(robot, number), [], []
        for site in sites:
            policy = random_policy(model, robot.radius, site, random)
            true += drive_all(policy, trials(policy, robot.plant, count, random))
            expected += evaluate(policy, {'runs': count}).drives
        drives += true
        gaps.append(arrival_rate(expected) - arrival_rate(true))
        tolerances.append((policy.config.goal_tolerance, policy.config.heading_tolerance))
    return drives, 100 * np.array(gaps), np.array(tolerances)


def _report(name, drives, gaps, tolerances):
    widest = '{:.2f} m, {:.2f} rad'.format(*tolerances.max(axis=0))
    row(name, *findings(drives), widest, f'{gaps.mean():+.1f}, at worst {np.abs(gaps).max():.1f}')


def skid_steers():
    """MuJoCo: 20 builds, each with 50 drives on the depot and 50 on the warehouse."""
    header('Builds', *COLUMNS, 'Widest tolerances', '`evaluate` less the truth, in points')
    everything = []
    for seed, like in enumerate(('husky_like', 'jackal_like')):
        found = _family(partial(robots.skid_steer, like=like), seed, 10, ('depot', 'warehouse'), 50)
        _report(f'10 `{like}`', *found)
        everything.append(found)
    _report('All', *map(np.concatenate, zip(*everything, strict=True)))


def odd_plants():
    """Ten of each kind, with 50 drives on the depot."""
    header('Plant', *COLUMNS, 'Widest tolerances', '`evaluate` less the truth, in points')
    kinds = robots.dead_band, robots.open_loop_motors, robots.raised_turn, robots.gps
    for seed, draw in enumerate(kinds, 2):
        _report(draw.__doc__, *_family(draw, seed, 10, ('depot',), 50))


def grass():
    """The Warthog's model on the depot, against the plants of `evaluate`, as there is no other."""
    header('Goals', *COLUMNS)
    model, random, drives = fit(*read_drive('warthog_grass')), np.random.default_rng(6), []
    for seed in range(10):
        policy = random_policy(model, 0.6, 'depot', random)
        drives += evaluate(policy, {'runs': 100, 'sim_seed': 100 * seed}).drives
    row(10, *findings(drives))


def _is_fast_and_near(world, fast, near, state, speed):
    return speed > fast and world.clearance_of(state) < near


def lost_grip():
    """Friction falls from 0.8 to 0.25, once the robot is under way and near an obstacle."""
    header(
        'Robot, and its limit',
        'Falls at a clearance of (m)',
        *COLUMNS,
        'Slowed, and said why',
        'Mean time',
    )
    for name, braking in (('husky_like', 1), ('jackal_like', 1), ('jackal_like', 4)):
        robot, random = robots.scenario_robot(name), np.random.default_rng(7)
        policy = random_policy(robots.learn(robot), robot.radius, 'depot', random)
        limits = replace(policy.config, acceleration_limit=(braking, max(3, 2 * braking)))
        policy = replace(policy, config=limits)
        for near in (0.0, 0.15, 0.3, np.inf):
            falls = partial(_is_fast_and_near, policy.world, robot.u_max[0] / 4, near)
            plant = robots.slippery(robot.plant, falls)
            drives = drive_all(policy, trials(policy, plant, 40, np.random.default_rng(8)))
            warned = sum(STRAYED in done.steps for done in drives)
            where = {0: 'never', np.inf: 'any'}.get(near, near)
            seconds = np.mean([done.duration for done in drives])
            row(f'`{name}`, {braking} m/s²', where, *findings(drives), warned, f'{seconds:.0f} s')


PARTS = skid_steers, odd_plants, grass, lost_grip
