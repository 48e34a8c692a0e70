"""The model of any control-affine system."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np

from koopman_reach_safe.files import archive
from koopman_reach_safe.model.body import Body
from koopman_reach_safe.model.model import Model
from koopman_reach_safe.numerics.arrays import Arrays, Bools, Floats, Vector
from koopman_reach_safe.numerics.grid import Grid

# States that are lifted at once, as each gathers 3ⁿ nodes' fields.
_BATCH = 2048


@dataclass(frozen=True, eq=False)
class FieldModel(Model):
    """Any control-affine system: ẋ = Σⱼ ψⱼ(x)(fⱼ + gⱼ·u) / Σⱼ ψⱼ(x).

    Attributes:
        grid: The RBFs ψⱼ.
        fields: At each node, the drift fⱼ and then the input fields gⱼ, (N, n, 1 + m).
        covered: Whether the log had data near each node, (N,).
    """

    grid: Grid
    fields: Floats
    covered: Bools

    system: ClassVar[str] = 'field'

    def __post_init__(self) -> None:
        expected = (self.grid.size, self.grid.ndim, 1 + self.input_count)
        if self.fields.shape != expected or not np.isfinite(self.fields).all():
            raise ValueError('the fields do not fit the grid')

    @property
    def state_count(self) -> int:
        """Number of states (n)."""
        return self.grid.ndim

    def fields_at(self, states: Floats) -> Floats:
        """Return [f, g] (k, n, 1 + m) at states (k, n)."""
        flat = self.fields.reshape(self.grid.size, -1)
        parts = []
        for batch in np.array_split(states, max(1, math.ceil(len(states) / _BATCH))):
            numbers, values = self.grid.lift(batch)
            values /= values.sum(axis=1, keepdims=True)
            parts.append(values[:, None] @ flat[numbers])
        return np.concatenate(parts).reshape(len(states), *self.fields.shape[1:])

    def fields_on(self, grid: Grid) -> Floats:
        """Return them at the nodes of a grid. The RBFs are products, so each axis is done alone."""
        fields = self.fields.reshape(*self.grid.shape, -1)
        for axis, (low, step, count, wraps) in enumerate(self.grid.axes):
            line = Grid((low,), (step,), (count,), (wraps,))
            numbers, values = line.lift(grid.axis(axis)[:, None])
            weights = np.zeros((len(numbers), count))
            np.add.at(weights, (np.arange(len(numbers))[:, None], numbers), values)
            weights /= weights.sum(axis=1, keepdims=True)
            fields = weights @ fields.reshape(math.prod(grid.shape[:axis]), count, -1)
        return fields.reshape(grid.size, *self.fields.shape[1:])

    def _velocity(self, states: Floats, commands: Floats) -> Floats:
        fields = self.fields_at(states)
        return np.asarray(fields[:, :, 0] + np.einsum('knm,km->kn', fields[:, :, 1:], commands))

    @cached_property
    def _fields_around(self) -> Callable[[tuple[int, ...]], Floats]:
        grid, flat = self.grid, self.fields.reshape(self.grid.size, -1)
        return lru_cache(64)(lambda centre: flat[grid.window(centre)])

    def fields_at_one(self, state: Vector) -> Floats:
        """Return [f, g] (n, 1 + m) at one state."""
        centre, values = self.grid.lift_one(state)
        mixed = np.dot(values, self._fields_around(centre))
        return np.asarray(mixed.reshape(self.fields.shape[1:]) / sum(values))

    def advance(self, state: Vector, command: Vector, duration: float) -> Vector:
        """Take one Euler step."""
        rates = self.fields_at_one(state).dot([1.0, *command]).tolist()
        return [x + duration * rate for x, rate in zip(state, rates, strict=True)]

    def body(self, start: Vector, generator: np.random.Generator | None = None) -> Body:
        """Return a run. With a generator it is faster or slower, as the drift is unsure too."""
        stray = generator.uniform(-1, 1) if generator else 0.0
        return _FieldBody(self, 1 + self.evidence.gain_error * stray)

    def figures(self) -> dict[str, Any]:
        """Return the share of the RBFs that have data."""
        return {'coverage': float(self.covered.mean())}

    def _own_parts(self) -> tuple[archive.Header, Arrays]:
        return {'grid': asdict(self.grid)}, {'fields': self.fields, 'covered': self.covered}

    @staticmethod
    def _own_fields(header: archive.Header, arrays: Arrays) -> dict[str, Any]:
        grid = Grid.from_header(header['grid'])
        return {'grid': grid, 'fields': arrays['fields'], 'covered': arrays['covered']}


class _FieldBody(Body):
    def __init__(self, model: FieldModel, pace: float) -> None:
        self._model, self._pace = model, pace

    def advance(self, state: Vector, command: Vector, duration: float) -> Vector:
        """Take a midpoint step."""
        half = self._model.advance(state, command, self._pace * duration / 2)
        end = self._model.advance(half, command, self._pace * duration)
        return [x + b - a for x, a, b in zip(state, half, end, strict=True)]
