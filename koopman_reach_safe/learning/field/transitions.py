"""Pairs of states a short time apart: the data of the paper's regression."""

from __future__ import annotations

from dataclasses import dataclass

from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Transitions:
    """M samples of a system with n states and m inputs.

    Attributes:
        before: States x, (M, n).
        after: States y, (M, n), not wrapped: `after - before` is the motion.
        inputs: The mean input u in effect between them, (M, m).
        durations: The time Δt between them, (M,).
    """

    before: Floats
    after: Floats
    inputs: Floats
    durations: Floats

    @property
    def velocities(self) -> Floats:
        """(y - x)/Δt, (M, n)."""
        return (self.after - self.before) / self.durations[:, None]

    def subset(self, chosen: Ints | Bools) -> Transitions:
        """Return some of the samples."""
        return Transitions(
            self.before[chosen], self.after[chosen], self.inputs[chosen], self.durations[chosen]
        )
