"""What the sensors hand the safety filter."""

from __future__ import annotations

import cmath
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.geometry.pose import placed, relative
from koopman_reach_safe.numerics.arrays import (
    Bools,
    Floats,
    Ints,
    Places,
    Vector,
    as_places,
    as_rows,
)
from koopman_reach_safe.sensing.observation import Observation

# In m/s. The robot creeps where no sensor looks.
BLIND_SPEED = 0.2
# In s. The time between two scans of most sensors.
SCAN_PERIOD = 0.1
NOWHERE: Places = np.zeros(0, complex)


class Movers(NamedTuple):
    """Discs (k,) that go on at constant velocity.

    Attributes:
        time: When they are at their places.
        unseen: For how many seconds each had then been out of sight.
        numbers: Of their tracks.
        courses: The direction in which each last walked, or 0.
        turnabouts: How often each is expected to turn back, in 1/s.
    """

    time: float
    places: Places
    velocities: Places
    radii: Floats
    unseen: Floats
    numbers: Ints
    courses: Places
    turnabouts: Floats

    @classmethod
    def of(cls, time: float, rows: Floats) -> Movers:
        """Return those of some rows of x, y, vx, vy and radius."""
        motion = as_places(rows[:, :2]), as_places(rows[:, 2:4]), rows[:, 4].copy()
        none = np.zeros(len(rows))
        return cls(time, *motion, none, np.arange(len(rows)), none + 0j, none)

    @property
    def rows(self) -> Floats:
        """Their x, y, vx, vy and radius, (k, 5)."""
        return np.column_stack([as_rows(self.places), as_rows(self.velocities), self.radii])

    def at(self, time: float) -> Movers:
        """Return them where they will be."""
        return self._replace(time=time, places=self.places + (time - self.time) * self.velocities)

    def only(self, chosen: Bools) -> Movers:
        """Return some of them."""
        return Movers._make([self.time, *(each[chosen] for each in self[1:])])

    def moved(self, by: Vector) -> Movers:
        """Return them in another frame, in which their own has some pose."""
        turn, places = cmath.rect(1, by[2]), placed(by, self.places)
        return self._replace(
            places=places, velocities=turn * self.velocities, courses=turn * self.courses
        )

    def joined(self, others: Movers) -> Movers:
        """Return these and others, at the time of those."""
        pairs = zip(self.at(others.time)[1:], others[1:], strict=True)
        return Movers._make([others.time, *map(np.concatenate, pairs)])


NOBODY = Movers.of(0.0, np.zeros((0, 5)))


class View(NamedTuple):
    """All of it is in the policy's frame.

    Attributes:
        obstacles: Seen now, or remembered.
        movers: What moves, or did so lately.
        observations: Each sensor's newest, with its pose.
        glimpses: Some observations of the last seconds.
        doubted: A place that the robot should turn to look at.
        bystanders: Narrow things that stand where movers go, and may be someone's legs.
    """

    obstacles: Places
    movers: Movers = NOBODY
    observations: tuple[tuple[Vector, Observation], ...] = ()
    glimpses: tuple[tuple[Vector, Observation], ...] = ()
    doubted: complex | None = None
    bystanders: Places = NOWHERE

    def faces(self, places: Places) -> Bools:
        """Tell which places lie at a bearing that some sensor has in view."""
        seen = [look.faces(relative(pose, places)) for pose, look in self.observations]
        return np.asarray(np.any(seen, axis=0))

    def watches(self, places: Places, lately: bool = False) -> Bools:
        """Tell which places some sensor has in sight, or has had."""
        seen = np.zeros(len(places), bool)
        for pose, observation in self.observations + lately * self.glimpses:
            if seen.all():
                break
            seen |= observation.watches(relative(pose, places))
        return seen
