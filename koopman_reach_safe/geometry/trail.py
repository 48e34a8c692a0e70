"""The last seconds of a pose, from which that of any stamp follows."""

from bisect import bisect_right
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.numerics.arrays import Floats

_Entry = TypeVar('_Entry')
# In s. How much is kept, and how far a stamp may lie before it, and beyond it or two of its gaps.
_KEPT, _BEFORE, _BEYOND = 2.0, 0.03, 0.5
# In s. A motion is carried on for no longer, so that no scan need wait for its pose.
_LONGEST_GUESS = 0.2
_MOST_ENTRIES = 2000


class Trail(Generic[_Entry]):
    """Keeps entries as they come, and makes poses (4, 4) of only those that are asked for."""

    def __init__(self, pose_of: Callable[[_Entry], Floats]) -> None:
        self._pose_of = pose_of
        self._stamps: list[float] = []
        self._entries: list[_Entry] = []

    @property
    def newest(self) -> float:
        """The last stamp."""
        return self._stamps[-1]

    def add(self, stamp: float, entry: _Entry) -> None:
        """Take in an entry. It replaces any that are not older, as after a reset of the clock."""
        stamps, entries = self._stamps, self._entries
        while stamps and stamps[-1] >= stamp:
            del stamps[-1], entries[-1]
        stamps.append(stamp)
        entries.append(entry)
        while len(stamps) > 2 and (stamps[1] < stamp - _KEPT or len(stamps) > _MOST_ENTRIES):
            del stamps[0], entries[0]

    def at(self, stamp: float) -> Floats:
        """Return the pose at a stamp, or the newest for 0."""
        stamps, last = self._stamps, len(self._stamps) - 1
        stamp, gap = stamp or stamps[last], stamps[last] - stamps[max(last - 1, 0)]
        if not stamps[0] - _BEFORE <= stamp <= stamps[last] + max(_BEYOND, 2 * gap):
            raise ReachSafeError(
                "its stamps are far from those of the robot's pose, so check the clocks and "
                'use_sim_time'
            )
        stamp = min(max(stamp, stamps[0]), stamps[last] + _LONGEST_GUESS)
        # A guess ahead rests on as long a stretch behind, or it would magnify the noise.
        first = max(bisect_right(stamps, min(stamp, 2 * stamps[last] - stamp)) - 1, 0)
        second = last if stamp > stamps[last] else min(first + 1, last)
        pose = self._pose_of(self._entries[first])
        if first == second or stamp == stamps[first]:
            return pose
        share = (stamp - stamps[first]) / (stamps[second] - stamps[first])
        pose = pose + share * (self._pose_of(self._entries[second]) - pose)
        if np.isfinite(pose).all():
            left, _, right = np.linalg.svd(pose[:3, :3])
            pose[:3, :3] = left @ right
        return pose
