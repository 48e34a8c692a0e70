"""Obstacles that the map lacks, still or walking."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.geometry.pose import relative
from koopman_reach_safe.numerics.arrays import Floats, Places, Vector, as_rows
from koopman_reach_safe.parameters.config import ClutterConfig, MapConfig, WorldConfig
from koopman_reach_safe.simulation.crowd import PERSON_RADIUS, Crowd, read_recording
from koopman_reach_safe.world.elevation_file import terrain_of
from koopman_reach_safe.world.map_file import load_maps
from koopman_reach_safe.world.shapes import Ball, Box, read_balls, read_boxes, read_rows
from koopman_reach_safe.world.world import World

# In s. How long a walker waits for a robot in the way, before they turn back.
_PATIENCE = 2.0
# How the simulator's log reports a contact.
COLLISION = 'Collision at'


@dataclass
class Walker:
    """Someone who walks to and fro between two places.

    Attributes:
        pauses: Seconds for which they stand at each end.
        courtesy: How near to the robot they come, in m.
        way: How far they have walked, in m.
    """

    start: Vector
    end: Vector
    speed: float
    pauses: tuple[float, float] = 0.0, 0.0
    courtesy: float = 0.1
    way: float = 0.0
    _stands_for: float = 0.0
    _waited: float = 0.0

    @property
    def _length(self) -> float:
        return math.dist(self.start, self.end) + 1e-9

    def _after(self, way: float) -> Vector:
        share = 1 - abs(way / self._length % 2 - 1)
        return [a + share * (b - a) for a, b in zip(self.start, self.end, strict=True)]

    @property
    def position(self) -> Vector:
        """Where they are."""
        return self._after(self.way)

    def walk(self, duration: float, from_robot: Callable[[Vector], float]) -> None:
        """Let time pass. They do not walk into the robot, but step right in front of it."""
        self._stands_for -= duration
        if self._stands_for > 0:
            return
        way = self.way + self.speed * duration
        gap = from_robot(self._after(way))
        if gap < PERSON_RADIUS + self.courtesy and gap < from_robot(self.position):
            self._waited += duration
            if self._waited > _PATIENCE:
                self.way, self._waited = -self.way % (2 * self._length), 0.0
            return
        if (leg := int(way / self._length)) > int(self.way / self._length):
            self._stands_for = self.pauses[leg % 2]
        self.way, self._waited = way, 0.0


def distances(robot: World, pose: Vector, places: Places) -> Floats:
    """Return how far some places lie from a robot at a pose."""
    places, outline = relative(pose, places), robot.outline
    return outline.distances(as_rows(places)) if outline else np.abs(places) - robot.radius


class Clutter:
    """Balls (k, 3) and boxes (k, 4) that stand still, walkers, and a crowd."""

    def __init__(
        self,
        balls: Sequence[Ball] = (),
        boxes: Sequence[Box] = (),
        walkers: Sequence[Walker] = (),
        crowd: Crowd | None = None,
    ) -> None:
        self._still = np.array([(*centre, radius) for centre, radius in balls]).reshape(-1, 3)
        self.boxes = np.array([(*low, *high) for low, high in boxes], float).reshape(-1, 4)
        self.walkers, self.crowd = walkers, crowd

    @classmethod
    def of(cls, config: ClutterConfig) -> Clutter:
        """Return what the parameters describe, apart from the crowd."""
        layout = 'the x and y of two places, then a speed'
        rows = read_rows(config.sim_walkers, 5, 'sim_walkers', layout)
        if any(row[4] < 0 for row in rows):
            raise ReachSafeError(f"A speed in 'sim_walkers' is negative. Give {layout}.")
        balls, boxes = (
            read_balls(config.sim_balls, 2, 'sim_balls'),
            read_boxes(config.sim_boxes, 2, 'sim_boxes'),
        )
        return cls(balls, boxes, [Walker(row[:2], row[2:4], row[4]) for row in rows])

    @property
    def balls(self) -> Floats:
        """What a lidar sees: those that stand still, then the walkers, then the crowd's legs."""
        walkers = ((*one.position, PERSON_RADIUS) for one in self.walkers)
        return np.vstack([self._still, *walkers, *([self.crowd.legs] if self.crowd else [])])

    @property
    def people(self) -> Places:
        """The places of the walkers, and then of the crowd."""
        walkers = np.array([complex(*one.position) for one in self.walkers], complex)
        return np.append(walkers, self.crowd.places) if self.crowd else walkers

    def walk(self, duration: float, robot: World, pose: Vector) -> Floats:
        """Let time pass beside a robot, and return the gap between it and each of the `people`."""
        if not (self.walkers or self.crowd):  # then the state may be no pose
            return np.zeros(0)
        for walker in self.walkers:
            walker.walk(duration, lambda at: distances(robot, pose, np.array([complex(*at)]))[0])
        if self.crowd and duration:
            self.crowd.walk(duration, complex(*pose[:2]))
        return distances(robot, pose, self.people) - PERSON_RADIUS


def crowd_of(config: ClutterConfig, robot: World, start: Vector) -> Crowd | None:
    """Return the crowd that the parameters describe, round a robot at its start."""
    if not config.sim_crowd:
        if config.sim_crowd_reacts:
            raise ReachSafeError(
                "'sim_crowd_reacts' can have no effect without 'sim_crowd'. Set that, or remove it."
            )
        return None
    rows, place = read_recording(config.sim_crowd), complex(*start[:2])
    rows[:, 0] -= max(rows[:, 0].min(), 0)  # a recording may have its clock's times
    if not config.sim_crowd_reacts:
        return Crowd(rows, place)
    from koopman_reach_safe.simulation.orca import ReactingCrowd  # it needs an extra

    return ReactingCrowd(rows, place, robot.reach)


def with_clutter(config: WorldConfig, clutter: ClutterConfig) -> WorldConfig:
    """Return an unsafe set that has the obstacles which the map lacks, apart from walkers."""
    Clutter.of(clutter)  # so that a fault is named by its own parameter
    balls, boxes = config.unsafe_balls + clutter.sim_balls, config.unsafe_boxes + clutter.sim_boxes
    return replace(config, unsafe_balls=balls, unsafe_boxes=boxes)


def true_world(
    config: WorldConfig, clutter: ClutterConfig, state_count: int, files: MapConfig
) -> World:
    """Return all that a simulated system can hit, apart from walkers."""
    maps = load_maps(files)
    return World(with_clutter(config, clutter), state_count, *maps, terrain=terrain_of(files))
