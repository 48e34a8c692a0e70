"""The replay trial: a robot with a lidar takes the place of one recorded pedestrian."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from support import robots, yards
from support.problems import SHARED_DATA
from support.sighted import PERIOD, Sighted, replanner

from koopman_reach_safe.policy.route import Route
from koopman_reach_safe.replanning.replanner import Task
from koopman_reach_safe.simulation.clutter import Clutter
from koopman_reach_safe.simulation.crowd import Crowd, read_recording
from koopman_reach_safe.simulation.lidar import Lidar
from koopman_reach_safe.simulation.plant import Plant

SCENES = 'zara01', 'zara02', 'students03'
SHAPES = {
    'jackal_like': {'robot_radius': 0.3},
    'husky_like': {'footprint': robots.box(0.5, 0.5, 0.67)},
    'car_like': {'footprint': yards.SMALL_CAR},
}
LIDAR = Lidar(1.5 * math.pi, noise=0.01)
# In m. A trip is at least the first long, and the robot has travelled once it is within the second.
LEAST_TRIP, NEARLY_THERE = 8.0, 0.5
# In s.
TIME_LIMIT, SOLVE_TIME = 90.0, 0.3
# In m. A track this near someone is theirs.
THEIRS = 0.5


class Trip(NamedTuple):
    """`others` are the rows of the recording, with the trip's start at t = 0."""

    start: tuple
    goal: tuple
    seconds: float
    others: np.ndarray
    seed: int


class Contact(NamedTuple):
    """`closing` is the robot's speed towards the person. Times are in s before the contact."""

    time: float
    speed: float
    closing: float
    bearing: float
    in_view_for: float
    tracked_for: float


class Outcome(NamedTuple):
    """`travel` is the time to `NEARLY_THERE`, and `gap` the least from anyone."""

    arrived: bool
    seconds: float
    travel: float
    gap: float
    contacts: list

    @property
    def is_untouched(self):
        return self.arrived and not self.contacts


@cache
def recording(scene):
    return read_recording(SHARED_DATA / 'crowds' / f'{scene}.csv')


@cache
def _walks(scene):
    rows = recording(scene)
    walks = [rows[rows[:, 1] == person] for person in np.unique(rows[:, 1])]
    walks = [walk for walk in walks if math.dist(*walk[[0, -1], 2:]) >= LEAST_TRIP]
    return [walks[k] for k in np.random.default_rng(28).permutation(len(walks))]


def trip(scene, number, backwards=False):
    """Once everyone has been replaced, the robot does so again, a second later each time.

    The recordings played `backwards` serve for tuning and for tests.
    """
    (late, which), others = divmod(number, len(_walks(scene))), recording(scene)
    walk, sign = _walks(scene)[which], -1 if backwards else 1
    walk, others = walk[::sign], others[others[:, 1] != walk[0, 1]].copy()
    others[:, 0] = sign * (others[:, 0] - walk[0, 0]) - late
    ways = (walk[:, 2:] - walk[0, 2:]) @ [1, 1j]
    start = *walk[0, 2:].tolist(), float(np.angle(ways[np.argmax(abs(ways) > 1)]))
    others = others[(others[:, 0] > -1) & (others[:, 0] < TIME_LIMIT + 1)]
    return Trip(start, tuple(walk[-1, 2:].tolist()), np.ptp(walk[:, 0]), others, number)


@cache
def equipped(name):
    """Return a scenario's robot, and a learner that needs no map."""
    robot = robots.scenario_robot(name)
    return robot, replanner(robots.learn(robot), unknown_cells='free', **SHAPES[name])


class Judge:
    """Follows the true gaps of a drive, and what the robot knew of each person."""

    def __init__(self, going):
        self._going, self.contacts, self.gap, self.travel = going, [], math.inf, math.inf
        self._in_view, self._tracked, self._touching = {}, {}, set()

    def note(self):
        going = self._going
        crowd, (time, x, y, yaw, *_) = going.clutter.crowd, going.path[-1]
        offsets, tracks = crowd.places - complex(x, y), going.layer.view().movers.at(time).places
        bearings = np.angle(offsets * np.exp(-1j * yaw))
        is_tracked = (abs(crowd.places[:, None] - tracks) < THEIRS).any(axis=1)
        self._in_view = self._since(self._in_view, crowd.numbers[abs(bearings) < LIDAR.span / 2])
        self._tracked = self._since(self._tracked, crowd.numbers[is_tracked])
        self.gap = min(self.gap, going.from_people.min(initial=math.inf))
        if math.dist((x, y), going.task.route.goal) < NEARLY_THERE:
            self.travel = min(self.travel, time)
        for k in np.flatnonzero(going.from_people <= 0):
            if (person := crowd.numbers[k]) not in self._touching:
                self._touching.add(person)
                velocity = (complex(x, y) - complex(*going.path[-2][1:3])) / PERIOD
                closing = (velocity / offsets[k]).real * abs(offsets[k])
                known = (time - each.get(person, time) for each in (self._in_view, self._tracked))
                self.contacts.append(Contact(time, abs(velocity), closing, bearings[k], *known))

    def _since(self, earlier, people):
        return {person: earlier.get(person, self._going.plant.time) for person in people.tolist()}


def drive(name, trip, crowd=None, driver=Sighted):
    """Return the outcome up to rest, and the drive for its details."""
    (robot, learner), rest = equipped(name), 10
    clutter = Clutter(crowd=crowd or Crowd(trip.others, complex(*trip.start[:2])))
    plant = Plant(robot.plant, trip.start, trip.seed)
    going = driver(learner, Task(Route(trip.goal)), plant, clutter, LIDAR, SOLVE_TIME, trip.seed)
    judge, seconds = Judge(going), TIME_LIMIT
    while rest and plant.time < TIME_LIMIT:
        going.step()
        judge.note()
        rest -= going.arrived
        seconds = min(seconds, plant.time) if going.arrived else TIME_LIMIT
    is_there = math.dist(plant.state[:2], trip.goal) <= learner.config.goal_tolerance
    outcome = going.arrived and is_there, seconds, judge.travel, judge.gap, judge.contacts
    return Outcome(*outcome), going
