"""A robot's footprint: a simple polygon around its pose, and discs that cover it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from koopman_reach_safe.numerics.arrays import Bools, Floats, Vector

# In m, and as a share of the reach. The discs stand out of the polygon by about this much.
_LEAST_BULGE, _BULGE_SHARE = 0.004, 0.012
_MOST_RIM_POINTS = 1200


def _cross(first: Floats, second: Floats) -> Floats:
    return np.asarray(first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0])


def _sides(starts: Floats, ends: Floats, points: Floats) -> Floats:
    """Return how far points lie to the left of lines, times the lines' lengths."""
    return _cross(ends - starts, points - starts)


def _parts(starts: Floats, ends: Floats, first: Floats, second: Floats) -> Bools:
    """Tell whether lines have two points on different sides, by more than rounding."""
    sides = _sides(starts, ends, first), _sides(starts, ends, second)
    return np.asarray((np.minimum(*sides) < -1e-13) & (np.maximum(*sides) > 1e-13))


def _circumcentres(triangles: Any) -> Any:
    b, c = (triangles[:, 1:] - triangles[:, :1]).T
    return triangles[:, 0] + 1j * (c * abs(b) ** 2 - b * abs(c) ** 2) / (2 * (b * c.conj()).imag)


@dataclass(frozen=True)
class Outline:
    """Corners in m, ahead of the pose and to its left, in either order round the robot."""

    corners: tuple[tuple[float, float], ...]

    @cached_property
    def _edges(self) -> tuple[Floats, Floats]:
        starts = np.array(self.corners)
        return starts, np.roll(starts, -1, axis=0)

    @cached_property
    def reach(self) -> float:
        """The distance from the pose to the furthest corner."""
        return max(math.hypot(*corner) for corner in self.corners)

    @property
    def area(self) -> float:
        """In m²."""
        return abs(float(_cross(*self._edges).sum())) / 2

    def placed(self, pose: Vector) -> Floats:
        """Return the corners (k, 2) of a robot at a pose."""
        cos, sin = math.cos(pose[2]), math.sin(pose[2])
        return np.asarray(self._edges[0] @ [[cos, sin], [-sin, cos]] + pose[:2])

    def _from_edges(self, points: Floats) -> Floats:
        """Return the distances (k, edges) of points (k, 2)."""
        starts, ends = self._edges
        along, away = ends - starts, points[:, None] - starts
        share = np.clip((away * along).sum(axis=2) / (along**2).sum(axis=1), 0, 1)
        return np.asarray(np.linalg.norm(away - share[..., None] * along, axis=2))

    def _contains(self, points: Floats) -> Bools:
        starts, ends = self._edges
        above = starts[:, 1] > points[:, 1:]
        spanning = above != (ends[:, 1] > points[:, 1:])
        to_the_right = (_sides(starts, ends, points[:, None]) < 0) == above
        return np.asarray((spanning & to_the_right).sum(axis=1) % 2 == 1)

    def distances(self, points: Floats) -> Floats:
        """Return how far points (k, 2) lie outside it. That is negative within."""
        nearest = self._from_edges(points).min(axis=1)
        return np.asarray(np.where(self._contains(points), -nearest, nearest))

    def _crossed(self, firsts: Floats, lasts: Floats) -> Bools:
        """Tell which lines (k, 2) pass right through which edges, (k, edges)."""
        (starts, ends), firsts, lasts = self._edges, firsts[:, None], lasts[:, None]
        return _parts(starts, ends, firsts, lasts) & _parts(firsts, lasts, starts, ends)

    def meets_itself(self) -> bool:
        """Tell whether two edges cross, or a corner lies on an edge that is not its own."""
        touching = self._from_edges(self._edges[0]) < 1e-9
        return bool(self._crossed(*self._edges).any() or (touching.sum(axis=1) > 2).any())

    def rim(self, spacing: float) -> Floats:
        """Return points (k, 2) round it, no further apart than some spacing."""
        return np.vstack(
            [
                np.linspace(start, end, math.ceil(math.dist(start, end) / spacing), endpoint=False)
                for start, end in zip(*self._edges, strict=True)
            ]
        )

    def _triangles(self, spacing: float) -> Any:
        """Return Delaunay's triangles (t, 3) of the rim that overlap it, as complex numbers."""
        from scipy.spatial import Delaunay  # slow to load, and a disc has no need of it

        rim = self.rim(spacing)
        triangles = rim[Delaunay(rim).simplices]
        triangles = triangles[np.abs(_sides(*triangles.swapaxes(0, 1))) > 1e-9 * spacing**2]
        overlapping = self._contains(triangles.mean(axis=1))
        for corner in range(3):
            overlapping |= self._crossed(triangles[:, corner - 1], triangles[:, corner]).any(axis=1)
        return triangles[overlapping] @ [1, 1j]

    def _depths(self, places: Any) -> Floats:
        return -self.distances(np.column_stack([places.real, places.imag]))

    @cached_property
    def discs(self) -> Floats:
        """Rows of x, y and radius, which between them cover all of it, and little else.

        The circle through a Delaunay triangle has no point of the rim inside, so it fits the
        polygon. Grown a little, a few such circles hold every triangle. At a crack or a spike that
        is thinner than the rim's spacing, they must grow more.
        """
        bulge = max(_LEAST_BULGE, _BULGE_SHARE * self.reach)
        perimeter = float(np.linalg.norm(np.subtract(*self._edges), axis=1).sum())
        left, discs = self._triangles(max(bulge, perimeter / _MOST_RIM_POINTS)), []
        centres = _circumcentres(left)
        while len(left):
            needed = np.abs(left - centres[:, None, None]).max(axis=2)
            holds = needed <= self._depths(centres)[:, None] + bulge
            uncovered = np.ones(len(left), bool)
            while (counts := np.count_nonzero(holds & uncovered, axis=1)).any():
                best = int(counts.argmax())
                radius = needed[best, holds[best] & uncovered].max()
                discs.append((centres[best].real, centres[best].imag, radius))
                uncovered &= ~holds[best]
            left, bulge = left[uncovered], 1.5 * bulge
            centres = np.append(_circumcentres(left), left.mean(axis=1))
        return np.array(discs)
