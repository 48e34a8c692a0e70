"""All that the sensors have shown, for the safety filter and for the learner."""

from __future__ import annotations

from collections import defaultdict, deque

import numpy as np

from koopman_reach_safe.errors.limits import SENSOR_HORIZON
from koopman_reach_safe.geometry.pose import ORIGIN, compose, placed
from koopman_reach_safe.numerics.arrays import Bools, Places, Vector, as_rows
from koopman_reach_safe.sensing.bystanders import Bystanders
from koopman_reach_safe.sensing.clearing_recovery import AT_HAND, ClearingRecovery
from koopman_reach_safe.sensing.free_space import SCENERY, play_at
from koopman_reach_safe.sensing.jumps import JumpWatch
from koopman_reach_safe.sensing.memory import MARK, Memory, has_neighbours
from koopman_reach_safe.sensing.observation import Hull, Observation
from koopman_reach_safe.sensing.snapshot import ObstacleSnapshot
from koopman_reach_safe.sensing.speckle import SteadyMotion
from koopman_reach_safe.sensing.too_close import TooClose
from koopman_reach_safe.sensing.tracker import Tracker
from koopman_reach_safe.sensing.view import View
from koopman_reach_safe.world.world import World

# In m. A return that the heading's noise blurs by more would close gaps that are open.
_MOST_BLUR = 0.06
# A map and a localisation err more than two observations differ, by this factor.
_MAP_PLAY = 1.5
# In m of driving. By then odometry has drifted too far from a map to say where a mark lies.
_DRIFTED = 50.0
# In m. A return this near a mark that was seen to stand is the same thing.
_SAME_THING = 0.05
# In m. A known obstacle this near a beam accounts for its being too close to measure.
_ACCOUNTS_FOR = 0.12
# In s. An observation is kept as a glimpse this often, and for this long.
_GLIMPSE_EVERY, _LATELY = 0.35, 3.0


class ObstacleLayer:
    """Keeps its marks in the frame of the odometry, so that they follow a jump of localisation.

    Attributes:
        hull: The robot's.
        anchor: Where that frame lies in the policy's.
        clock_offset: What to add to an observation's time, for the controller's clock.
        noise: Of the pose, in m and rad.
        known: What need not be reported to the learner, if there is a map.
    """

    def __init__(self, hull: Hull) -> None:
        self.hull = hull
        self.anchor: Vector = ORIGIN
        self.clock_offset = 0.0
        self.noise: Vector = 0.0, 0.0
        self.known: World | None = None
        self.start_over()
        self._memory, self._jumps = Memory(), JumpWatch()
        self._looks: dict[str, tuple[Vector, Observation]] = {}
        self._glimpses: deque[tuple[float, Vector, Observation]] = deque()
        self._tracker, self._bystanders = Tracker(), Bystanders()
        self._steady: dict[str, SteadyMotion] = defaultdict(SteadyMotion)
        self._too_close: dict[str, TooClose] = defaultdict(TooClose)
        self._pose: Vector = ORIGIN
        self._time, self._watched = 0.0, np.zeros(2, bool)
        self._view: tuple[Vector, View] | None = None

    def take(
        self,
        sensor: str,
        time: float,
        pose: Vector,
        observation: Observation,
        were_misread: bool = False,
    ) -> None:
        """Take in an observation, with the time and the pose at which it was made.

        The sensor's last ones `were_misread` if they were wrongly timed, or full of holes.
        """
        if jump := self._jumps.jump_to(time, pose):
            self._memory.shift(jump)
            self._tracker.start_over()
            self._bystanders = Bystanders()
            self._glimpses.clear()
            self._looks = {
                name: (compose(jump, then), old) for name, (then, old) in self._looks.items()
            }
        self._looks[sensor] = pose, observation
        if were_misread:
            self._tracker.forget(sensor)
        fresh = self._marks_of(sensor, time, pose, observation)
        if len(close := self._too_close_marks(sensor, time, pose, observation)):
            fresh = np.append(fresh, close)
        self._memory.update(fresh, time, pose, observation, self.hull, self._sharp_within)
        self._note_glimpse(time, pose, observation)
        self._watched |= observation.faces(SENSOR_HORIZON * np.array([1, -1], complex))
        self._pose, self._time, self._view = pose, time, None

    @property
    def _sharp_within(self) -> float:
        return max(_MOST_BLUR / (self.noise[1] + 1e-9), self.hull.reach + AT_HAND)

    def _note_glimpse(self, time: float, pose: Vector, observation: Observation) -> None:
        glimpses = self._glimpses
        while glimpses and abs(time - glimpses[0][0]) > _LATELY:
            glimpses.popleft()
        if not glimpses or time - glimpses[-1][0] > _GLIMPSE_EVERY:
            glimpses.append((time, pose, observation))

    def _past_speckle(
        self, sensor: str, time: float, pose: Vector, observation: Observation
    ) -> tuple[Bools, Bools]:
        """Tell which hits are surely no speckle, and which are likely enough to be kept off."""
        clusters, lone = observation.clusters, observation.is_lone
        is_solid, is_likely = ~lone, ~lone
        known, again = self._memory.seen_before(placed(pose, observation.hits[lone]), time)
        centres, widths = placed(pose, clusters.centres[lone]), clusters.widths[lone]
        is_steady = self._steady[sensor].is_shown_by(centres, widths, complex(*pose[:2]))
        is_solid[lone] = known | is_steady
        is_likely[lone] = is_solid[lone] | (again & clusters.is_faint[lone])
        return is_solid, is_likely

    def _too_close_marks(
        self, sensor: str, time: float, pose: Vector, observation: Observation
    ) -> np.ndarray:
        def is_known(places: Places) -> Bools:
            places, marks = placed(pose, places), self._memory.marks
            known = has_neighbours(places, marks['place'][marks['is_sure']], _ACCOUNTS_FOR)
            if self.known and self.known.map:
                known |= self.known.distances(as_rows(placed(self.anchor, places))) < _ACCOUNTS_FOR
            return known

        odometer = self._jumps.odometer
        places = self._too_close[sensor].obstacles(observation, self.hull, odometer, is_known)
        marks = np.zeros(len(places), MARK)
        marks['place'], marks['height'] = placed(pose, places), observation.height
        marks['time'], marks['odometer'], marks['is_sure'] = time, odometer, True
        marks['track'] = SCENERY
        return marks

    def _marks_of(
        self, sensor: str, time: float, pose: Vector, observation: Observation
    ) -> np.ndarray:
        fresh, ranges = np.zeros(len(observation.hits), MARK), np.abs(observation.hits)
        fresh['place'], fresh['height'] = placed(pose, observation.hits), observation.heights
        fresh['time'], fresh['odometer'] = time, self._jumps.odometer
        is_solid, fresh['is_sure'] = self._past_speckle(sensor, time, pose, observation)
        unmapped = np.ones(len(fresh), bool)
        if mapped := self.known if self.known and self.known.map else None:
            away = mapped.distances(as_rows(placed(self.anchor, fresh['place'])))
            unmapped = away > _MAP_PLAY * play_at(ranges, self.noise)
            # What shuts the robot in may stand only just out from a wall.
            unmapped |= (ranges < self.hull.reach + AT_HAND) & bool(self._clearing.count)
            self._memory.keep(self._memory.marks['odometer'] > self._jumps.odometer - _DRIFTED)
        fresh['track'], moving, standing = self._tracker.take(
            sensor, time, pose, observation, unmapped, is_solid, self.noise
        )
        if len(under_way := self._tracker.under_way()):  # they left marks before they were known
            self._memory.keep(~np.isin(self._memory.marks['track'], under_way))
        self._bystanders.note_movers(time, self._tracker.movers().places)
        self._bystanders.take(sensor, pose, observation, unmapped & is_solid & ~moving)
        # On a bare site, what comes into view is most likely a wall. Else it may be a person.
        if is_wary := bool(mapped or len(under_way)):
            unsure, marks = unmapped & ~standing & ~moving, self._memory.marks
            news = marks['place'][marks['is_news']]  # it may have been hidden for a moment
            standing[unsure] = has_neighbours(fresh['place'][unsure], news, _SAME_THING)
        fresh['is_news'] = (standing & unmapped if is_wary else True) & (
            ranges < self._sharp_within
        )
        return fresh.compress(~moving)

    def start_over(self) -> None:
        """Begin a new drive."""
        self._clearing = ClearingRecovery()

    def note_mode(self, mode: str) -> None:
        """Take the mode of a step, as a robot that is shut in doubts its marks."""
        if self._clearing.is_due(self._time, mode, self._pose):
            self._clearing.doubt(self._time, self._memory, self.hull.reach, self._looks.values())
            self._view = None

    def view(self) -> View:
        """Return what lies within the horizon. It is the same object until that changes."""
        anchor, marks = self.anchor, self._memory.marks
        if self._view and self._view[0] == anchor:
            return self._view[1]
        near = np.abs(marks['place'] - complex(*self._pose[:2])) < SENSOR_HORIZON
        doubted, movers = self._clearing.place, self._tracker.movers().moved(anchor)
        view = View(
            placed(anchor, marks['place'][near & marks['is_sure']]),
            movers._replace(time=movers.time + self.clock_offset),
            tuple(
                (compose(anchor, pose), observation) for pose, observation in self._looks.values()
            ),
            tuple((compose(anchor, pose), observation) for _, pose, observation in self._glimpses),
            None if doubted is None else complex(placed(anchor, np.array(doubted))),
            placed(anchor, self._bystanders.places),
        )
        self._view = anchor, view
        return view

    def remembered(self) -> Places:
        """Return every mark that is no speckle, in the frame that `anchor` leads to."""
        marks = self._memory.marks
        return placed(self.anchor, marks['place'][marks['is_sure']])

    def snapshot(self, frame: str) -> ObstacleSnapshot:
        """Return what the learner should plan round, in the frame that `anchor` leads to."""
        marks = self._memory.marks
        places = placed(self.anchor, marks['place'][marks['is_sure'] & marks['is_news']])
        ahead, behind = self._watched.tolist()
        return ObstacleSnapshot(frame, compose(self.anchor, self._pose), places, ahead, behind)
