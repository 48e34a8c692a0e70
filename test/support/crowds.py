"""Drives on a map, among boxes that it lacks and walkers who cross or stop in the way."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from scipy import ndimage
from support.sighted import PERIOD, Sighted

from koopman_reach_safe.control.forecast import forecast
from koopman_reach_safe.policy.route import Route
from koopman_reach_safe.replanning.replanner import Task
from koopman_reach_safe.sensing.snapshot import ObstacleSnapshot
from koopman_reach_safe.simulation.clutter import Clutter, Walker
from koopman_reach_safe.simulation.crowd import PERSON_RADIUS
from koopman_reach_safe.simulation.lidar import Lidar
from koopman_reach_safe.simulation.plant import Plant
from koopman_reach_safe.world.shapes import Box
from koopman_reach_safe.world.world import World

TIME_LIMIT = 180.0
LIDAR = Lidar(1.5 * math.pi, beams=360, noise=0.01)
# In m, beyond the robot's reach. A way with this much room is left between the boxes.
ROOM = 0.15
# Such a walker bumps into the robot before they notice it.
HEEDLESS = -0.03
# In m/s.
STANDING = 0.02


class Contact(NamedTuple):
    """`closing` is the part of the robot's speed that is towards what it touched.

    `warning` is by how many seconds that had been in the robot's way for longer than a stop takes.
    """

    what: str
    speed: float
    closing: float
    in_view: bool
    warning: float

    @property
    def is_the_robots_fault(self):
        """It moved towards something that stood, or that it saw in its way in time to stop."""
        return self.what != 'walker' or (
            self.in_view and self.closing > STANDING and self.warning > 0
        )


class Outcome(NamedTuple):
    end: str
    seconds: float
    contacts: list
    solves: int


class Site:
    """A map, and the places on it that a robot fits in at any heading."""

    def __init__(self, occupancy, config):
        self.map, self.world = occupancy, World(config, 3, occupancy)
        self._centres = occupancy.centres(np.ones(occupancy.cells.shape, bool))
        self._room = self.world.distances(self._centres) - self.world.reach

    def _regions(self, boxes=()):
        room = self._room
        for box in boxes:
            room = np.minimum(room, box.distances(self._centres) - self.world.reach)
        return ndimage.label(room.reshape(self.map.cells.shape) > ROOM)[0].ravel()

    def ends(self, random, least, most):
        regions = self._regions()
        fit = (regions == 1 + np.bincount(regions)[1:].argmax()) & (self._room > 2 * ROOM)
        while True:
            ends = random.choice(np.flatnonzero(fit), 2)
            if least < math.dist(*self._centres[ends]) < most:
                return ends, *([*self._centres[k].tolist(), random.uniform(-3, 3)] for k in ends)

    def boxes(self, random, ends, way):
        """Put up to four on the way or beside it, none of which closes it."""
        boxes = []
        for _ in range(4):
            middle = way[random.integers(len(way))] + random.normal(0, 0.3, 2)
            half = random.uniform(0.1, 0.5, 2)
            box = Box((middle - half).tolist(), (middle + half).tolist())
            if box.distances(self._centres[ends]).min() > self.world.reach + 2 * ROOM:
                start, goal = self._regions([*boxes, box])[ends]
                boxes += [box] * bool(start == goal)
        return boxes

    def walkers(self, random, way, boxes, speed):
        """Two cross the way about when the robot comes, and one stops in it for 2 to 8 s."""
        walkers, lengths = [], np.linalg.norm(np.diff(way, axis=0), axis=1).cumsum()
        for _ in range(200):
            at, stops = random.integers(len(lengths)), not walkers
            across = np.exp(1j * random.uniform(0, math.tau)) * random.uniform(1.5, 3.5)
            across = np.array([across.real, across.imag])
            line = np.linspace(way[at] - across, way[at] + across * (not stops), 60)
            gaps = [self.world.distances(line), *(box.distances(line) for box in boxes)]
            from_ends = np.linalg.norm(line[:, None] - way[[0, -1]], axis=2).min()
            if np.min(gaps) > PERSON_RADIUS and from_ends > self.world.reach + 0.6:
                pace = min(random.uniform(0.5, 1.5), 1.2)
                pauses = random.uniform(2, 6), random.uniform(2, 8) * stops
                walker = Walker(
                    *line[[0, -1]].tolist(), pace, pauses, random.choice([0.1, HEEDLESS])
                )
                meeting = 1 + lengths[at] / speed * random.uniform(0.9, 1.6)
                walker.way = (np.hypot(*across) - pace * meeting) % (2 * math.dist(*line[[0, -1]]))
                walkers.append(walker)
            if len(walkers) == 3:
                break
        return walkers


def _warning(going, places):
    """Judge by a walker's place at each step, and the robot's last stretch carried straight on."""
    path, config = np.array(going.path[-len(places) :]), going.learner.config
    here, course = path[-1, 1:3], path[-1, 1:3] - path[-2, 1:3]
    lane = shapely.LineString([*path[-40:, 1:3], here + course / (np.hypot(*course) + 1e-9)])
    was_clear = shapely.distance(lane, shapely.points(places)) > going.world.reach + PERSON_RADIUS
    entered = path[np.flatnonzero(was_clear).max(initial=0)]
    stopping = abs(entered[4]) / config.acceleration_limit[0] + going.learner.model.delay
    return path[-1, 0] - entered[0] - stopping - LIDAR.period


def _contact(going, what, shape, places):
    (before, now), body = np.array(going.path[-2:])[:, :4], going.body()[0]
    spot = complex(*shapely.shortest_line(shape, body).coords[0]) - complex(*now[1:3])
    velocity, turn = (now - before)[[1, 2]] @ [1, 1j], now[3] - before[3]
    closing = ((velocity + 1j * turn * spot) / spot).real * abs(spot)
    in_view = abs(math.remainder(np.angle(spot) - now[3], math.tau)) < LIDAR.span / 2
    speeds = np.array([abs(velocity), closing]) / (now[0] - before[0])
    return Contact(what, *speeds.tolist(), in_view, _warning(going, places))


def _new_contacts(going, walked, touches):
    count, boxes = len(going.clutter.walkers), going.clutter.boxes
    for k in np.flatnonzero(touches):
        if k < count:
            yield _contact(going, 'walker', shapely.Point(walked[-1][k]), np.array(walked)[:, k])
        else:
            box = shapely.box(*boxes[k - count])
            yield _contact(going, 'box', box, np.tile(box.centroid.coords, (2, 1)))


def drive(learner, robot, site, seed, lengths=(5.0, 9.0), solve_time=None):
    """Return the outcome, and the drive for its details."""
    random = np.random.default_rng(seed)
    ends, start, goal = site.ends(random, *lengths)
    task = Task(Route(tuple(goal)), site.map)
    blank = learner.solve(task, ObstacleSnapshot('map', start, np.zeros(0, complex), True, False))
    way = np.vstack([forecast(blank, start).states[:, :2], goal[:2]])
    boxes = site.boxes(random, ends, way)
    clutter = Clutter((), boxes, site.walkers(random, way, boxes, 0.7 * robot.u_max[0]))
    going = Sighted(learner, task, Plant(robot.plant, start, seed), clutter, LIDAR, seed=seed)
    going.solve_time, contacts, walked, touching, rest = solve_time, [], [], np.False_, 20
    while rest and going.plant.time < TIME_LIMIT:
        going.step()
        walked.append(clutter.balls[:, :2])
        gaps, rest = going.gaps(), rest - going.arrived
        contacts += _new_contacts(going, walked, (gaps <= 0) & ~touching)
        touching = (gaps <= 0) | (touching & (gaps < 0.05))
        if site.world.clearance_of(going.plant.state) <= 0:
            speed = math.dist(*np.array(going.path[-2:])[:, 1:3]) / PERIOD
            contacts.append(Contact('map', speed, speed, True, 0.0))
            break
    config, pose = learner.config, going.plant.state
    is_there = math.dist(pose[:2], goal[:2]) <= config.goal_tolerance
    is_there &= abs(math.remainder(pose[2] - goal[2], math.tau)) <= config.heading_tolerance
    end = ('reached' if is_there else 'missed') if going.arrived else f'timed out ({going.mode})'
    return Outcome(end, going.plant.time, contacts, len(going.solves)), going
