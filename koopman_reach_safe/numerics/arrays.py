"""Names for the array types in signatures, and arrays from what users pass."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from koopman_reach_safe.errors.base import ReachSafeError

# In quotes, as NumPy's number types take no subscript before 1.22.
Floats: TypeAlias = NDArray['np.floating[Any]']
Ints: TypeAlias = NDArray['np.integer[Any]']
Bools: TypeAlias = NDArray[np.bool_]
# Positions in the plane, as x + iy.
Places: TypeAlias = NDArray['np.complexfloating[Any, Any]']
Arrays: TypeAlias = dict[str, NDArray[Any]]
# One state or input. Plain floats are several times faster than NumPy at this size.
Vector: TypeAlias = Sequence[float]


def as_rows(places: Places) -> Floats:
    """Return places as positions (k, 2)."""
    return np.column_stack([places.real, places.imag])


def as_places(positions: Floats) -> Places:
    """Undo `as_rows`."""
    return np.asarray(positions[:, 0] + 1j * positions[:, 1])


def as_floats(values: ArrayLike, name: str) -> Floats:
    """Convert an argument of the public interface."""
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ReachSafeError(
            f"'{name}' is no array of numbers ({error}). Pass rows of equal length."
        ) from None
