"""Which tracks move. Chair legs flicker in a real scan, but keep neither course nor size."""

import math
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.numerics.arrays import Bools, Ints, Places

# In m/s. What is slower stands.
_LEAST_SPEED = 0.2
# In m. A stride differs by no more from that at the track's velocity.
_SWERVE = 0.2
# A stride has at least so many hits at each end, and by less than this factor more at one.
_LEAST_HITS, _GROWTH = 4, 2.6
# In s. After this long, another sensor takes over the count.
_HANDOVER = 0.3
# What so many beams meet does not flicker.
_MANY_HITS = 10
# In s. A track's trail lags by this long.
_TRAIL_LAG = 1.0
# Each observation keeps this share of the evidence.
_KEPT = 0.8


class _Standard(NamedTuple):
    """The strides, the m from its trail, and the evidence that a mover needs."""

    strides: int
    way: float
    evidence: float


# In the open, a first sign will do. Among what has long stood, it must get somewhere.
_SETS_OFF, _WALKS = _Standard(2, 0.15, 0.9), _Standard(4, 0.35, 0.3)
# What is as narrow as speckle needs so many more.
_SPECKLE_STRIDES = 2
# In s. One that has set off is a mover for the first. One that has walked may pause for the second.
_PROBATION, _PAUSE = 0.35, 10.0


class Signs(NamedTuple):
    """For each track: whether free space shows motion, it is no speckle, and much stands near."""

    has_moved: Bools
    is_solid: Bools
    is_in_clutter: Bools


def are_movers(tracks: np.ndarray, time: float) -> Bools:
    """Tell which tracks move, or pause."""
    return np.asarray(time - tracks['moved_at'] < tracks['pause'])


def count_strides(
    tracks: np.ndarray, measured: Places, sizes: Ints, time: float, sensor: int
) -> None:
    """Take in each track's measured place, and how many hits it has, which may be none.

    One sensor counts for each track while it sees that, as two would see different things.
    """
    step, took = measured - tracks['measured'], time - tracks['measured_at']
    counts = (sizes > 0) & ((tracks['measured_by'] == sensor) | (took > _HANDOVER))
    keeps_on = (step * np.exp(-1j * np.angle(tracks['velocity']))).real > _LEAST_SPEED * took
    keeps_on &= np.abs(step - took * tracks['velocity']) < _SWERVE
    fewer, more = np.sort([sizes, tracks['size']], axis=0)
    keeps_on &= (fewer >= _LEAST_HITS) & (more < _GROWTH * fewer)
    tracks['strides'][counts] = (keeps_on * (tracks['strides'] + 1))[counts]
    tracks['size'][counts], tracks['measured'][counts] = sizes[counts], measured[counts]
    tracks['measured_at'][counts], tracks['measured_by'][counts] = time, sensor


def judge(tracks: np.ndarray, signs: Signs, time: float, period: float) -> None:
    """Note which tracks move now, some seconds after the last observation."""
    tracks['evidence'] = evidence = _KEPT * tracks['evidence'] + signs.has_moved
    way = np.abs(tracks['place'] - tracks['trail'])
    strides = tracks['strides'] - _SPECKLE_STRIDES * ~signs.is_solid
    sets_off, walks = (
        (strides >= least.strides) & (way > least.way) & (evidence > least.evidence)
        for least in (_SETS_OFF, _WALKS)
    )
    sets_off &= ~signs.is_in_clutter | (tracks['size'] >= _MANY_HITS)
    is_known = are_movers(tracks, time) & (tracks['pause'] == _PAUSE)
    moves = sets_off | walks | (is_known & signs.has_moved)
    moves &= np.abs(tracks['velocity']) > _LEAST_SPEED
    tracks['moved_at'][moves] = time
    tracks['pause'][moves] = np.where(is_known | (way > _WALKS.way), _PAUSE, _PROBATION)[moves]
    tracks['trail'] += -math.expm1(-period / _TRAIL_LAG) * (tracks['place'] - tracks['trail'])
