"""Footprints and cars in MuJoCo, each learned from its own two-minute log."""

import math
import time
from collections import Counter

import numpy as np
from scipy import ndimage
from support import robots, yards
from support.prediction import car_errors
from support.problems import planner

from benchmarks.common import header, public_map, row
from koopman_reach_safe import Controller
from koopman_reach_safe.control.command import DENSITY, GUARD
from koopman_reach_safe.errors.stops import UNREACHABLE
from koopman_reach_safe.simulation.drive import DETOUR, REACHED, Trial
from koopman_reach_safe.simulation.fleet import drive_all, sample_starts
from koopman_reach_safe.simulation.plant import Plant
from koopman_reach_safe.world.world import World

COLUMNS = 'Parked', 'Touched', 'Least clearance (m)', 'Mean time', 'ρ̄/ρ alone', 'Off ρ̄/ρ'
# In m. The clearance of a start, and that of a goal.
START_ROOM, GOAL_ROOM = 0.1, 0.2
# A way counts if its bends are so many times the car's least radius, and it keeps so many m clear.
# The second pair is for a way that is only just there.
IN_HAND, BARELY = (1.15, 0.08), (1.0, 0.035)


def drives_from(policy, robot, starts, random):
    seeds = random.integers(2**31, size=len(starts)).tolist()
    runs = zip(np.array(starts).tolist(), seeds, strict=True)
    return drive_all(policy, [Trial(start, robot.plant, seed, traced=True) for start, seed in runs])


def findings(drives):
    outcomes = Counter(done.outcome for done in drives)
    steps = sum((done.steps for done in drives), Counter())
    return (
        f'{outcomes[REACHED]:,} of {len(drives):,}',
        outcomes['collided'],
        f'{min(done.least_clearance for done in drives):.3f}',
        f'{np.mean([done.duration for done in drives]):.0f} s',
        *(f'{steps[mode] / (steps[DENSITY] + steps[GUARD]):.0%}' for mode in (DENSITY, DETOUR)),
    )


def others(drives):
    outcomes = Counter(done.outcome for done in drives if done.outcome != REACHED)
    return '; '.join(f'{count} "{why}"' for why, count in outcomes.items()) or 'none'


def long_robot(number):
    """Return the scenario's robot, and after it builds around it, all of 1.0 × 0.67 m."""
    if not number:
        return robots.scenario_robot('husky_like')._replace(footprint=yards.LONG)
    robot = robots.skid_steer(np.random.default_rng([11, number]), 'husky_like')
    return robot._replace(footprint=yards.LONG, u_min=(-robot.u_max[0] / 2, robot.u_min[1]))


def tight_places():
    """Five builds. Each passage or dead end has an angle of its own, and five random starts."""
    header('Place', *COLUMNS, 'Least clearance by Shapely (m)', 'Most turn inside', 'Other ends')
    random, through, out, exact, turns = np.random.default_rng(112), [], [], [], []
    for robot in map(long_robot, range(5)):
        solver = planner(robots.learn(robot), footprint=robot.footprint)
        for frame in (yards.random_frame(random) for _ in range(8)):
            [goal] = yards.poses_in(frame, (2.2, -2, -3), (3.5, 2, 3), 1, random)
            policy = solver.solve(yards.passage(frame), goal=goal)
            starts = yards.poses_in(frame, (-3.5, -2, -3), (-1.8, 2, 3), 5, random)
            through += (drives := drives_from(policy, robot, starts, random))
            poses = np.vstack([done.trace[:, 1:4] for done in drives])
            exact.append(yards.exact_clearance(policy.world.map, policy.world.outline, poses))
        for width in (1.0, 1.2):
            frame = yards.random_frame(random)
            [goal] = yards.poses_in(frame, (-3.5, -2, -3), (-1.5, 2, 3), 1, random)
            policy = solver.solve(yards.dead_end(frame, width), goal=goal)
            starts = yards.poses_in(frame, (1.5, -0.04, -0.04), (2.3, 0.04, 0.04), 5, random)
            out += (drives := drives_from(policy, robot, starts, random))
            turns += [yards.turn_within(frame, done.trace[:, 1:4]) for done in drives]
    row('Through 1.0 m, 2 m long', *findings(through), f'{min(exact):.3f}', '', others(through))
    row('Out of 1.0 and 1.2 m', *findings(out), '', f'{max(turns):.2f} rad', others(out))


def poses_with_room(world, room, count, random):
    """Draw poses from the map's main region, by the map alone."""
    occupancy, widest = world.map, world.outline.discs[:, 2].max()
    distance = ndimage.distance_transform_edt(~occupancy.lethal('unsafe')) * occupancy.resolution
    regions = ndimage.label(distance > widest + START_ROOM + occupancy.resolution / 2)[0]
    places = occupancy.centres(regions == 1 + np.bincount(regions.ravel())[1:].argmax())
    poses = np.column_stack([random.choice(places, 20 * count), random.uniform(-3, 3, 20 * count)])
    return poses[world.clearance(poses) > room][:count]


def site_policy(solver, site, random):
    """Solve for a random goal that most of the map leads to."""
    occupancy = public_map(site)
    world = World(solver.config, 3, occupancy)
    while True:
        [goal] = poses_with_room(world, GOAL_ROOM, 1, random).tolist()
        policy = solver.solve(occupancy, goal=tuple(goal))
        if policy.summary['coverage'] > 0.5:
            return policy


def lacks_a_way(policy, robot, done, drives, in_hand=IN_HAND):
    """Tell whether a drive failed from a start that an independent search finds no way from."""
    if done.outcome == REACHED:
        return False
    known = np.vstack([each.trace[:, 1:4] for each in drives if each.outcome == REACHED])
    gears = (1, -1) if robot.u_min[0] else (1,)
    car = in_hand[0] * robot.least_radius, robot.pose_ahead, gears
    return not yards.has_way(policy.world, done.start, known, car, in_hand[1])


def gear_changes(done):
    speeds = done.trace[:, 4]
    return np.count_nonzero(np.diff(np.sign(speeds[speeds != 0])))


def _car_family(reverses, builds, count):
    counted, wayless, misses, barely = [], [], [], 0
    for number in range(builds):
        random = np.random.default_rng([113, reverses, number])
        robot = robots.car(random, reverses)
        solver = planner(robots.learn(robot, number), footprint=robot.footprint)
        for site in ('depot', 'warehouse'):
            policy = site_policy(solver, site, random)
            starts = poses_with_room(policy.world, START_ROOM, count, random)
            drives = drives_from(policy, robot, starts, random)
            for done in drives:
                (wayless if lacks_a_way(policy, robot, done, drives) else counted).append(done)
                barely += done in wayless and not lacks_a_way(policy, robot, done, drives, BARELY)
            ends = np.array([done.end for done in drives if done.outcome == REACHED])
            off = ends - policy.config.goal
            turns = np.abs((off[:, 2] + math.pi) % math.tau - math.pi)
            misses.append((np.hypot(*off.T[:2]).max(), turns.max()))
    return counted, wayless, np.max(misses, axis=0), barely


def cars():
    """Ten cars with both gears and six with one, each with 50 starts on each of two maps."""
    header(
        'Cars',
        *COLUMNS,
        'Worst parking',
        'Changes of gear',
        'Other ends',
        'Starts with no way',
        'Of those, said so unmoved',
        'Of those, with a way at the very limit',
    )
    for name, reverses, builds in (('Both gears', True, 10), ('Forward only', False, 6)):
        drives, wayless, misses, barely = _car_family(reverses, builds, 50)
        changes = list(map(gear_changes, drives))
        unmoved = [done.outcome == UNREACHABLE and not done.trace[:, 4].any() for done in wayless]
        row(
            f'{name}, {builds}',
            *findings(drives),
            '{:.3f} m, {:.3f} rad'.format(*misses),
            f'{np.mean(changes):.1f}, at most {max(changes)}',
            others(drives),
            f'{len(wayless)} ({sum(done.outcome == "collided" for done in wayless)} touched)',
            sum(unmoved),
            barely,
        )


def open_space():
    """Ten cars of each kind, as fast in either gear, with 20 goals 3 to 10 m away."""
    header('Against', 'Parked', 'Median excess', 'Worst car', '90th percentile')
    for name, reverses in (('Reeds–Shepp', True), ('Dubins', False)):
        excesses, parked = [], 0
        for number in range(10):
            random = np.random.default_rng([14, reverses, number])
            robot = robots.car(random, reverses)
            robot = robot._replace(u_min=(-robot.u_max[0] * reverses, robot.u_min[1]))
            found, drives = yards.excess_in_the_open(robot, 20, random)
            excesses.append(found)
            parked += sum(done.outcome == REACHED for done in drives)
        shares = np.median(excesses), np.median(excesses, axis=1).max(), np.quantile(excesses, 0.9)
        row(name, f'{parked} of {np.size(excesses)}', *(f'{share:.1%}' for share in shares))


def f1tenth():
    """Each third run is held out in turn. The error is in position, after 2 s."""
    header('Held out', 'Model (mm)', 'Bicycle (mm)', 'Share')
    for fold in range(3):
        _, learned, bicycle = car_errors(fold)
        row(fold + 1, f'{1000 * learned:.1f}', f'{1000 * bicycle:.1f}', f'{learned / bicycle:.2f}')


def speed():
    """The steps of five drives on the depot."""
    header('Robot', 'Step: median', '99th percentile', 'Longest')
    car, random = robots.scenario_robot('car_like'), np.random.default_rng(15)
    for name, robot in (
        ('`long_robot`', long_robot(0)),
        ('`car_like`', car._replace(footprint=yards.SMALL_CAR)),
        ('`car_like`, forward only', car._replace(footprint=yards.SMALL_CAR, u_min=(0, -0.4))),
    ):
        solver = planner(robots.learn(robot), footprint=robot.footprint, goal=(15, 7.5, 1))
        policy, steps = solver.solve(public_map('depot')), []
        for start in sample_starts(policy, 5, random, START_ROOM).tolist():
            controller, plant = Controller(policy), Plant(robot.plant, start)
            while plant.time < 60:
                pose, began = plant.measure(), time.perf_counter()
                command = controller.step(plant.time, pose)
                steps.append(time.perf_counter() - began)
                if command.arrived:
                    break
                plant.send(command.u.tolist())
                plant.run(0.05)
        times = (f'{1000 * each:.1f} ms' for each in np.percentile(steps, (50, 99, 100)))
        row(name, *times)


PARTS = tight_places, cars, open_space, f1tenth, speed
