"""When a sensor's beams were really fired: over one observation, and against its stamps."""

from collections import deque

import numpy as np

from koopman_reach_safe.geometry.pose import wrap_angle
from koopman_reach_safe.numerics.arrays import Floats, Places, Vector
from koopman_reach_safe.sensing.observation import Observation

# In s. No lidar takes longer for an observation, so a driver that says so is wrong.
_LONGEST_SWEEP = 0.3
# In s. The offsets that are tried, from stamps that are early to stamps that are late.
_OFFSETS = np.arange(-15, 31) / 100
# In s. Two scans this far apart are compared, once the poses reach this far beyond the newer.
_APART, _SETTLED = 0.3, 0.35
# In s. Poses are kept for this long, and mean nothing across a gap of the second.
_KEPT, _LONGEST_GAP = 1.8, 0.5
# In s. Sweeps that were placed by an offset that differs by more do not fit the next ones.
_NOTABLE = 0.025
# So many hits of an observation are compared.
_SAMPLES = 48
# In m. A hit that is further from the other sweep's surface shows something else.
_OUTLIER = 0.15
# In m. Offsets that move no hit by more than this cannot be told apart.
_TELLING = 0.1
# Each comparison keeps this share of the evidence so far.
_MEMORY = 0.98
# Another offset must cut the misfit by this share, and by as much as so many outliers add.
_BETTER, _LEAST_EVIDENCE = 0.15, 20


def plausible_span(first: float, second: float) -> tuple[float, float]:
    """Return the times of two beams after the stamp in order, or 0 for both if they cannot be."""
    is_plausible = abs(first) <= _LONGEST_SWEEP and abs(second) <= _LONGEST_SWEEP
    return (min(first, second), max(first, second)) if is_plausible else (0.0, 0.0)


def deskewed(places: Places, times: Floats, start: Vector) -> Places:
    """Move places (k,) into the robot's frame at the latest of their times (k,).

    `start` is where the robot was at the earliest, as seen from there.
    """
    if not (any(start) and np.ptp(times) > 0):
        return places
    shares = (times.max() - times) / np.ptp(times)
    turned = places * np.exp(1j * wrap_angle(start[2]) * shares)
    return np.asarray(turned + complex(start[0], start[1]) * shares, places.dtype)


class StampOffset:
    """Learns by how much a sensor's stamps are late, as then walls seem to move in every turn.

    It places pairs of scans at the poses of each offset, and takes that by which they agree best.

    Attributes:
        seconds: What to take off a stamp.
    """

    def __init__(self) -> None:
        self.seconds = 0.0
        self._track: deque[tuple[float, float, float, float]] = deque()
        self._observations: deque[tuple[float, Observation]] = deque()
        self._misfits = np.zeros(len(_OFFSETS))

    def learn(self, stamp: float, time: float, pose: Vector, observation: Observation) -> bool:
        """Take in a scan and its stamp, and a pose near that time. Tell if the offset leaps."""
        earlier = self.seconds
        track, observations = self._track, self._observations
        if observations and not 0 < stamp - observations[-1][0] < _LONGEST_GAP:
            track.clear()
            observations.clear()
        if not track or time > track[-1][0]:
            track.append((time, pose[0], pose[1], pose[2]))
        observations.append((stamp, observation))
        while track[0][0] < time - _KEPT:
            track.popleft()
        while observations[0][0] < stamp - _KEPT:
            observations.popleft()
        newer = next((x for x in reversed(observations) if x[0] <= time - _SETTLED), None)
        older = newer and next(
            (x for x in reversed(observations) if x[0] <= newer[0] - _APART), None
        )
        if newer and older and len(track) > 3 and track[1][0] <= older[0] - _OFFSETS[-1]:
            self._compare(older, newer)
        return abs(self.seconds - earlier) > _NOTABLE

    def _poses(self, *stamps: float) -> tuple[Places, Floats]:
        """Return the positions and the headings (stamps, offsets)."""
        rows = np.array(self._track)
        rows[:, 3] = np.unwrap(rows[:, 3])
        # Or times between two poses would win, as interpolation averages their noise.
        times, x, y, yaw = ((rows[:-2] + 2 * rows[1:-1] + rows[2:]) / 4).T
        when = np.subtract.outer(stamps, _OFFSETS)
        return np.interp(when, times, x + 1j * y), np.interp(when, times, yaw)

    def _compare(self, older: tuple[float, Observation], newer: tuple[float, Observation]) -> None:
        (then, before), (now, after) = older, newer
        chosen = np.flatnonzero(~after.is_lone)  # the rest may be legs
        chosen = chosen[:: len(chosen) // _SAMPLES + 1]
        hits, heights = after.hits[chosen], after.heights[chosen]
        positions, headings = self._poses(then, now)
        shifts = (positions[1] - positions[0]) * np.exp(-1j * headings[0])
        places = np.outer(np.exp(1j * (headings[1] - headings[0])), hits) + shifts[:, None]
        if np.abs(places - places[0]).max(initial=0) < _TELLING:
            return
        past = before.beyond(places.ravel(), np.tile(heights, len(_OFFSETS))).reshape(places.shape)
        misfits = np.fmin(np.abs(past) / _OUTLIER, 1.0)
        # A hit that no offset puts on a surface has moved, or was hidden.
        self._misfits = _MEMORY * self._misfits + (misfits - misfits.min(axis=0)).sum(axis=1)
        present = self._misfits[np.abs(_OFFSETS - self.seconds).argmin()]
        if present - self._misfits.min() > max(_BETTER * present, _LEAST_EVIDENCE):
            self.seconds = float(_OFFSETS[self._misfits.argmin()])
