"""The regular grid of Gaussian radial basis functions (the paper's Ψ)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints, Vector

# (h/σ)²: each RBF is exp(-d²/2σ²), with σ half a spacing h.
SHARPNESS = 4.0
# An RBF's value at the next node.
NEXT_NODE = math.exp(-SHARPNESS / 2)


@dataclass(frozen=True)
class Grid:
    """Nodes at `lower + index * spacing`, numbered in C order."""

    lower: tuple[float, ...]
    spacing: tuple[float, ...]
    shape: tuple[int, ...]
    periodic: tuple[bool, ...]

    @classmethod
    def spanning(
        cls, lower: Vector, upper: Vector, shape: Sequence[int], periodic_axes: Sequence[int] = ()
    ) -> Grid:
        """Make the grid from corner to corner. On a periodic axis, `upper` is `lower` again."""
        periodic = tuple(axis in periodic_axes for axis in range(len(shape)))
        spacing = tuple(
            float(high - low) / (count if wraps else count - 1)
            for low, high, count, wraps in zip(lower, upper, shape, periodic, strict=True)
        )
        return cls(tuple(map(float, lower)), spacing, tuple(map(int, shape)), periodic)

    @classmethod
    def from_header(cls, header: dict[str, Any]) -> Grid:
        """Rebuild a grid from `dataclasses.asdict` of one."""
        return cls(**{name: tuple(values) for name, values in header.items()})

    @property
    def ndim(self) -> int:
        """Number of axes (n)."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """Number of nodes (N)."""
        return math.prod(self.shape)

    @property
    def upper(self) -> tuple[float, ...]:
        """The corner opposite `lower`."""
        return tuple(
            low + step * (count if wraps else count - 1) for low, step, count, wraps in self.axes
        )

    @cached_property
    def strides(self) -> tuple[int, ...]:
        """Change in node number for one step along each axis."""
        return tuple(math.prod(self.shape[axis + 1 :]) for axis in range(self.ndim))

    @cached_property
    def axes(self) -> tuple[tuple[float, float, int, bool], ...]:
        """For each axis: its first node, its spacing, its nodes, and whether it wraps."""
        return tuple(zip(self.lower, self.spacing, self.shape, self.periodic, strict=True))

    @cached_property
    def _modes(self) -> Any:
        return tuple('wrap' if wraps else 'clip' for wraps in self.periodic)

    @cached_property
    def _corners(self) -> Ints:
        return np.array(list(product((0, 1), repeat=self.ndim)))

    def axis(self, axis: int) -> Floats:
        """Return the coordinates of the nodes along one axis."""
        return self.lower[axis] + self.spacing[axis] * np.arange(self.shape[axis], dtype=float)

    @cached_property
    def all_nodes(self) -> Floats:
        """The coordinates of the nodes, (N, n), stored axis by axis for speed."""
        mesh = np.meshgrid(*map(self.axis, range(self.ndim)), indexing='ij')
        return np.array(mesh).reshape(self.ndim, -1).T

    def leading(self, ndim: int) -> Grid:
        """Return the grid over the first axes alone."""
        return Grid(self.lower[:ndim], self.spacing[:ndim], self.shape[:ndim], self.periodic[:ndim])

    def with_rim(self) -> Grid:
        """Return the grid with one more node at both ends of each axis that does not wrap."""
        lower = tuple(low if wraps else low - step for low, step, _, wraps in self.axes)
        shape = tuple(count if wraps else count + 2 for _, _, count, wraps in self.axes)
        return Grid(lower, self.spacing, shape, self.periodic)

    def cropped(self, low: Vector, high: Vector) -> Grid:
        """Return the nodes that cover a box over the first axes, or the nearest to it."""
        lower, shape = list(self.lower), list(self.shape)
        for axis, ends in enumerate(zip(low, high, strict=True)):
            places = (np.array(ends) - lower[axis]) / self.spacing[axis]
            first, last = np.rint(places).clip(0, shape[axis] - 1).astype(int).tolist()
            lower[axis], shape[axis] = lower[axis] + first * self.spacing[axis], last - first + 1
        return Grid(tuple(lower), self.spacing, tuple(shape), self.periodic)

    def difference(self, to: Floats, start: Floats) -> Floats:
        """Return `to - start` (..., n), the short way round on periodic axes."""
        change = np.array(to - start, dtype=float)
        for axis, (_, step, count, wraps) in enumerate(self.axes):
            if wraps:
                change[..., axis] -= step * count * np.round(change[..., axis] / (step * count))
        return change

    def contains(self, points: Floats) -> Bools:
        """Tell which points (k, n) lie within half a spacing of some node."""
        place = (points - self.lower) / self.spacing
        inside = (place >= -0.5) & (place < np.array(self.shape) - 0.5)
        return np.asarray((inside | self.periodic).all(axis=-1))

    def past_edge(self, poses: Floats) -> Floats:
        """Return how far poses (..., 3) are beyond the cells inside the rim. Within, it is < 0."""
        low, high = np.array([self.lower, self.upper])[:, :2]
        beyond = np.maximum(low - poses[..., :2], poses[..., :2] - high)
        return np.asarray(np.maximum(beyond[..., 0], beyond[..., 1]) + self.spacing[0] / 2)

    def contains_one(self, point: Vector) -> bool:
        """Do as `contains` does for one point."""
        for coordinate, (low, step, count, wraps) in zip(point, self.axes, strict=True):
            if not (wraps or -0.5 <= (coordinate - low) / step < count - 0.5):
                return False
        return True

    def corners(self, points: Floats) -> tuple[Ints, Floats]:
        """Return the nodes (k, 2ⁿ) round each point (k, n), and their multilinear weights."""
        place = (points - self.lower) / self.spacing
        index = np.floor(place).astype(np.int64)[:, None] + self._corners
        weights = np.prod(1 - np.abs(index - place[:, None]), axis=2)
        return np.ravel_multi_index(tuple(index.T), self.shape, mode=self._modes).T, weights

    def interpolate(self, table: Floats, points: Floats) -> Floats:
        """Interpolate values at the nodes (N,) multilinearly to points (k, n)."""
        numbers, weights = self.corners(points)
        return np.asarray((weights * table[numbers]).sum(axis=1))

    def nearest(self, points: Floats) -> Ints:
        """Return the number of the node nearest to each point (k, n)."""
        index = np.floor((points - self.lower) / self.spacing + 0.5).astype(np.int64)
        return np.asarray(np.ravel_multi_index(tuple(index.T), self.shape, mode=self._modes))

    def lift(self, points: Floats, moved: Floats | None = None) -> tuple[Ints, Floats]:
        """Evaluate the 3ⁿ RBFs nearest to each point (k, n): their numbers and values, (k, 3ⁿ).

        A point beyond the edge is lifted as if on it. RBFs beyond the edge have the value 0.
        With `moved` (k, n), the same RBFs are evaluated that far from each point.
        """
        # Points run along the last axis until the end, which keeps NumPy's inner loops long.
        numbers = np.zeros((1, len(points)), np.int64)
        values = np.ones((1, len(points)))
        for axis, (low, step, count, wraps) in enumerate(self.axes):
            place = (points[:, axis] - low) / step
            if not wraps:
                place = np.clip(place, -0.5, count - 0.500001)
            index = np.floor(place + 0.5).astype(np.int64) + np.arange(-1, 2)[:, None]
            if moved is not None:
                place = place + moved[:, axis] / step
            factor = np.exp(-0.5 * SHARPNESS * (place - index) ** 2)
            if not wraps:
                factor *= (index >= 0) & (index < count)
            shape = (3 * len(numbers), len(points))
            numbers = (numbers[:, None] * count + index % count).reshape(shape)
            values = (values[:, None] * factor).reshape(shape)
        return np.ascontiguousarray(numbers.T), np.ascontiguousarray(values.T)

    def neighbours(self, reach: int) -> tuple[Ints, Ints]:
        """Return the steps (w, n) up to `reach` along each axis, and where they lead (N, w).

        A step over the edge leads to -1.
        """
        span = np.arange(-reach, reach + 1)
        numbers = np.zeros((1, 1), np.int64)
        for _, _, count, wraps in self.axes:
            index = np.arange(count)[:, None] + span
            outside = (not wraps) & ((index < 0) | (index >= count))
            before = numbers[:, None, :, None]
            numbers = np.where(
                (before < 0) | outside[:, None], -1, before * count + (index % count)[:, None]
            ).reshape(len(numbers) * count, -1)
        return np.array(list(product(span, repeat=self.ndim))), numbers

    def lift_one(self, point: Vector) -> tuple[tuple[int, ...], list[float]]:
        """Return the index of one point's nearest node, and `lift`'s values over that node's."""
        centre, values = [], [1.0]
        for coordinate, (low, step, count, wraps) in zip(point, self.axes, strict=True):
            place = (coordinate - low) / step
            if not wraps and not -0.5 <= place < count - 0.5:
                place = -0.5 if place < 0 else count - 0.500001
            index = math.floor(place + 0.5)
            tilt = math.exp(SHARPNESS * (place - index))
            below = NEXT_NODE / tilt if wraps or index else 0.0
            above = NEXT_NODE * tilt if wraps or index < count - 1 else 0.0
            centre.append(index % count)
            wider: list[float] = []
            for value in values:
                wider += value * below, value, value * above
            values = wider
        return tuple(centre), values

    def window(self, centre: tuple[int, ...]) -> list[int]:
        """Return the 3ⁿ numbers of the nodes that `lift_one` weighs around an index."""
        numbers = [0]
        for index, count in zip(centre, self.shape, strict=True):
            around = (index - 1) % count, index, (index + 1) % count
            numbers = [number * count + each for number in numbers for each in around]
        return numbers
