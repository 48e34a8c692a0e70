"""The BARN navigation benchmark: its worlds, its robot and its score."""

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from support import robots
from support.problems import SHARED_DATA
from support.sighted import Sighted

from koopman_reach_safe.policy.route import Route
from koopman_reach_safe.replanning.replanner import Task
from koopman_reach_safe.simulation.clutter import Clutter
from koopman_reach_safe.simulation.plant import Plant
from koopman_reach_safe.world.shapes import Ball

START, GOAL, CYLINDER, TIME_LIMIT = (-2.25, 3.0, 1.57), (-2.25, 13.0), 0.075, 100.0
SETTINGS = {'footprint': robots.box(0.21, 0.21, 0.42), 'unknown_cells': 'free', 'map_frame': 'odom'}


class Run(NamedTuple):
    world: int
    outcome: str
    seconds: float
    clearance: float

    @property
    def score(self):
        best = optimal_times()[self.world]
        return (self.outcome == 'reached') * best / np.clip(self.seconds, 2 * best, 8 * best)


@cache
def _table(name):
    return np.loadtxt(SHARED_DATA / 'barn' / f'{name}.csv', delimiter=',', skiprows=1)


def optimal_times():
    return {int(world): seconds for world, seconds in _table('worlds')}


def official_worlds():
    return [world for world in optimal_times() if world % 6 == 0]


def cylinders(world):
    rows = _table('cylinders')
    return Clutter([Ball(centre, CYLINDER) for centre in rows[rows[:, 0] == world, 1:].tolist()])


def jackal():
    """The scenario's robot, with the exact pose that BARN gives."""
    robot = robots.scenario_robot('jackal_like')
    return robot._replace(plant=replace(robot.plant, noise=0.0))


def judged(world, rows):
    """Score rows of time, x, y and clearance, or return None while the run is still open."""
    set_off = next((row[0] for row in rows if math.dist(row[1:3], START[:2]) > 0.1), 0.0)
    least = math.inf
    for time, x, y, clearance in rows:
        least = min(least, clearance)
        if least <= 0 or math.dist((x, y), GOAL) < 1 or time - set_off > TIME_LIMIT:
            outcome = (
                'collided'
                if least <= 0
                else 'reached'
                if time - set_off < TIME_LIMIT
                else 'timed out'
            )
            return Run(world, outcome, time - set_off, least)
    return None


def drive(learner, robot, world, solve_time=None):
    """Return the run, and the drive for its details."""
    plant, rows = Plant(robot.plant, START, world), []
    going = Sighted(
        learner, Task(Route(GOAL)), plant, cylinders(world), solve_time=solve_time, seed=world
    )
    while True:
        for _ in range(5):
            going.step()
            rows.append((plant.time, *plant.state[:2], going.gaps().min()))
        if run := judged(world, rows):
            return run, going
