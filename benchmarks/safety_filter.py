"""What the safety filter makes of the law: its pace, its smoothness, and faults of the base."""

import time
from collections import Counter
from unittest.mock import patch

import numpy as np
from support import barn, robots, yards
from support.problems import planar_model, planner, room
from support.sighted import replanner

from benchmarks import shapes, vehicles
from benchmarks.common import header, public_map, row
from koopman_reach_safe.control.command import DENSITY, GUARD, STRAYED
from koopman_reach_safe.control.pilot import Pilot
from koopman_reach_safe.simulation.drive import REACHED, Trial
from koopman_reach_safe.simulation.fleet import drive_all, sample_starts

COLUMNS = 'Parked', 'Touched', 'Mean time', 'Turn variation', 'ρ̄/ρ alone', 'Other ends'
SEED = 27


def findings(drives):
    """The variation is the sum of the changes in the turn command, over a whole drive."""
    outcomes, steps = Counter(x.outcome for x in drives), sum((x.steps for x in drives), Counter())
    return (
        f'{outcomes[REACHED]} of {len(drives)}',
        outcomes['collided'],
        f'{np.mean([done.duration for done in drives]):.2f} s',
        f'{np.mean([np.abs(np.diff(done.trace[:, -1])).sum() for done in drives]):.1f}',
        f'{steps[DENSITY] / (steps[DENSITY] + steps[GUARD]):.0%}',
        shapes.others(drives),
    )


def _depot_drives(robot, model, goals, count, random):
    """Goals and starts are drawn by the map alone, so that every release gets the same."""
    drives = []
    for _ in range(goals):
        if robot.footprint:
            policy = shapes.site_policy(planner(model, footprint=robot.footprint), 'depot', random)
            starts = shapes.poses_with_room(policy.world, shapes.START_ROOM, count, random)
        else:
            policy = vehicles.random_policy(model, robot.radius, 'depot', random)
            starts = [trial.start for trial in vehicles.trials(policy, None, count, random)]
        drives += shapes.drives_from(policy, robot, starts, random)
    return drives


def depot():
    """The three scenarios' robots with 10 goals, and 20 skid-steer builds with one. Ten starts."""
    header('Robot', *COLUMNS)
    for number, name in enumerate(('jackal_like', 'husky_like', 'car_like')):
        robot, random = robots.scenario_robot(name), np.random.default_rng([SEED, 0, number])
        robot = robot._replace(footprint=yards.SMALL_CAR * (name == 'car_like'))
        row(f'`{name}`', *findings(_depot_drives(robot, robots.learn(robot), 10, 10, random)))
    drives = []
    for number in range(20):
        random = np.random.default_rng([SEED, 1, number])
        robot = robots.skid_steer(random, ('jackal_like', 'husky_like')[number % 2])
        drives += _depot_drives(robot, robots.learn(robot, number), 1, 10, random)
    row('20 skid-steer builds', *findings(drives))


def door():
    """`long_robot`, 0.67 m wide, through 20 passages of 1.0 m from five starts each."""
    header('Place', *COLUMNS)
    robot, random, drives = shapes.long_robot(0), np.random.default_rng([SEED, 2]), []
    solver = planner(robots.learn(robot), footprint=robot.footprint)
    for frame in (yards.random_frame(random) for _ in range(20)):
        [goal] = yards.poses_in(frame, (2.2, -2, -3), (3.5, 2, 3), 1, random)
        starts = yards.poses_in(frame, (-3.5, -2, -3), (-1.8, 2, 3), 5, random)
        policy = solver.solve(yards.passage(frame), goal=goal)
        drives += shapes.drives_from(policy, robot, starts, random)
    row('1.0 m wide, 2 m long', *findings(drives))


def weak_brakes():
    """The base brakes at 0.15 m/s², where its model stops at once. It may be as slow to set off."""
    header('Map', 'Top speed', 'Acceleration', *COLUMNS[:2], 'Said so', 'Other ends')
    for name, occupancy, goal in (
        ('Depot', public_map('depot'), (25.0, 7.0)),
        ('A room of 6 m × 4 m', room(), (5.0, 1.0)),
    ):
        for top in (0.5, 1.0):
            policy = planner(planar_model(high=(top, 1)), goal=goal).solve(occupancy)
            starts = sample_starts(policy, 20, np.random.default_rng([SEED, 3]), 0.2).tolist()
            for acceleration in (0.15, 10.0):
                plant = robots.weak_brakes(0.15, acceleration)
                trials = [Trial(x, plant, seed, traced=True) for seed, x in enumerate(starts)]
                drives = drive_all(policy, trials)
                warned = sum(STRAYED in done.steps for done in drives)
                speeds = f'{top} m/s', f'{acceleration} m/s²'
                row(name, *speeds, *findings(drives)[:2], warned, shapes.others(drives))


def step():
    """`Pilot.step` with a footprint and a lidar, in BARN's official worlds, one at a time."""
    untimed, times = Pilot.step, []

    def timed(*arguments):
        started = time.perf_counter()
        command = untimed(*arguments)
        times.append(time.perf_counter() - started)
        return command

    learner = replanner(robots.learn(barn.jackal()), **barn.SETTINGS)
    with patch.object(Pilot, 'step', timed):
        for world in barn.official_worlds():
            barn.drive(learner, barn.jackal(), world, solve_time=0.2)
    header('Steps', 'Mean', 'Median', '99th percentile')
    figures = np.mean(times), *np.percentile(times, [50, 99])
    row(f'{len(times):,}', *(f'{1e3 * each:.2f} ms' for each in figures))


PARTS = depot, door, weak_brakes, step
