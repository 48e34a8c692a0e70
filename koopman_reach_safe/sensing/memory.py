"""The marks that obstacles have left, each kept until beams pass through it."""

from __future__ import annotations

import numpy as np

from koopman_reach_safe.errors.limits import MAX_MARKS, SENSOR_HORIZON
from koopman_reach_safe.geometry.pose import placed, relative
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints, Places, Vector, as_rows
from koopman_reach_safe.sensing.driver import BLIND_EDGE
from koopman_reach_safe.sensing.observation import Hull, Observation

# In m. One mark is kept in each box of this side and this height.
GRAIN, _STOREY = 0.025, 0.2
# A mark lasts so many scans that have it in view, as a thin or dark thing shows only in some.
_LIVES = 3
# In m. A mark that is no further behind a surface is that surface, seen with noise.
_NOISE = 0.04
# A lone return counts if another lay within so many m of it, no more than so many s before.
_AGAIN, _AGAIN_WITHIN = 0.07, 0.5
# In s. At the edge of the blind range, a mark wears out only once it has been missed for this long.
_MISSED = 1.0
# In m. That edge is this wide.
EDGE = BLIND_EDGE + 0.02
# In m beyond the rim. Further off, a mark that is out of view serves only the learner.
_GUARDED = 3.0
# So many distances take less time than a tree.
_FEW_PAIRS = 30_000
# `is_sure`: it is no speckle. `is_news`: it stands still, and the map lacks it.
# `track`: the number of the one that it was a part of.
MARK = np.dtype(
    [
        ('place', complex),
        ('time', float),
        ('height', np.float32),
        ('odometer', np.float32),
        ('track', np.int32),
        ('lives', np.int8),
        ('is_sure', bool),
        ('is_news', bool),
    ],
    align=True,
)


def cell_keys(places: Places, side: float) -> Ints:
    """Return a number for the square that each place lies in."""
    columns, rows = (np.rint(part / side).astype(np.int64) for part in (places.real, places.imag))
    return np.asarray((columns << 29) + rows)


def has_neighbours(places: Places, others: Places, within: float, count: int = 1) -> Bools:
    """Tell which places have so many of the others within a distance."""
    from scipy.spatial import KDTree  # slow to load, and a robot with no sensor has no need of it

    if not len(places) or len(others) < count:
        return np.zeros(len(places), bool)
    if len(places) * len(others) < _FEW_PAIRS:
        offsets = places[:, None] - others
        return np.asarray((offsets.real**2 + offsets.imag**2 < within**2).sum(axis=1) >= count)
    tree = KDTree(as_rows(others), balanced_tree=False, compact_nodes=False)
    return np.asarray(
        tree.query(as_rows(places), [count], distance_upper_bound=within)[0][:, 0] < np.inf
    )


def _joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    # As plain bytes, or NumPy would compare and copy field by field.
    return np.concatenate([first.view(np.uint8), second.view(np.uint8)]).view(MARK)


def _wear_out(marks: np.ndarray, time: float, past: Floats, blindness: Floats) -> None:
    """Take a life of each mark that beams have passed, unless they could have missed it."""
    edge = np.where(np.abs(time - marks['time']) > _MISSED, EDGE, 0.0)
    is_hidden = (blindness > edge) & marks['is_sure']
    marks['lives'] = np.where(is_hidden, _LIVES, marks['lives'] - (past > -_NOISE))
    # No observation can show that it stands, so the learner must be told now.
    marks['is_news'] |= is_hidden & (blindness > EDGE)


class Memory:
    """Marks in one frame. None is changed in place, so another thread may read them.

    Attributes:
        marks: Of the type `MARK`.
    """

    def __init__(self) -> None:
        self.marks = np.zeros(0, MARK)

    def keep(self, chosen: Bools) -> None:
        """Forget all but some marks."""
        self.marks = self.marks.compress(chosen)

    def shift(self, by: Vector) -> None:
        """Move all marks with their frame."""
        self.marks = self.marks.copy()
        self.marks['place'] = placed(by, self.marks['place'])

    def seen_before(self, places: Places, time: float) -> tuple[Bools, Bools]:
        """Tell at which places there is a mark that is no speckle, and at which a recent other."""
        if not len(places):
            return np.zeros(0, bool), np.zeros(0, bool)
        marks = self.marks
        middle = places.mean()
        marks = marks.compress(
            np.abs(marks['place'] - middle) < np.abs(places - middle).max() + _AGAIN
        )
        is_recent = ~marks['is_sure'] & (np.abs(time - marks['time']) < _AGAIN_WITHIN)
        sure, recent = marks['place'][marks['is_sure']], marks['place'][is_recent]
        return has_neighbours(places, sure, _AGAIN), has_neighbours(places, recent, _AGAIN)

    def update(
        self,
        fresh: np.ndarray,
        time: float,
        pose: Vector,
        observation: Observation,
        hull: Hull,
        sharp: float,
    ) -> None:
        """Take in the marks of an observation from a pose, and wear out those that it has in view.

        Beyond the range `sharp`, a scan is too blurred to replace what the learner was told.
        """
        marks, from_here = self.marks, relative(pose, self.marks['place'])
        distances, is_recent = np.abs(from_here), np.abs(time - marks['time']) < _AGAIN_WITHIN
        is_kept = marks['is_sure'] & (marks['is_news'] | (distances < hull.reach + _GUARDED))
        is_near = (is_kept | is_recent) & (
            distances < SENSOR_HORIZON + abs(observation.origin) + _NOISE
        )
        is_near &= ~(marks['is_news'] & (distances > sharp))
        near, from_here = marks.compress(is_near), from_here[is_near]
        fresh['lives'] = _LIVES
        _wear_out(near, time, *observation.passing(from_here, near['height']))
        near = _joined(fresh, near.compress((near['lives'] > 0) & ~hull.holds(from_here, 0.0)))
        storeys = np.floor(near['height'] / _STOREY).astype(np.int64) % 32
        keys = cell_keys(near['place'], GRAIN) * 32 + storeys
        near = near.take(np.unique(keys, return_index=True)[1][:MAX_MARKS])

        far = np.flatnonzero(is_kept & ~is_near)
        if len(far) > (room := MAX_MARKS - len(near)):
            far = far[np.argpartition(distances[far], room)[:room]]
        self.marks = _joined(near, marks.take(far))
