"""Sparse lifting, and the sums of products of lifted data, such as ΨₓΨₓᵀ, stored by bands.

Two RBFs that are lifted together are at most two nodes apart on each axis, so row a of such a
matrix has 5ⁿ entries, in the order of `Grid.neighbours(2)`. Ψₓ itself is never stored.
"""

from __future__ import annotations

import math
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.core.arrays import Floats, Ints
from koopman_reach_safe.core.compiled import kernel, on_both_cores
from koopman_reach_safe.core.grid import NEXT_NODE, SHARPNESS, Grid


class Sums(NamedTuple):
    """The two sides of the normal equations, with z = [1, u] of width w.

    Attributes:
        gram: Σ ψₐ ψ_b z zᵀ, (N, 5ⁿ, w²).
        right: Σ ψₐ z targetᵀ, (N, w, t).
    """

    gram: Floats
    right: Floats


def band_of_pairs(ndim: int) -> Ints:
    """Return which band (3ⁿ, 3ⁿ) holds the product of two RBFs of one 3ⁿ window."""
    steps = np.array(list(product(range(3), repeat=ndim)))
    return np.asarray((steps[None] - steps[:, None] + 2) @ 5 ** np.arange(ndim)[::-1])


def koopman_sums(
    grid: Grid, before: Floats, step: Floats, inputs: Floats, durations: Floats
) -> Sums:
    """Regress (Ψ(y) - Ψ(x))/Δt on Ψ(x). Row a of `right` is for its 5ⁿ neighbours' Ψ(x).

    y is lifted on x's window. On its own, the cut-off tails of the RBFs would pass for motion.
    """
    return _sums(grid, (before, step, inputs, durations), koopman=True)


def coordinate_sums(
    grid: Grid, points: Floats, step: Floats, inputs: Floats, durations: Floats
) -> Sums:
    """Regress the velocities on the normalised RBFs at some points."""
    return _sums(grid, (points, step, inputs, durations), koopman=False)


def _sums(grid: Grid, samples: tuple[Floats, ...], koopman: bool) -> Sums:
    width, bands = 1 + samples[2].shape[1], 5**grid.ndim
    right = np.zeros((grid.size, width, bands if koopman else grid.ndim))
    sums = Sums(np.zeros((grid.size, bands, width * width)), right)
    add = partial(
        _add_samples,
        tuple(np.ascontiguousarray(table, float) for table in samples),
        np.array([grid.lower, grid.spacing, grid.shape, grid.periodic], float),
        band_of_pairs(grid.ndim).astype(np.uint32),
        (0,) * width,
        koopman,
        sums,
    )
    # Neighbours together, so that the sums stay in the cache. Two threads take the halves of the
    # first axis, less the slabs at its middle and its ends, where their windows would overlap.
    nodes = grid.nearest(samples[0])
    order = np.argsort(nodes.astype(np.uint16) if grid.size < 2**16 else nodes, kind='stable')
    middle, count = grid.shape[0] // 2, grid.shape[0]
    slabs = np.maximum.accumulate([1, middle - 1, middle + 1, count - 1]) * grid.strides[0]
    start, low, seam, high, end = np.split(order, np.searchsorted(nodes[order], slabs))
    on_both_cores(partial(add, low), partial(add, high))
    add(np.concatenate([start, seam, end]))
    return sums


@kernel
def _lift(
    points: Floats,
    steps: Floats,
    sample: int,
    axes: Floats,
    numbers: Ints,
    here: Floats,
    there: Floats,
) -> None:
    """Do as `Grid.lift` does, for a point and for one step from it."""
    filled, numbers[0], here[0], there[0] = 1, 0, 1.0, 1.0
    for axis in range(points.shape[1]):
        low, spacing, count, wraps = axes[0, axis], axes[1, axis], int(axes[2, axis]), axes[3, axis]
        place = (points[sample, axis] - low) / spacing
        place = place if wraps else min(max(place, -0.5), count - 0.500001)
        centre = math.floor(place + 0.5)
        off, off_there = place - centre, place - centre + steps[sample, axis] / spacing
        peak, tilt = math.exp(-0.5 * SHARPNESS * off**2), math.exp(SHARPNESS * off)
        peak_there = math.exp(-0.5 * SHARPNESS * off_there**2)
        tilt_there = math.exp(SHARPNESS * min(max(off_there, -50.0), 50.0))
        centre = centre % count if wraps else centre
        below, above = centre - 1 if centre else count - 1, centre + 1 if centre < count - 1 else 0
        has_below = NEXT_NODE if wraps or centre else 0.0
        has_above = NEXT_NODE if wraps or above else 0.0
        for old in range(filled - 1, -1, -1):
            number, value, moved = numbers[old] * count, here[old] * peak, there[old] * peak_there
            a, b, c = np.uint64(3 * old), np.uint64(3 * old + 1), np.uint64(3 * old + 2)
            numbers[a], numbers[b], numbers[c] = number + below, number + centre, number + above
            here[a], here[b], here[c] = value * has_below / tilt, value, value * has_above * tilt
            there[a], there[b] = moved * has_below / tilt_there, moved
            there[c] = moved * has_above * tilt_there
        filled *= 3


@kernel
def _add_samples(
    samples: tuple[Floats, ...],
    axes: Floats,
    bands: Ints,
    columns: tuple[int, ...],
    koopman: bool,
    sums: Sums,
    chosen: Ints,
) -> None:
    points, steps, inputs, durations = samples
    # The length of a tuple is known when compiling, so loops over it unroll.
    window, width = len(bands), len(columns)
    numbers, here, there = np.empty(window, np.int64), np.empty(window), np.empty(window)
    z, outer = np.ones(width), np.empty(width * width)
    gram, right, targets = sums.gram.ravel(), sums.right.ravel(), sums.right.shape[2]
    for sample in chosen:
        _lift(points, steps, sample, axes, numbers, here, there)
        for p in range(1, width):
            z[p] = inputs[sample, p - 1]
        for p in range(width * width):
            outer[p] = z[p // width] * z[p % width]
        if not koopman:
            here /= here.sum()
        per_second = 1 / durations[sample]
        for a in range(window):
            value, row = here[a], numbers[a] * sums.gram.shape[1]
            for b in range(window):
                both, at = value * here[b], (row + bands[a, b]) * width * width
                for p in range(width * width):
                    gram[np.uint64(at + p)] += both * outer[p]
            for p in range(width):
                at = (numbers[a] * width + p) * targets
                rate = z[p] * per_second * (there[a] - value if koopman else value)
                if koopman:
                    for b in range(window):
                        right[np.uint64(at + bands[a, b])] += rate * here[b]
                else:
                    for axis in range(targets):
                        right[np.uint64(at + axis)] += rate * steps[sample, axis]
