"""Control-affine models ẋ = f(x) + g(x)·u, and their file."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from koopman_reach_safe.files import archive
from koopman_reach_safe.kinds import KINDS
from koopman_reach_safe.kinds.kind import Kind
from koopman_reach_safe.model.evidence import Evidence
from koopman_reach_safe.notices.errors import ReachSafeError
from koopman_reach_safe.numerics.arrays import Arrays, Floats, Vector, as_floats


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
    def kind(self) -> Kind:
        """What its states and inputs mean."""
        return KINDS[self.system]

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

    def advance_as_plant(self, pace: float, state: Vector, command: Vector, step: float) -> Vector:
        """Stand in for the true system. If it has a drift, which is unsure too, run at `pace`."""
        return self.advance(state, command, step)

    @abstractmethod
    def figures(self) -> dict[str, Any]:
        """Return what `fit --json` prints of this kind of model alone."""

    @abstractmethod
    def _own_parts(self) -> tuple[archive.Header, Arrays]: ...

    @staticmethod
    @abstractmethod
    def _own_fields(header: archive.Header, arrays: Arrays) -> dict[str, Any]: ...

    def behaves_as(self, other: Model) -> bool:
        """Tell whether two models predict the same, as two copies of one file do."""
        (header, arrays), (other_header, other_arrays) = self._own_parts(), other._own_parts()
        if (self.system, self.delay, header) != (other.system, other.delay, other_header):
            return False
        return all(np.array_equal(array, other_arrays[name]) for name, array in arrays.items())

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
        from koopman_reach_safe.model import MODELS  # they are built on this class

        evidence, model = Evidence.from_parts(header['evidence'], arrays), MODELS[header['system']]
        own = model._own_fields(header, arrays)
        return model(float(header['delay']), arrays['u_min'], arrays['u_max'], evidence, **own)

    def save(self, path: str | Path) -> None:
        """Write the model file, atomically."""
        archive.save(path, 'model', archive.pack('model', *self.to_parts()))

    @staticmethod
    def load(path: str | Path) -> Model:
        """Read a model file."""
        return archive.unpack(path, 'model', Model.from_parts)
