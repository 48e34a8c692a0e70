"""Lidars as their drivers really publish, and drives by each among obstacles that the map lacks."""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from support import robots
from support.problems import with_box
from support.sighted import Sighted, replanner

from koopman_reach_safe.policy.route import Route
from koopman_reach_safe.replanning.replanner import Task
from koopman_reach_safe.simulation.clutter import Clutter
from koopman_reach_safe.simulation.lidar import Lidar
from koopman_reach_safe.simulation.plant import Plant
from koopman_reach_safe.world.occupancy import OccupancyMap
from koopman_reach_safe.world.shapes import Ball, Box

TIME_LIMIT = 90.0
# In s. About what a solve of the yard takes, and fixed so that each drive repeats.
SOLVE_TIME = 0.2
# A spinning lidar's observation is cast in so many parts, each from its own pose.
PARTS = 12
LIDAR = Lidar(1.5 * math.pi, beams=360, range_min=0.0, range_max=12.0, noise=0.01)


@dataclass(frozen=True)
class Habit:
    """What a driver does to the true ranges.

    Attributes:
        blind: In m. A nearer return is sent as `too_close`.
        lost: The share of the returns that are sent as `no_return`.
        run: How many beams in a row are lost, on average.
        speckle: The chance in each scan of a short false return, three to five beams wide.
        sweep_time: Seconds from the first beam to the last.
        late: Seconds by which a stamp is later than the first beam.
    """

    range_min: float = 0.1
    blind: float = 0.1
    too_close: float = -math.inf
    no_return: float = math.inf
    lost: float = 0.0
    run: float = 1.0
    speckle: float = 0.0
    sweep_time: float = 0.0
    late: float = 0.0

    def applied_to(self, scan, random):
        true, count = scan.ranges, len(scan.ranges)
        ranges = np.where(np.isinf(true), self.no_return, true)
        for first in np.flatnonzero(random.random(count) < -math.log1p(-self.lost) / self.run):
            ranges[first : first + random.geometric(1 / self.run)] = self.no_return
        if random.random() < self.speckle:
            first, width = random.integers(count - 5), random.integers(3, 6)
            false = random.uniform(0.3, 2.0) + random.normal(0, 0.01, width)
            ranges[first : first + width] = np.minimum(true[first : first + width], false)
        ranges[true < self.blind] = self.too_close
        step = self.sweep_time / (count - 1)
        return scan._replace(ranges=ranges, range_min=self.range_min, time_increment=step)

    def scan(self, lidar, now, pose_at, world, random):
        """Return the scan that arrives now, and its stamp."""
        stamp, count = now - self.sweep_time, PARTS if self.sweep_time else 1
        times = stamp - self.late + self.sweep_time * (np.arange(count) + 0.5) / count
        scans = [lidar.scan(pose_at(time), *world, random) for time in times]
        parts = [np.array_split(scan.ranges, count)[k] for k, scan in enumerate(scans)]
        return self.applied_to(scans[0]._replace(ranges=np.concatenate(parts)), random), stamp


HABITS = {
    'clean': Habit(),
    'velodyne': Habit(range_min=0.0, blind=0.9, too_close=math.inf),
    'rplidar': Habit(range_min=0.15, blind=0.2, too_close=math.inf),
    'too close': Habit(range_min=0.9, blind=0.9),
    'nan': Habit(too_close=math.nan, no_return=math.nan),
    'zero, lossy': Habit(too_close=0.0, no_return=0.0, lost=0.22),
    'past the range, lossy in runs': Habit(too_close=65.535, no_return=65.535, lost=0.22, run=4),
    'late stamps': Habit(late=0.13),
    'speckle': Habit(speckle=1.0),
    'skew': Habit(sweep_time=0.1),
}
SHAPES = {'disc': {'robot_radius': 0.3}, 'footprint': {'footprint': robots.box(0.21, 0.21, 0.42)}}


def yard(walled):
    """10 m by 6 m. Without walls, most beams meet nothing."""
    floor = OccupancyMap(np.zeros((120, 200), np.int8), 0.05, (0.0, 0.0, 0.0))
    for box in [(0, 0, 10, 0.1), (0, 5.9, 10, 6), (0, 0, 0.1, 6), (9.9, 0, 10, 6)] * walled:
        floor = with_box(floor, *box)
    return floor


def scene(seed):
    """Return a task, a start, a crate on the straight way, and a crate and a post near it."""
    random = np.random.default_rng([26, seed])
    start, goal = ([x, random.uniform(1.5, 4.5), random.uniform(-1.2, 1.2)] for x in (1.0, 9.0))
    shares = random.permutation([0.27, 0.5, 0.73])
    middles = np.array(start[:2]) + np.outer(shares, np.subtract(goal[:2], start[:2]))
    middles[:, 1] += random.uniform(-1, 1, 3) * [0.1, 0.8, 0.5]
    halves = random.uniform(0.15, 0.45, (2, 2))
    boxes = [Box(at - half, at + half) for at, half in zip(middles, halves, strict=False)]
    post = Ball(middles[2], random.uniform(0.04, 0.15))
    return Task(Route(tuple(goal)), yard(walled=seed % 2)), start, Clutter([post], boxes)


class Run(NamedTuple):
    arrived: bool
    seconds: float
    clearance: float
    solves: int


@cache
def _robot(shape):
    robot = robots.scenario_robot('jackal_like')
    return robot, replanner(robots.learn(robot), solver='sweep', **SHAPES[shape])


def drive(habit, shape, seed):
    """Return how a drive went up to rest, and the drive for its details."""
    (robot, learner), (task, start, clutter) = _robot(shape), scene(seed)
    plant, least, rest = Plant(robot.plant, start, seed), math.inf, 20
    going = Sighted(learner, task, plant, clutter, LIDAR, SOLVE_TIME, seed, habit=HABITS[habit])
    while rest and least > 0 and plant.time < TIME_LIMIT:
        going.step()
        least = min(least, going.gaps().min(), going.world.clearance_of(plant.state))
        rest -= going.arrived
    is_there = math.dist(plant.state[:2], task.route.goal[:2]) <= learner.config.goal_tolerance
    return Run(going.arrived and is_there, plant.time, least, len(going.solves)), going
