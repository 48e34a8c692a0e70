"""All that the sensors have shown, for the guard and for the learner."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.geometry.pose import compose, placed, relative
from koopman_reach_safe.notices import stops
from koopman_reach_safe.notices.limits import SENSOR_HORIZON
from koopman_reach_safe.numerics.arrays import Bools, Places, Vector, as_rows
from koopman_reach_safe.sensing.jumps import JumpWatch
from koopman_reach_safe.sensing.memory import MARK, Memory
from koopman_reach_safe.sensing.movers import MoverWatch, play_at
from koopman_reach_safe.sensing.sighting import Sighting
from koopman_reach_safe.sensing.sweep import Hull, Sweep
from koopman_reach_safe.world.world import World

ORIGIN = 0.0, 0.0, 0.0
# In m/s. The robot creeps where no sensor looks.
BLIND_SPEED = 0.2
# In m. A return that the heading's noise blurs by more would close gaps that are open.
_MOST_BLUR = 0.06
# A map and a localisation err more than two sweeps differ, by this factor.
_MAP_PLAY = 1.5
# In m of driving. By then odometry has drifted too far from a map to say where a mark lies.
_DRIFTED = 50.0
# In m beyond the robot's rim. What is this near is never forgotten on a guess.
_AT_HAND = 1.5
# In s. A younger mark is in view.
_IN_VIEW = 1.0
# In s. How long a robot stands shut in before each doubt of a drive. They are few, so that it ends.
_SHUT_IN = 2.5, 8.0, 8.0, 8.0
# In m beyond the rim. A direction is watched if a sensor has ever seen this far in it.
_WATCHED = 0.3


class _Look(NamedTuple):
    pose: Vector
    sweep: Sweep
    movers: Places


class View(NamedTuple):
    """What the guard needs, in the policy's frame: obstacles, movers, and each sensor's sweep."""

    obstacles: Places
    movers: Places
    sweeps: tuple[tuple[Vector, Sweep], ...]

    def watches(self, places: Places) -> Bools:
        """Tell which places some sensor has in sight."""
        seen = np.zeros(len(places), bool)
        for pose, sweep in self.sweeps:
            seen |= sweep.watches(relative(pose, places))
        return seen


class Eyes:
    """Keeps its marks in the frame of the odometry, so that they follow a jump of localisation.

    Attributes:
        hull: The robot's.
        anchor: Where that frame lies in the policy's.
        noise: Of the pose, in m and rad.
        known: What need not be reported to the learner, if there is a map.
    """

    def __init__(self, hull: Hull) -> None:
        self.hull = hull
        self.anchor: Vector = ORIGIN
        self.noise: Vector = 0.0, 0.0
        self.known: World | None = None
        self.start_over()
        self._memory, self._jumps = Memory(), JumpWatch()
        self._looks: dict[str, _Look] = {}
        self._movers: dict[str, MoverWatch] = defaultdict(MoverWatch)
        self._pose: Vector = ORIGIN
        self._time, self._watched = 0.0, np.zeros(2, bool)
        self._view: tuple[Vector, View] | None = None

    def take(self, sensor: str, time: float, pose: Vector, sweep: Sweep) -> None:
        """Take in a sweep, with the time and the pose at which it was made."""
        if jump := self._jumps.jump_to(time, pose):
            self._memory.shift(jump)
            self._movers.clear()
            self._looks = {
                name: _Look(compose(jump, look.pose), look.sweep, placed(jump, look.movers))
                for name, look in self._looks.items()
            }
        fresh = self._marks_of(sensor, time, pose, sweep)
        self._memory.update(fresh, time, pose, sweep, self.hull)
        self._watched |= sweep.watches((self.hull.reach + _WATCHED) * np.array([1, -1], complex))
        self._pose, self._time, self._view = pose, time, None

    def _marks_of(self, sensor: str, time: float, pose: Vector, sweep: Sweep) -> np.ndarray:
        fresh, ranges = np.zeros(len(sweep.hits), MARK), np.abs(sweep.hits)
        fresh['place'], fresh['height'] = placed(pose, sweep.hits), sweep.heights
        fresh['time'], fresh['odometer'] = time, self._jumps.odometer
        fresh['is_sure'], unmapped = ~sweep.is_lone, np.ones(len(fresh), bool)
        if mapped := self.known if self.known and self.known.map else None:
            away = mapped.distances(as_rows(placed(self.anchor, fresh['place'])))
            unmapped = away > _MAP_PLAY * play_at(ranges, self.noise)
            # What shuts the robot in may stand only just out from a wall.
            unmapped |= (ranges < self.hull.reach + _AT_HAND) & bool(self._doubts)
            self._memory.keep(self._memory.marks['odometer'] > self._jumps.odometer - _DRIFTED)
        moving, standing = self._movers[sensor].motions(time, pose, sweep, unmapped, self.noise)
        self._looks[sensor] = _Look(pose, sweep, fresh['place'][moving])
        # With no map, what comes into view is most likely a wall. With one, it may well be a person.
        fresh['is_news'] = (standing if mapped else ~moving) & (ranges * self.noise[1] < _MOST_BLUR)
        return fresh

    def start_over(self) -> None:
        """Begin a new drive."""
        self._doubts, self._shut_in_at = 0, math.inf

    def note_mode(self, time: float, mode: str) -> None:
        """Take the mode of a step. A robot with no way comes to doubt the marks out of its view.

        They may have gone, and only by driving there can it find out. Those at hand stay, unless
        they were never seen to stand.
        """
        is_shut_in = mode in (stops.UNREACHABLE, stops.BLOCKED, stops.NO_PROGRESS)
        self._shut_in_at = min(self._shut_in_at, time) if is_shut_in else math.inf
        if self._doubts == len(_SHUT_IN) or time < self._shut_in_at + _SHUT_IN[self._doubts]:
            return
        marks, self._shut_in_at = self._memory.marks, time
        kept = np.abs(relative(self._pose, marks['place'])) < self.hull.reach + _AT_HAND
        kept &= marks['is_news'] | (not self._doubts)
        self._memory.keep(kept | (self._time - marks['time'] < _IN_VIEW))
        self._view, self._doubts = None, self._doubts + 1

    def view(self) -> View:
        """Return what lies within the horizon. It is the same object until that changes."""
        anchor, marks = self.anchor, self._memory.marks
        if not self._view or self._view[0] != anchor:
            near = np.abs(marks['place'] - complex(*self._pose[:2])) < SENSOR_HORIZON
            looks = self._looks.values()
            self._view = (
                anchor,
                View(
                    placed(anchor, marks['place'][near & marks['is_sure']]),
                    placed(anchor, np.concatenate([np.zeros(0), *(look.movers for look in looks)])),
                    tuple((compose(anchor, look.pose), look.sweep) for look in looks),
                ),
            )
        return self._view[1]

    def remembered(self) -> Places:
        """Return every mark that is no speckle, in the frame that `anchor` leads to."""
        marks = self._memory.marks
        return placed(self.anchor, marks['place'][marks['is_sure']])

    def sighting(self, frame: str) -> Sighting:
        """Return what the learner should plan round, in the frame that `anchor` leads to."""
        marks = self._memory.marks
        places = placed(self.anchor, marks['place'][marks['is_sure'] & marks['is_news']])
        ahead, behind = self._watched.tolist()
        return Sighting(frame, compose(self.anchor, self._pose), places, ahead, behind)
