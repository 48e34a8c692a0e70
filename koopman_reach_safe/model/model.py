"""Control-affine models ẋ = f(x) + g(x)·u, and their file."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from koopman_reach_safe.files import archive
from koopman_reach_safe.geometry.pose import follow_arc
from koopman_reach_safe.model.evidence import Evidence
from koopman_reach_safe.notices.errors import ReachSafeError
from koopman_reach_safe.numerics.arrays import Arrays, Bools, Floats, Vector, as_floats
from koopman_reach_safe.numerics.grid import Grid


@dataclass(frozen=True, eq=False)
class Model(ABC):
    """What a fit has learned of a system with n states and m inputs.

    Attributes:
        delay: Seconds from a command to its effect.
        u_min: Least inputs (m,) that the log supports.
        u_max: Greatest inputs (m,) that the log supports.
        evidence: How well the model explains its log.
    """

    delay: float
    u_min: Floats
    u_max: Floats
    evidence: Evidence

    system: ClassVar[str]

    @property
    @abstractmethod
    def state_count(self) -> int:
        """Number of states (n)."""

    @property
    def input_count(self) -> int:
        """Number of inputs (m)."""
        return len(self.u_min)

    def velocity(self, states: ArrayLike, commands: ArrayLike) -> Floats:
        """Return the time derivatives (k, n) at states (k, n) under commands (k, m)."""
        x, u = as_floats(states, 'states'), as_floats(commands, 'commands')
        if x.shape[1:] != (self.state_count,) or u.shape != (len(x), self.input_count):
            raise ReachSafeError(
                f'This model takes states of shape (k, {self.state_count}) and commands of '
                f'shape (k, {self.input_count}), but got {x.shape} and {u.shape}.'
            )
        return self._velocity(x, u)

    @abstractmethod
    def _velocity(self, states: Floats, commands: Floats) -> Floats: ...

    @abstractmethod
    def advance(self, state: Vector, command: Vector, duration: float) -> Vector:
        """Return where one state is after a short time under a command that is in effect."""

    @abstractmethod
    def _own_parts(self) -> tuple[archive.Header, Arrays]: ...

    def behaves_as(self, other: Model) -> bool:
        """Tell whether two models predict the same, as two copies of one file do."""
        (header, arrays), (other_header, other_arrays) = self._own_parts(), other._own_parts()
        return (self.system, self.delay, header) == (
            other.system,
            other.delay,
            other_header,
        ) and all(np.array_equal(array, other_arrays[name]) for name, array in arrays.items())

    def to_parts(self) -> tuple[archive.Header, Arrays]:
        """Return the header and arrays that a file holds of this model."""
        header, arrays = self._own_parts()
        evidence, traces = self.evidence.to_parts()
        return (
            {'system': self.system, 'delay': self.delay, 'evidence': evidence, **header},
            {'u_min': self.u_min, 'u_max': self.u_max, **traces, **arrays},
        )

    @staticmethod
    def from_parts(header: archive.Header, arrays: Arrays) -> Model:
        """Undo `to_parts`."""
        evidence = Evidence.from_parts(header['evidence'], arrays)
        shared = (float(header['delay']), arrays['u_min'], arrays['u_max'], evidence)
        if header['system'] == PlanarModel.system:
            return PlanarModel(*shared, arrays['gains'], arrays['saturation'])
        grid = Grid.from_header(header['grid'])
        return FieldModel(*shared, grid, arrays['fields'], arrays['covered'])

    def save(self, path: str | Path) -> None:
        """Write the model file, atomically."""
        archive.save(path, 'model', archive.pack('model', *self.to_parts()))

    @staticmethod
    def load(path: str | Path) -> Model:
        """Read a model file."""
        return archive.unpack(path, 'model', Model.from_parts)


@dataclass(frozen=True, eq=False)
class PlanarModel(Model):
    """A ground robot (x, y, yaw), with weights tied over position and heading.

    The inputs are [v, ω], or [vx, vy, ω] for a holonomic base.

    Attributes:
        gains: Body velocity (forward, left, turn) for a unit of each input, (3, m).
        saturation: Least and greatest inputs (2, m) that the robot follows; ±inf if none was seen.
    """

    gains: Floats
    saturation: Floats

    system: ClassVar[str] = 'planar'

    def __post_init__(self) -> None:
        if self.gains.shape != (3, self.input_count) or not np.isfinite(self.gains).all():
            raise ValueError('the gains do not fit the inputs')

    @property
    def state_count(self) -> int:
        """Number of states: x, y and yaw."""
        return 3

    def _velocity(self, states: Floats, commands: Floats) -> Floats:
        forward, left, turn = self.gains @ np.clip(commands, *self.saturation).T
        cos, sin = np.cos(states[:, 2]), np.sin(states[:, 2])
        return np.column_stack([forward * cos - left * sin, forward * sin + left * cos, turn])

    @cached_property
    def _columns(self) -> list[list[float]]:
        return list(self.gains.T.tolist())

    def twist(self, command: Vector) -> Vector:
        """Return the body velocity under one command that is within `saturation`."""
        forward = left = turn = 0.0
        for value, (a, b, c) in zip(command, self._columns, strict=True):
            forward, left, turn = forward + a * value, left + b * value, turn + c * value
        return forward, left, turn

    def advance(self, state: Vector, command: Vector, duration: float) -> Vector:
        """Follow the exact arc of a command that is within `saturation`."""
        return follow_arc(state, self.twist(command), duration)

    def _own_parts(self) -> tuple[archive.Header, Arrays]:
        return {}, {'gains': self.gains, 'saturation': self.saturation}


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
        # In batches, as each state gathers 3ⁿ nodes' fields.
        for batch in np.array_split(states, max(1, math.ceil(len(states) / 2048))):
            numbers, values = self.grid.lift(batch)
            values /= values.sum(axis=1, keepdims=True)
            parts.append(values[:, None] @ flat[numbers])
        return np.concatenate(parts).reshape(len(states), *self.fields.shape[1:])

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

    def _own_parts(self) -> tuple[archive.Header, Arrays]:
        return {'grid': asdict(self.grid)}, {'fields': self.fields, 'covered': self.covered}
