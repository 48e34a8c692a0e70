"""The lifted part of a ground robot's model: gains that vary with the input."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from operator import mul

import numpy as np

from koopman_reach_safe.model.planar.axes import direct_axes, driving_inputs
from koopman_reach_safe.model.planar.car import factors
from koopman_reach_safe.numerics.arrays import Floats, Ints, Vector
from koopman_reach_safe.numerics.grid import Grid


def warp(inputs: Floats) -> Floats:
    """Return the place of inputs on the RBF grid. The root crowds RBFs where dead bands are."""
    return np.asarray(np.sign(inputs) * np.sqrt(np.abs(inputs)))


def lift(grid: Grid, inputs: Floats) -> tuple[Ints, Floats]:
    """Return the numbers and values (k, 3ᵐ) of the nearest RBFs, which sum to 1 for each input."""
    numbers, values = grid.lift(warp(inputs))
    return numbers, values / values.sum(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Slip:
    """Adds Σⱼ ψⱼ(u)·cⱼ to the gain of each body velocity on the input that drives it.

    As it scales that input, a robot that is told nothing stands, whatever was fitted. It may take
    all of a direct gain away, as a dead band does, but never reverses one.

    Attributes:
        grid: The RBFs ψⱼ, over the warped inputs.
        weights: cⱼ for forward, left and turn, (N, 3).
        gains: The linear gains (3, m) that it adds to.
        rolls: Whether it is a car's, whose steering counts only times its speed.
    """

    grid: Grid
    weights: Floats
    gains: Floats
    rolls: bool = False

    def __post_init__(self) -> None:
        if self.weights.shape != (self.grid.size, 3) or not np.isfinite(self.weights).all():
            raise ValueError('the weights do not fit the RBFs')

    @cached_property
    def limits(self) -> list[tuple[float, float]]:
        """The least and the most that it adds to each gain."""
        limits = [(-math.inf, math.inf)] * 3
        for column, axis in enumerate(direct_axes(self.grid.ndim)):
            gain = float(self.gains[axis, column])
            limits[axis] = (-gain, math.inf) if gain > 0 else (-math.inf, -gain)
        return limits

    def twists(self, inputs: Floats) -> Floats:
        """Return what it adds to the body velocities (k, 3) under inputs (k, m)."""
        numbers, values = lift(self.grid, inputs)
        added = (values[:, None] @ self.weights.take(numbers, axis=0))[:, 0]
        gains = np.clip(added, *np.transpose(self.limits))
        return np.asarray(gains * factors(inputs, self.rolls)[:, driving_inputs(self.grid.ndim)])

    @cached_property
    def _weights_around(self) -> Callable[[tuple[int, ...]], list[Vector]]:
        return lru_cache(256)(lambda centre: self.weights[self.grid.window(centre)].T.tolist())

    def twist(self, inputs: Vector) -> tuple[float, float, float]:
        """Do as `twists` does for one input."""
        centre, values = self.grid.lift_one([math.copysign(abs(u) ** 0.5, u) for u in inputs])
        forward, left, turn = (sum(map(mul, each, values)) for each in self._weights_around(centre))
        total, ((a, b), (c, d), (e, f)) = sum(values), self.limits
        rolling = inputs[0] if self.rolls else 1.0
        return (
            min(max(forward / total, a), b) * inputs[0],
            min(max(left / total, c), d) * inputs[1] * rolling,
            min(max(turn / total, e), f) * inputs[-1] * rolling,
        )
