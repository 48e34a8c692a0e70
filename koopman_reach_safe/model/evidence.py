"""How well a model explains the log that it was fitted to."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from koopman_reach_safe.files.archive import Header
from koopman_reach_safe.numerics.arrays import Arrays, Floats

# Bounds on `gain_error`. No log shows a robot exactly, and past a half no plant is like the model.
GAIN_ERRORS = 0.02, 0.5
_FIGURES = 'gain_error', 'delay_error', 'state_noise'
_TEXTS, _TRACES = ('summary', 'labels'), ('times', 'measured', 'predicted')


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the fit could and could not explain. `evaluate` perturbs the model within it.

    Attributes:
        gain_error: How far the robot's response strays from the model's, as a fraction of it.
        delay_error: How far the delay may be off, in s.
        state_noise: Standard deviation of the measured position, or state.
        summary: The fit's account of itself, a sentence or two an item.
        labels: Name and unit of each of the c traced velocities.
        times: Times (k,) of an excerpt of the log, in s.
        measured: Velocities (k, c) in that excerpt.
        predicted: The model's velocities (k, c) there.
        warnings: Why the model may not be trusted. Each is in the summary too.
    """

    gain_error: float = 0.0
    delay_error: float = 0.0
    state_noise: float = 0.0
    summary: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    times: Floats = field(default_factory=lambda: np.empty(0))
    measured: Floats = field(default_factory=lambda: np.empty((0, 0)))
    predicted: Floats = field(default_factory=lambda: np.empty((0, 0)))
    warnings: tuple[str, ...] = ()

    def to_parts(self) -> tuple[Header, Arrays]:
        """Return the header and arrays that a file holds of this."""
        header = {name: getattr(self, name) for name in (*_FIGURES, *_TEXTS, 'warnings')}
        return header, {name: getattr(self, name) for name in _TRACES}

    @classmethod
    def from_parts(cls, header: Header, arrays: Arrays) -> Evidence:
        """Undo `to_parts`."""
        values: Header = {name: header[name] for name in _FIGURES}
        values |= {name: tuple(header[name]) for name in _TEXTS}
        values |= {name: arrays[name] for name in _TRACES}
        return cls(**values, warnings=tuple(header.get('warnings', ())))  # earlier files have none
