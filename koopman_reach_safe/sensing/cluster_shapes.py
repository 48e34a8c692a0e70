"""Where clusters of returns lie, and how wide they are."""

import math

import numpy as np

from koopman_reach_safe.numerics.arrays import Floats, Ints, Places

# In m. A mover is at least as large as a person, of whom a lidar may see only one leg.
PERSON = 0.2


def means_of(groups: Ints, places: Places, count: int = 0) -> Places:
    """Return the mean place of each group, of which there are at least so many."""
    sums = np.bincount(groups, places.real, count) + 1j * np.bincount(groups, places.imag, count)
    return np.asarray(sums / np.bincount(groups, minlength=count).clip(1))


def clusters_of(numbers: Ints, places: Places) -> tuple[Ints, Places, Floats]:
    """Return the cluster of each hit, and their means and widths."""
    which = np.unique(numbers, return_inverse=True)[1]
    means = means_of(which, places)
    return which, means, np.sqrt(12 * means_of(which, np.abs(places - means[which]) ** 2 + 0j).real)


def to_middles(means: Places, widths: Floats, viewer: complex) -> Places:
    """Return the offsets from the means of round things' near sides to their middles."""
    depths = math.pi / 4 * np.minimum(widths / 2, PERSON)
    return np.asarray(depths * np.exp(1j * np.angle(means - viewer)))
