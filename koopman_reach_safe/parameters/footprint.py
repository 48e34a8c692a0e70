"""The parameter `footprint`: Nav2's text form of a polygon, read and checked."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.errors.limits import MAX_FOOTPRINT_CORNERS, MAX_FOOTPRINT_REACH
from koopman_reach_safe.files.yaml_text import parse_yaml, to_number
from koopman_reach_safe.geometry.outline import Outline

_FORM = 'Give the corners in metres, as in "[[0.5, 0.3], [0.5, -0.3], [-0.5, -0.3], [-0.5, 0.3]]".'
# In m², a square centimetre.
_LEAST_AREA = 1e-4
# In m. Two shapes are compared at points this far apart, and may differ by the second.
_RIM_SPACING, _SAME_SHAPE = 0.01, 1e-4

# A footprint, or else '' and a radius.
Size = tuple[str, float]


def _corners(value: Any, what: str) -> list[tuple[float, float]]:
    try:
        rows = parse_yaml(value, what) if isinstance(value, str) else value
    except ReachSafeError:
        rows = None
    rows = rows.tolist() if hasattr(rows, 'tolist') else rows
    if not isinstance(rows, list | tuple) or not all(
        isinstance(row, list | tuple) and len(row) == 2 for row in rows
    ):
        raise ReachSafeError(f'{what} is {value!r:.200}, which is no list of pairs. {_FORM}')
    points = [(to_number(x, f'{what}: x'), to_number(y, f'{what}: y')) for x, y in rows]
    # Some tools repeat the first corner to close the polygon.
    edges = zip(points, points[1:] + points[:1], strict=True)
    return [start for start, end in edges if math.dist(start, end) > 1e-6] or points[:1]


def _check(outline: Outline, what: str) -> None:
    count = len(outline.corners)
    if not 3 <= count <= MAX_FOOTPRINT_CORNERS:
        raise ReachSafeError(
            f'{what} has {count} distinct corners, and needs 3 to {MAX_FOOTPRINT_CORNERS}. {_FORM}'
        )
    if outline.reach > MAX_FOOTPRINT_REACH:
        raise ReachSafeError(
            f"{what} reaches {outline.reach:.4g} m from the robot's pose, and the limit is "
            f"{MAX_FOOTPRINT_REACH:g} m. Give the corners in metres, in the robot's own frame."
        )
    if outline.meets_itself():
        raise ReachSafeError(
            f'{what} crosses or touches itself. List the corners in their order round the robot.'
        )
    if outline.area < _LEAST_AREA:
        raise ReachSafeError(f'{what} encloses only {outline.area:.2g} m². {_FORM}')
    if any(min(axis) > 0 or max(axis) < 0 for axis in zip(*outline.corners, strict=True)):
        raise ReachSafeError(
            f"{what} lies wholly to one side of [0, 0], which is the robot's pose. Give the "
            "corners in the robot's own frame: x ahead, and y to the left."
        )


def footprint_text(value: object, what: str) -> str:
    """Check a footprint, as text or as pairs. Return it in one spelling, or '' for none."""
    corners = _corners(value, what)
    if not corners:  # Nav2's default is "[]"
        return ''
    _check(Outline(tuple(corners)), what)
    return str([list(corner) for corner in corners])


@lru_cache(8)
def outline_of(footprint: str) -> Outline | None:
    """Return the polygon of a checked footprint, if one is set."""
    return Outline(tuple(_corners(footprint, 'footprint'))) if footprint else None


def padded(footprint: str, padding: float) -> str:
    """Move each corner outward along both axes, as Nav2 applies `footprint_padding`."""
    corners = np.array(_corners(footprint, 'footprint'))
    return footprint_text((corners + padding * np.sign(corners)).round(6), 'The padded footprint')


def overhang(cover: Size, size: Size) -> float:
    """Return by how many m one shape stands out from another that should cover it."""
    covering, outline = outline_of(cover[0]), outline_of(size[0])
    around = np.linspace(0, math.tau, 361)
    disc = size[1] * np.column_stack([np.cos(around), np.sin(around)])
    rim = outline.rim(_RIM_SPACING) if outline else disc
    return float((covering.distances(rim) if covering else np.hypot(*rim.T) - cover[1]).max())


def covers(cover: Size, size: Size) -> bool:
    """Tell whether one shape holds all of another."""
    return overhang(cover, size) <= _SAME_SHAPE
