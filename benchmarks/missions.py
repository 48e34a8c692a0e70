"""Routes, rows and the rules of a site, for the three MuJoCo robots."""

from collections import Counter
from functools import cache

import numpy as np
from support import missions, robots
from support.missions import NAMES
from support.problems import planner

from benchmarks.common import header, on_both_cores, public_map, row
from benchmarks.pure_pursuit import pursue
from koopman_reach_safe import ReachSafeError
from koopman_reach_safe.simulation.drive import REACHED, Trial, drive
from koopman_reach_safe.simulation.rules import passes
from koopman_reach_safe.simulation.vehicles import CARS

SEED = 29
# In m. Poses have this much room round a disc that covers the robot.
ROOM = 0.25
REACH = {'jackal_like': 0.3, 'husky_like': 0.6, 'car_like': 0.44}
# So many of each robot's routes are driven as single goals too.
SINGLES = 15
# In m: the spacing of rows, and the radius of their turns or None for square corners.
ROWS = {
    'skid': ((0.6, None), (1.0, None), (1.0, 0.5), (2.0, 0.8)),
    'car': ((2.0, 1.0), (3.0, 1.0), (3.0, 1.5)),
}


@cache
def learned(name, seed=0):
    robot, size = missions.robot_of(name)
    return robot, robots.learn(robot, seed), size


@cache
def _solver(name):
    _, model, size = learned(name)
    return planner(model, **size)


def one_route(job):
    name, number = job
    (robot, model, _), depot = learned(name), public_map('depot')
    random = np.random.default_rng([SEED, NAMES.index(name), number])
    start, *poses = missions.open_poses(depot, REACH[name] + ROOM, 11, random)
    policy = missions.solve_whole(_solver(name), depot, missions.route_through(poses))
    done = drive(policy, Trial(start, robot.plant, number, traced=True))
    passed = passes(policy, done.trace[:, 1:3])
    on_the_way = done.trace[policy.distance_to_goal(done.trace[:, 1:4]) > 1.0, 0]
    halts = [x for x in missions.halts(done.trace, model.pivot) if x < on_the_way[-1]]
    singly = 0.0
    for pose in poses * (number < SINGLES):
        leg = drive(_solver(name).solve(depot, goal=tuple(pose)), Trial(start, robot.plant, number))
        start, singly = leg.end, singly + leg.duration
    return done.outcome, len(poses) - 1 - len(passed), halts, done.duration, singly


def routes():
    """100 routes of ten random poses on the depot, and the first 15 as single goals too."""
    header(
        'Robot',
        'Parked',
        'Touched',
        'Poses skipped',
        'Halts',
        'As a route',
        'As single goals',
        'Saved',
        'Least saved',
    )
    for name in NAMES:
        _solver(name)
        outcomes, skipped, halts, times, singly = zip(
            *on_both_cores(one_route, [(name, k) for k in range(100)]), strict=True
        )
        counts, pairs = Counter(outcomes), np.array([times, singly])[:, :SINGLES]
        route, single = pairs.mean(axis=1)
        saved = f'{1 - route / single:.0%}', f'{1 - (pairs[0] / pairs[1]).max():.0%}'
        row(
            f'`{name}`',
            f'{counts[REACHED]} of 100',
            counts['collided'],
            sum(skipped),
            sum(map(len, halts)),
            f'{route:.0f} s',
            f'{single:.0f} s',
            *saved,
        )


def one_field(job):
    name, spacing, radius, seed = job
    (robot, model, size), poses = learned(name, seed), missions.rows(spacing, radius=radius)
    floor = {'state_min': [-4, -3], 'state_max': [12, 3 * spacing + 3]}
    ours, modes = missions.follow(planner(model, **size, **floor), robot.plant, poses, seed=seed)
    if modes[-1] != 'arrived':
        raise RuntimeError(f'{job} ended with {modes[-3:]}')
    theirs = pursue(robot, poses, CARS[name].wheelbase if name in CARS else None, seed)
    return [(missions.errors_across(poses, each[:, 1:3]), each[-1, 0]) for each in (ours, theirs)]


def rows():
    """Four rows of 8 m, by three models of each robot. Errors: 95th percentile, and worst."""
    header('Robot', 'Spacing', 'Turns', 'Error', 'Time', 'Pure pursuit: error', 'Time')
    for name in NAMES:
        for spacing, radius in ROWS['car' if name in CARS else 'skid']:
            results, cells = (
                on_both_cores(one_field, [(name, spacing, radius, k) for k in range(3)]),
                [],
            )
            for runs in zip(*results, strict=True):
                errors = 100 * np.concatenate([each for each, _ in runs])
                cells += [
                    f'{np.percentile(errors, 95):.1f} cm, {errors.max():.1f} cm',
                    f'{np.mean([x for _, x in runs]):.0f} s',
                ]
            row(f'`{name}`', f'{spacing} m', f'radius {radius} m' if radius else 'square', *cells)


def one_site(job, starts=10):
    name, number = job
    (robot, model, size), depot = learned(name), public_map('depot')
    random = np.random.default_rng([SEED, 4, NAMES.index(name), number])
    while True:
        lanes, mask = (
            missions.random_lanes(depot, 5, random),
            missions.random_zones(depot, 6, random),
        )
        goal, *poses = missions.open_poses(depot, REACH[name] + ROOM, 10 * starts, random)
        try:
            policy = planner(model, goal=goal, one_way_lanes=lanes, **size).solve(
                depot, speed_mask=mask
            )
        except ReachSafeError:
            continue
        if len(poses := np.array(poses)[policy.can_arrive(poses)].tolist()) >= starts:
            break
    found = []
    for start in poses[:starts]:
        done = drive(policy, Trial(start, robot.plant, number, traced=True))
        against = missions.furthest_against(lanes, done.trace[:, 1:3])
        found.append(
            (
                done.outcome,
                against,
                missions.greatest_excess(mask, policy.config.top_speed, done.trace),
            )
        )
    return found


def rules():
    """51 depots, each with seven random lanes, six slow zones and ten starts."""
    header(
        'Robot', 'Parked', 'Touched', 'Furthest back in a lane', 'Fastest in a zone', 'Other ends'
    )
    for name in NAMES:
        _solver(name)
        sites = on_both_cores(one_site, [(name, k) for k in range(17)])
        outcomes, against, excess = zip(*(each for site in sites for each in site), strict=True)
        counts = Counter(outcomes)
        parked, touched = counts.pop(REACHED, 0), counts.pop('collided', 0)
        others = '; '.join(f'{count} "{why}"' for why, count in counts.items()) or 'none'
        row(
            f'`{name}`',
            f'{parked} of {len(outcomes)}',
            touched,
            f'{max(against):.2f} m',
            f'{1 + max(excess):.1%} of its limit',
            others,
        )


PARTS = routes, rows, rules
