"""CrowdNav's usual test: 20 people who move by ORCA and ignore a holonomic robot.

The setting is that of Liu et al., Intention Aware Robot Crowd Navigation with Attention-Based
Interaction Graph (2023), with random sizes, speeds and changes of goal.
"""

import math
from functools import cache

import numpy as np
from support.problems import planar_model, planner

from koopman_reach_safe.control.bounds import SpeedLimit
from koopman_reach_safe.control.pilot import Pilot
from koopman_reach_safe.numerics.arrays import as_rows
from koopman_reach_safe.sensing.view import NOWHERE, Movers, View
from koopman_reach_safe.simulation.orca import orca_velocities
from koopman_reach_safe.world.occupancy import OccupancyMap

COUNT, PERIOD, TIME_LIMIT = 20, 0.25, 49.0
# In m. Half the side of the robot's square, and the radius of the people's circle.
ARENA, CIRCLE = 6.0, 6 * math.sqrt(2)
RADIUS, TOP_SPEED, SENSOR_RANGE = 0.3, 1.0, 5.0
# ORCA's horizon in s, what it adds to each radius, and the room at a start or a goal, in m.
HORIZON, PADDING, APART = 5.0, 0.16, 0.25


class People:
    def __init__(self, random, robot, goal):
        self._random, self.robot, self._robots_goal = random, robot, goal
        self.places, self.goals = np.full((2, COUNT), 1e3 + 0j)
        self.velocities, (self.radii, self.speeds) = np.zeros(COUNT, complex), np.ones((2, COUNT))
        for person in range(COUNT):
            self._spawn(person)

    def _on_the_circle(self, person, noise):
        others = np.arange(COUNT) != person
        taken = (
            np.append(self.places[others], self.robot),
            np.append(self.goals[others], self._robots_goal),
        )
        room = self.radii[person] + np.append(self.radii[others], RADIUS) + APART
        while True:
            place = CIRCLE * np.exp(1j * self._random.uniform(0, math.tau)) + noise() @ [1, 1j]
            if (abs(np.array(taken) - place) >= room).all():
                return place

    def _spawn(self, person):
        self.speeds[person], self.radii[person] = self._random.uniform([0.5, 0.3], [1.5, 0.5])
        self.places[person] = self._on_the_circle(person, lambda: self._random.uniform(0, 2, 2))
        self.goals[person], self.velocities[person] = -self.places[person], 0

    def step(self, time):
        wanted = self.goals - self.places
        wanted /= np.maximum(abs(wanted), 1)
        discs = self.places, self.velocities, wanted, self.radii + PADDING, self.speeds
        self.velocities = orca_velocities(*discs, HORIZON, PERIOD)
        self.places = self.places + PERIOD * self.velocities
        for person in np.flatnonzero((self._random.random(COUNT) < 0.5) & (time % 5 == 0)):
            half = self.speeds[person] / 2
            self.goals[person] = self._on_the_circle(
                person, lambda half=half: self._random.uniform(-half, half, 2)
            )
        for person in np.flatnonzero(abs(self.goals - self.places) < self.radii):
            self._spawn(person)

    @property
    def gaps(self):
        return abs(self.places - self.robot) - self.radii - RADIUS


@cache
def _planner():
    model = planar_model(np.eye(3), 0.0, (-1, -1, -1), (1, 1, 1))
    limits = {'acceleration_limit': [100.0] * 3, 'control_rate': 1 / PERIOD}
    return planner(model, robot_radius=RADIUS, goal=(0, 0), resolution=0.25, **limits)


def ours(goal):
    floor = OccupancyMap(np.zeros((120, 120), np.int8), 0.25, (-15.0, -15.0, 0.0))
    pilot, yaw = Pilot(_planner().solve(floor, goal=(goal.real, goal.imag)), {}), math.pi / 2
    pilot.speed_limit = SpeedLimit(TOP_SPEED)

    def act(time, place, velocity, movers):
        nonlocal yaw
        pilot.view = View(NOWHERE, movers)
        forward, left, turn = pilot.step(time, (place.real, place.imag, yaw), time).u
        yaw += turn * PERIOD
        return complex(forward, left) * np.exp(1j * (yaw - turn * PERIOD / 2))

    return act


def orca(goal):
    def act(time, place, velocity, movers):
        wanted = (goal - place) / max(abs(goal - place), 1), *movers.velocities
        discs = np.append(place, movers.places), np.append(velocity, movers.velocities)
        radii = np.append(RADIUS, movers.radii) + PADDING
        tops = np.full(len(radii), TOP_SPEED)
        return orca_velocities(*discs, np.array(wanted), radii, tops, HORIZON, PERIOD)[0]

    return act


def run(controller, seed):
    """Return 'success', 'collision' or 'timeout', and the time."""
    random, start, goal = np.random.default_rng([28, seed]), 0, 0
    while abs(goal - start) < 8:
        start, goal = random.uniform(-ARENA, ARENA, (2, 2)) @ [1, 1j]
    people, act, velocity = People(random, start, goal), controller(goal), 0j
    for time in np.arange(0, TIME_LIMIT, PERIOD).tolist():
        if people.gaps.min() < 0:
            return 'collision', time
        if abs(people.robot - goal) < RADIUS:
            return 'success', time
        rows = np.column_stack([as_rows(people.places), as_rows(people.velocities), people.radii])
        velocity = act(
            time, people.robot, velocity, Movers.of(time, rows[people.gaps <= SENSOR_RANGE])
        )
        people.robot += PERIOD * velocity / max(abs(velocity) / TOP_SPEED, 1)
        people.step(time + PERIOD)
    return 'timeout', TIME_LIMIT
