"""Control-affine models ẋ = f(x) + g(x)·u, and their file."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.errors.limits import MAX_SIMULATED_SECONDS
from koopman_reach_safe.files import archive
from koopman_reach_safe.kinds import KINDS
from koopman_reach_safe.kinds.kind import Kind
from koopman_reach_safe.model.body import Body
from koopman_reach_safe.model.evidence import Evidence
from koopman_reach_safe.numerics.arrays import Arrays, Floats, Vector, as_floats
from koopman_reach_safe.parameters.config import CommandConfig, MessageConfig, WorldConfig

# In s. Short beside any ramp or lag that a log can show.
_SIMULATION_STEP = 0.026


@dataclass(frozen=True, eq=False)
class Model(ABC):
    """What a fit has learned of a system with n states and m inputs.

    Attributes:
        delay: Mean seconds from a command to its effect.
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
    def dead_time(self) -> float:
        """Seconds in which a command has no effect at all."""
        return self.delay

    @property
    def least_radius(self) -> float:
        """Of its tightest turn in m, or 0 if it is no car."""
        return 0.0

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
    def body(self, start: Vector, generator: np.random.Generator | None = None) -> Body:
        """Return a run of the model. With a generator, it errs as the true system may."""

    def stand_in(self) -> str:
        """Name the errors that `body` replays from the log, if any."""
        return ''

    def allowances(self, config: WorldConfig) -> dict[str, float]:
        """Return the least tolerances and margins that the measured error leaves, by parameter."""
        return {}

    def fitted_with(self) -> dict[str, Any]:
        """Return the parameters that its fit has settled, and that nothing later can change."""
        return {'system': self.system, 'delay': self.delay}

    def input_limits(self, config: CommandConfig) -> Floats:
        """Return what Nav2's limits leave: least inputs, greatest, and accelerations, (3, m)."""
        return np.outer([-np.inf, np.inf, np.inf], np.ones(self.input_count))

    def handicap(self, config: CommandConfig) -> str:
        """Say why the system has no way from some free states, if that is in its nature."""
        return ''

    def doubts_on_terrain(self) -> list[str]:
        """List what its log has left open about slopes."""
        return []

    def input_labels(self) -> tuple[str, ...]:
        """Return the name and unit of each input."""
        return self.kind.input_labels(self.input_count)

    def check_messages(self, config: MessageConfig) -> None:  # noqa: B027
        """Refuse a type of command whose fields mean something else than the inputs."""

    def command_type(self) -> str:
        """Return the type of message that the system must be sent, if its log has told."""
        return ''

    def simulate(self, start: ArrayLike, times: ArrayLike, commands: ArrayLike) -> Floats:
        """Return the states (k, n) at some times, for a system that has had no command before.

        Args:
            start: The state at the first time, (n,). A ground robot is at rest there.
            times: (k,), rising, in s.
            commands: The command sent at each time and held until the next, (k, m).
        """
        x, t, u = map(as_floats, (start, times, commands), ('start', 'times', 'commands'))
        self._check_run(x, t, u)
        states, body = [x.tolist()], self.body(x.tolist())
        acting_from, held = (t + self.dead_time).tolist(), [[0.0] * self.input_count, *u.tolist()]
        for time, end in pairwise(t.tolist()):
            state: Vector = states[-1]
            while time < end:
                acting = bisect_right(acting_from, time)
                until = min(end, *acting_from[acting : acting + 1], math.inf)
                steps = math.ceil((until - time) / _SIMULATION_STEP)
                for _ in range(steps):
                    state = body.advance(state, held[acting], (until - time) / steps)
                time = until
            states.append(list(state))
        return np.array(states)

    def _check_run(self, start: Floats, times: Floats, commands: Floats) -> None:
        n, m = self.state_count, self.input_count
        shapes = start.shape, times.shape, commands.shape
        if not times.size or shapes != ((n,), (times.size,), (times.size, m)):
            raise ReachSafeError(
                f'This model simulates from a start ({n},), with times (k,) and commands (k, {m}), '
                f'but got {start.shape}, {times.shape} and {commands.shape}.'
            )
        if not all(np.isfinite(each).all() for each in (start, times, commands)):
            raise ReachSafeError('A start, time or command is not finite. Leave out such rows.')
        if (np.diff(times) < 0).any() or times[-1] - times[0] > MAX_SIMULATED_SECONDS:
            raise ReachSafeError(
                f'The times must rise, and span at most {MAX_SIMULATED_SECONDS:,} s. Sort the '
                'rows, and give the times in seconds.'
            )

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
