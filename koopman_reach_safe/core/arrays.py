"""Names for the array types in signatures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = 'NDArray[np.floating[Any]]'
Ints: TypeAlias = 'NDArray[np.integer[Any]]'
Bools: TypeAlias = 'NDArray[np.bool_]'
Arrays: TypeAlias = 'dict[str, NDArray[Any]]'
# One state or input. Plain floats are several times faster than NumPy at this size.
Vector: TypeAlias = Sequence[float]
