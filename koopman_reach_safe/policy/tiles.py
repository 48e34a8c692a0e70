"""A policy's tables in square tiles, at less than a byte for each node.

Actions and chances of arriving stay exact. ρ is rounded by at most 6%, and the cost-to-go by at
most 3% of the cheapest step. A tile is one Zstandard frame of:

- the offset M of the cost-to-go, as a float32;
- the actions;
- the bits of the chances, of ρ less its last 20, and of the cost-to-go plus M, less those of M.
  The second are differences along two axes and the third along all three, with the sign as the
  lowest bit. Each of the three is four planes, of the lowest byte first.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from koopman_reach_safe.files.compression import compressed, expanded
from koopman_reach_safe.numerics.arrays import Floats, Ints, Vector
from koopman_reach_safe.numerics.grid import Grid

NO_ACTION = 255
# A tile has about this many, and takes half a millisecond to unpack.
_NODES = 32_768
_DROPPED_BITS = 20
# The cost-to-go keeps at least this many steps within the cheapest one of the LP.
_STEPS = 16
_BYTES_OF_A_NODE = 13


class NodeTables(NamedTuple):
    """What `Policy` has for each node, of a whole grid or of one tile."""

    action: Ints
    density: Floats
    cost_to_go: Floats
    arrival: Floats

    @classmethod
    def hopeless(cls, size: int, penalty: float) -> NodeTables:
        """Return those in which no node has a way."""
        density, arrival = np.zeros((2, size), np.float32)
        return cls(
            np.full(size, NO_ACTION, np.uint8), density, np.full(size, penalty, np.float32), arrival
        )


def _bits(numbers: Any) -> Ints:
    return np.array(numbers, np.float32).view(np.int32)


def _differences(codes: Ints, axes: int) -> Ints:
    for axis in range(axes):
        codes = np.diff(codes, axis=axis, prepend=np.int32(0))
    return codes << 1 ^ codes >> 31


def _sums(differences: Ints, axes: int) -> Ints:
    codes = (differences.view(np.uint32) >> 1).view(np.int32) ^ -(differences & 1)
    for axis in range(axes):
        np.cumsum(codes, axis, out=codes)
    return np.asarray(codes)


@dataclass(frozen=True)
class Tiling:
    """Cuts a grid along its first two axes. Tiles are numbered in C order."""

    grid: Grid

    @cached_property
    def _shape(self) -> tuple[int, int, int]:
        columns, rows = (*self.grid.shape, 1)[:2]
        return columns, rows, self.grid.size // (columns * rows)

    @cached_property
    def _side(self) -> int:
        return max(math.isqrt(_NODES // self._shape[2]), 1)

    @cached_property
    def _corners(self) -> Ints:
        counts = [math.ceil(count / self._side) for count in self._shape[:2]]
        return self._side * np.indices(counts).reshape(2, -1).T

    @property
    def count(self) -> int:
        """Of the tiles."""
        return len(self._corners)

    def distances(self, position: Vector) -> Floats:
        """Return how far each tile is from a position."""
        place = np.subtract(position[:2], self.grid.lower[:2]) / self.grid.spacing[:2]
        gaps = np.maximum(self._corners - place, place - self._corners - (self._side - 1)).clip(0)
        return np.asarray(np.hypot(*(gaps * self.grid.spacing[:2]).T))

    def _window(self, table: Any, number: int) -> Any:
        x, y = self._corners[number].tolist()
        return table.reshape(self._shape)[x : x + self._side, y : y + self._side]

    def packed(self, tables: NodeTables, number: int, state_cost: float) -> bytes:
        """Return one tile of a grid's tables."""
        action, density, cost, arrival = (self._window(table, number) for table in tables)
        # ρ is at least a step's τ wherever there is an action.
        cheapest = state_cost * float(density.min(where=action != NO_ACTION, initial=1.0))
        # Adding this leaves a float32 with steps of that power of two.
        offset = np.float32(2.0 ** (23 + math.floor(math.log2(max(cheapest / _STEPS, 1e-30)))))
        costs = np.maximum(_bits(cost + offset) - _bits(offset), cost > 0)  # 0 is the target's
        densities = _bits(density.clip(0)) + (1 << _DROPPED_BITS - 1) >> _DROPPED_BITS
        codes = _bits(arrival), _differences(densities, 2), _differences(costs, 3)
        planes = (plane for each in codes for plane in each.reshape(-1, 1).view(np.uint8).T)
        return compressed(piece.tobytes() for piece in (offset, action, *planes))

    def unpacked(self, data: bytes, number: int) -> NodeTables:
        """Undo `packed`, or raise ValueError."""
        shape = self._window(np.broadcast_to(0, self.grid.size), number).shape
        size = math.prod(shape)
        content = expanded(data, 4 + _BYTES_OF_A_NODE * size)
        offset = np.frombuffer(content, np.float32, 1)
        planes = np.frombuffer(content, np.uint8, offset=4).reshape(_BYTES_OF_A_NODE, size)
        words = np.empty((3, size, 4), np.uint8)
        for place in range(4):
            words[:, :, place] = planes[1 + place :: 4]
        arrival, densities, costs = words.view(np.int32).reshape(3, *shape)
        return NodeTables(
            planes[0].reshape(shape),
            (_sums(densities, 2) << _DROPPED_BITS).view(np.float32),
            (_sums(costs, 3) + _bits(offset)).view(np.float32) - offset,
            arrival.view(np.float32),
        )

    def put(self, tables: NodeTables, number: int, tile: NodeTables) -> None:
        """Write a tile into a grid's tables."""
        for table, values in zip(tables, tile, strict=True):
            self._window(table, number)[...] = values
