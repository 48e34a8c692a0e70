"""Sparse lifting, and the sums of products of lifted data, such as ΨₓΨₓᵀ, stored by bands.

Two RBFs that are lifted together are at most two nodes apart on each axis, so row a of such a
matrix has 5ⁿ entries, in the order of `Grid.neighbours(2)`. Ψₓ itself is never stored: the samples
nearest one node share a window of 3ⁿ RBFs, and are summed in one small dense block.
"""

import math
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.learning.field.transitions import Transitions
from koopman_reach_safe.numerics.arrays import Floats, Ints
from koopman_reach_safe.numerics.compiled import kernel, on_both_cores
from koopman_reach_safe.numerics.grid import NEXT_NODE, SHARPNESS, Grid

# Samples that are lifted together, few enough to stay in the processor's cache.
_BATCH = 32
# In spacings. An RBF is 0 from here on, and the exponentials of a longer step would overflow.
_FAR = 20.0


class Sums(NamedTuple):
    """The two sides of the normal equations, with z = [1, u] of width w.

    Attributes:
        gram: Σ ψₐ ψ_b z zᵀ, (N, 5ⁿ, w²).
        right: Σ ψₐ z targetᵀ, (N, w, t).
        windows: Each node's neighbours, as `Grid.neighbours(1)` gives them, (N, 3ⁿ).
        bands: Which of the 5ⁿ bands holds the product of two RBFs of one window, (3ⁿ, 3ⁿ).
    """

    gram: Floats
    right: Floats
    windows: Ints
    bands: Ints


class _Task(NamedTuple):
    """What the kernels read. The length of a tuple is known when compiling, so loops unroll.

    `places` has the place of each RBF of a window among each other's neighbours, or -1.
    """

    before: Floats
    after: Floats
    inputs: Floats
    durations: Floats
    places: Ints
    axes: tuple[tuple[float, float, int, bool], ...]
    window: tuple[int, ...]
    width: tuple[int, ...]
    koopman: bool


def koopman_sums(grid: Grid, data: Transitions) -> Sums:
    """Regress (Ψ(y) - Ψ(x))/Δt on Ψ(x). Row a of `right` is for its 3ⁿ neighbours' Ψ(x).

    y is lifted on x's window. On its own, the cut-off tails of the RBFs would pass for motion.
    """
    return _sums(grid, data, koopman=True)


def coordinate_sums(grid: Grid, data: Transitions) -> Sums:
    """Regress the velocities on the normalised RBFs at the midpoints of x and y.

    There a finite difference is accurate to second order, and noise in x is uncorrelated with
    that in y - x.
    """
    return _sums(grid, data, koopman=False)


def _sums(grid: Grid, data: Transitions, koopman: bool) -> Sums:
    width, window = 1 + data.inputs.shape[1], 3**grid.ndim
    steps = np.array(list(product(range(3), repeat=grid.ndim)))
    apart, powers = steps[None] - steps[:, None], np.arange(grid.ndim)[::-1]
    sums = Sums(
        np.zeros((grid.size, 5**grid.ndim, width * width)),
        np.zeros((grid.size, width, window if koopman else grid.ndim)),
        grid.neighbours(1)[1],
        (apart + 2) @ 5**powers,
    )
    places = np.where(np.abs(apart).max(axis=2) <= 1, (apart + 1) @ 3**powers, -1)
    tables = data.before, data.after, data.inputs, data.durations
    x, y, u, durations = (np.ascontiguousarray(table, float) for table in tables)
    task = _Task(x, y, u, durations, places, grid.axes, (0,) * window, (0,) * width, koopman)
    add = partial(_add_samples, task, *_sort_by_node(task, grid.size), sums)
    # Two threads take the halves of the first axis, less the slabs at its middle and its ends,
    # where their windows would overlap.
    middle, count = grid.shape[0] // 2, grid.shape[0]
    slabs = np.maximum.accumulate([1, middle - 1, middle + 1, count - 1]) * grid.strides[0]
    start, low, seam, high, end = np.split(np.arange(grid.size), slabs)
    on_both_cores(partial(add, low), partial(add, high))
    add(np.concatenate([start, seam, end]))
    return sums


@kernel
def _locate(
    before: float, after: float, axis: tuple[float, float, int, bool], koopman: bool
) -> tuple[int, float]:
    """Return the nearest index along an axis, and the spacings from there, as `Grid.lift` does."""
    low, spacing, count, wraps = axis
    place = ((before if koopman else 0.5 * (before + after)) - low) / spacing
    place = place if wraps else min(max(place, -0.5), count - 0.500001)
    index = math.floor(place + 0.5)
    return index % count if wraps else index, place - index


@kernel
def _sort_by_node(task: _Task, size: int) -> tuple[Ints, Ints]:
    """Return the samples in the order of their nearest nodes, and where each node's begin."""
    before, after, count = task.before, task.after, len(task.before)
    nodes, order = np.zeros(count, np.uint32), np.empty(count, np.uint32)
    starts = np.zeros(size + 1, np.int64)
    for sample in range(count):
        for at, axis in enumerate(task.axes):
            index = _locate(before[sample, at], after[sample, at], axis, task.koopman)[0]
            nodes[sample] = nodes[sample] * axis[2] + index
        starts[nodes[sample]] += 1
    starts = starts.cumsum()
    for sample in range(count - 1, -1, -1):
        starts[nodes[sample]] -= 1
        order[starts[nodes[sample]]] = sample
    return order, starts


@kernel
def _lift(task: _Task, samples: Ints, tilts: Floats, terms: Floats) -> None:
    """Put Ψ(x) at the start of each sample's row of `terms`, and for K, Ψ(y) at its end.

    Each stage runs over all the samples, so that the processor can overlap their waits.
    """
    before, after, ndim = task.before, task.after, len(task.axes)
    end, points = len(task.window) * len(task.width), 2 if task.koopman else 1
    for row, sample in enumerate(samples):
        for at, axis in enumerate(task.axes):
            x, y = before[sample, at], after[sample, at]
            offset = _locate(x, y, axis, task.koopman)[1]
            tilts[row, 0, at], tilts[row, 1, at] = offset, offset + (y - x) * (1 / axis[1])
    for row in range(len(samples)):
        for point in range(points):
            squares = 0.0
            for at in range(ndim):
                offset = min(max(tilts[row, point, at], -_FAR), _FAR)
                squares += offset * offset
                tilts[row, point, at] = math.exp(SHARPNESS * offset)
            terms[row, point * end] = math.exp(-0.5 * SHARPNESS * squares)
    for row in range(len(samples)):
        for point in range(points):
            filled = 1
            for at in range(ndim):
                below, above = NEXT_NODE / tilts[row, point, at], NEXT_NODE * tilts[row, point, at]
                for old in range(filled - 1, -1, -1):
                    value, new = terms[row, np.uint64(point * end + old)], point * end + 3 * old
                    terms[row, np.uint64(new)] = value * below
                    terms[row, np.uint64(new + 1)] = value
                    terms[row, np.uint64(new + 2)] = value * above
                filled *= 3


@kernel
def _regress(task: _Task, samples: Ints, inside: Floats, terms: Floats) -> None:
    """Turn what `_lift` gave into the regressors z ⊗ Ψ(x), followed by the targets."""
    before, after, inputs, durations = task.before, task.after, task.inputs, task.durations
    window, width = len(task.window), len(task.width)
    for row, sample in enumerate(samples):
        end, total, per_second = window * width, 0.0, 1 / durations[sample]
        if task.koopman:
            for a in range(window):
                terms[row, end + a] = (terms[row, end + a] - terms[row, a]) * per_second
        else:
            for a in range(window):
                total += terms[row, a] * inside[a]
            for a in range(window):
                terms[row, a] *= 1 / total
            for at in range(len(task.axes)):
                terms[row, end + at] = (after[sample, at] - before[sample, at]) * per_second
        for p in range(1, width):
            for a in range(window):
                terms[row, p * window + a] = inputs[sample, p - 1] * terms[row, a]


@kernel
def _add_products(task: _Task, count: int, terms: Floats, block: Floats) -> None:
    """Add the products of the first rows of `terms` to a block, four rows at a time."""
    size = len(task.window) * len(task.width)
    terms[count : count + 3] = 0.0
    for row in range(0, count, 4):
        w, x, y, z = np.uint64(row), np.uint64(row + 1), np.uint64(row + 2), np.uint64(row + 3)
        for i in range(size):
            a, b, c, d = terms[w, i], terms[x, i], terms[y, i], terms[z, i]
            for j in range(size + len(task.window)):
                block[i, j] += a * terms[w, j] + b * terms[x, j] + c * terms[y, j] + d * terms[z, j]


@kernel
def _add_samples(task: _Task, order: Ints, starts: Ints, sums: Sums, nodes: Ints) -> None:
    window, size = len(task.window), len(task.window) * len(task.width)
    terms, block = np.zeros((_BATCH + 3, size + window)), np.empty((size, size + window))
    inside, tilts = np.empty(window), np.empty((_BATCH, 2, len(task.axes)))
    for node in nodes:
        if starts[node] == starts[node + 1]:
            continue
        block[:] = 0.0
        for a in range(window):
            inside[a] = sums.windows[node, a] >= 0
        for first in range(starts[node], starts[node + 1], _BATCH):
            samples = order[first : min(first + _BATCH, starts[node + 1])]
            _lift(task, samples, tilts, terms)
            _regress(task, samples, inside, terms)
            _add_products(task, len(samples), terms, block)
        _add_block(task, node, block, sums)


@kernel
def _add_block(task: _Task, node: int, block: Floats, sums: Sums) -> None:
    gram, right, windows, bands = sums
    window, width = len(task.window), len(task.width)
    for a in range(window):
        if windows[node, a] < 0:
            continue
        row = np.uint64(windows[node, a])
        for b in range(window):
            if windows[node, b] < 0:
                continue
            band, place = np.uint64(bands[a, b]), task.places[a, b]
            for p in range(width):
                for q in range(width):
                    gram[row, band, p * width + q] += block[p * window + a, q * window + b]
                if task.koopman and place >= 0:
                    right[row, p, np.uint64(place)] += block[p * window + b, window * width + a]
        for p in range(0 if task.koopman else width):
            for at in range(len(task.axes)):
                right[row, p, at] += block[p * window + a, window * width + at]
