"""What the safety filter tries.

A candidate is a row: a hold time, a turning time, a waiting time, a share, and inputs. It holds the
inputs, on the spot while it waits and straight on once it has turned, or follows the law if they
are NaN. Then it follows the law at that share of its speed.
"""

import math
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from koopman_reach_safe.numerics.arrays import Floats, as_rows

HOLD, TURNING, WAITING, SHARE, INPUTS = range(5)
# Shares of the law's speed, and of the greatest inputs, from which candidates are made.
_SHARES = 1.0, 0.7, 0.4, 0.2
# A share of the greatest turn. A long robot can leave a wall that it lies along on such an arc.
_WIDE_ARC = 0.02
# So many random candidates are tried each time, and among movers so many sidesteps too.
_SAMPLES, _SIDESTEPS = 24, 88
# Shares of the top speed, for a sidestep. A robot that is slow is hit from behind.
_BRISK = 1.0, 1.0, 1.0, 0.7, 0.7, 0.4, 0.2, 0.0


class Candidates:
    """Draws them from a fixed seed.

    Attributes:
        laws: The law itself, and then the law slowed at once or later.
        winner: The last that was chosen.
    """

    def __init__(self, input_count: int) -> None:
        ways = [(0, 0, 0, x) for x in _SHARES] + [(t, t, 0, _SHARES[2]) for t in _SHARES[1:3]]
        self.laws = np.array([[*way, *[math.nan] * input_count] for way in ways])
        self.winner, self._random = self.laws[0], np.random.default_rng(0)

    def go_on(self, period: float) -> None:
        """Take some seconds off the winner's times."""
        self.winner = np.append(self.winner[:SHARE] - period, self.winner[SHARE:])

    def draw(self, ends: Floats, horizon: float, has_movers: bool) -> Floats:
        """Return the laws, random ones between some inputs (2, m), and the winner, varied."""
        drawn = [self._arcs(ends, horizon)]
        if has_movers:
            drawn.append(self._sidesteps(ends, horizon))
        return np.vstack([self.laws, *drawn, self._varied(ends, horizon, has_movers)])

    def _any_of(self, values: ArrayLike, shape: int | tuple[int, int]) -> Floats:
        values = np.asarray(values)  # `Generator.choice` takes several times as long
        return np.asarray(values[self._random.integers(len(values), size=shape)])

    def _arcs(self, ends: Floats, horizon: float) -> Floats:
        random, shape = self._random, (_SAMPLES, ends.shape[1])
        levels = self._any_of([*_SHARES, _SHARES[-1] / 2, 0, 0], shape)
        inputs = levels * np.where(random.random(shape) < 0.5, *ends)
        holds, shares = horizon * random.random(_SAMPLES) ** 2, self._any_of(_SHARES, _SAMPLES)
        inputs[:4], holds[:4] = 0, horizon
        inputs[:4, [0, -1]] = list(product(ends[:, 0], _WIDE_ARC * ends[:, -1]))
        return np.column_stack([holds, holds, 0 * holds, shares, inputs])

    def _sidesteps(self, ends: Floats, horizon: float) -> Floats:
        """Turn hard and go straight on, or with a holonomic base go straight in any direction."""
        random, count = self._random, _SIDESTEPS
        holds, speeds = horizon * random.random(count), self._any_of(_BRISK, count)
        turns = self._any_of(ends[:, -1], count) * self._any_of(_SHARES[:3], count)
        linear = speeds[:, None] * ends[1, :1]
        if ends.shape[1] == 3:
            ways = as_rows(speeds * np.exp(1j * math.tau * random.random(count)))
            linear, turns = ways * np.abs(ends[:, :2]).max(axis=0), 0 * turns
        turnings = holds * random.random(count) ** 2
        waits = turnings * random.uniform(-2, 1.2, count).clip(0)
        return np.column_stack([holds, turnings, waits, np.ones(count), linear, turns])

    def _varied(self, ends: Floats, horizon: float, has_movers: bool) -> Floats:
        count, top = _SAMPLES // 2 + has_movers * _SIDESTEPS // 4, np.abs(ends).max(axis=0)
        sizes = _SHARES[-1] * np.linspace(0, 1, count)[:, None] ** 2
        near = self._random.normal(
            np.delete(self.winner, [TURNING, WAITING]), sizes * [horizon, 1.0, *top]
        )
        near = np.hstack([near[:, :1], near[:, :1], 0 * sizes, near[:, 1:]])
        if has_movers:
            times = slice(TURNING, SHARE)
            near[:, times] = self._random.normal(self.winner[times], sizes * horizon, (count, 2))
            near[:, WAITING] *= self.winner[WAITING] > 0
            near[:, INPUTS:] *= self.winner[INPUTS:] != 0  # so that a robot that waits stands still
        least, most = [0, 0, 0, _SHARES[-1], *ends[0]], [horizon, horizon, horizon, 1, *ends[1]]
        return np.asarray(near.clip(least, most))
