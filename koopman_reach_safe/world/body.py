"""The clearance of an outline, from that of the discs which cover it. This loads Numba."""

import cmath
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from koopman_reach_safe.geometry.outline import Outline
from koopman_reach_safe.numerics.arrays import Bools, Floats, Places, as_places
from koopman_reach_safe.numerics.compiled import inlined, lean_kernel
from koopman_reach_safe.world.clearance import ClearanceField
from koopman_reach_safe.world.shapes import Ball, Box

# In lattice spacings. Interpolation overstates the distance from a corner by at most this.
_OVERSTATED = 0.15


class _Obstacles(NamedTuple):
    """What an outline must keep off.

    Attributes:
        distances: From the obstacles, on a lattice.
        of_the_pose: On the same lattice, from those that bar only the pose. Either may be empty.
        frame: The x, y, cosine and sine that lead onto it.
        boxes: Their low corners, high corners and the radii that round them, (k, 5).
    """

    distances: Floats
    of_the_pose: Floats
    frame: tuple[float, ...]
    boxes: Floats


def covering_disc(outline: Outline) -> Floats:
    """Return x, y and the radius of one disc that holds all the others."""
    centres, radii = outline.discs[:, :2], outline.discs[:, 2]
    middle = (np.min(outline.corners, axis=0) + np.max(outline.corners, axis=0)) / 2
    return np.append(middle, (np.linalg.norm(centres - middle, axis=1) + radii).max())


class BodyClearance:
    """Never more than the true distance between the outline and an obstacle, where that is 0."""

    def __init__(
        self,
        outline: Outline,
        field: ClearanceField | None,
        grown: ClearanceField | None,
        balls: Sequence[Ball],
        boxes: Sequence[Box],
    ) -> None:
        rounded = [(*centre, *centre, radius) for centre, radius in balls]
        rounded += [(*low, *high, 0.0) for low, high in boxes]
        nothing = np.zeros((0, 0), np.float32), np.zeros(4)
        (distances, frame), (of_the_pose, _) = (x.lattice if x else nothing for x in (field, grown))
        self._obstacles = _Obstacles(
            distances, of_the_pose, tuple(frame.tolist()), np.array(rounded, float).reshape(-1, 5)
        )
        self._discs = np.vstack([covering_disc(outline), outline.discs])
        if field:
            # The further from the corner, the flatter the distance, and the less the error.
            step = field.spacing
            beyond = np.maximum(self._discs[:, 2] - math.sqrt(2) * step, 1e-9)
            self._discs[:, 2] += np.minimum(_OVERSTATED * step, step**2 / (8 * beyond))
        corners = np.array(outline.corners, float)
        self._is_symmetric = bool(
            np.allclose(np.roll(corners, len(corners) // 2, 0), -corners, 0, 1e-9)
        )
        # So that no drive waits for the compiler.
        self.at(np.zeros((1, 3)), 0.0, 0.0)

    def at(self, poses: Floats, floor: float, ceiling: float) -> Floats:
        """Return the clearance (k,) of poses (k, 3). Beyond two bounds, only its side is right."""
        poses, found = np.ascontiguousarray(poses, float), np.empty(len(poses))
        _clearances(poses, self._discs, *self._obstacles, floor, ceiling, found)
        return found

    def by_heading(self, positions: Floats, count: int, floor: float, ceiling: float) -> Floats:
        """Do so (k, count) for positions (k, 2), each with so many headings evenly round."""
        turns = np.exp(1j * math.tau * np.arange(count) / count)
        if count % 2 == 0 and self._is_symmetric:
            turns = turns[: count // 2]
        found = np.empty((len(positions), len(turns)), np.float32)
        places = as_places(positions), turns
        _clearances_by_heading(places, self._discs, self._obstacles, floor, ceiling, found)
        return np.tile(found, count // len(turns))

    def fits_near(self, poses: Floats, shifts: Floats, needed: Floats) -> Bools:
        """Tell which poses (k, 3) have more than some clearance (k,) after any shift (s, 3)."""
        found, turns = np.zeros(len(poses), bool), np.exp(1j * shifts[:, 2])
        _fit_near(poses, (as_places(shifts), turns), needed, self._discs, self._obstacles, found)
        return found


@inlined
def _on_the_lattice(distances: Floats, frame: tuple[float, ...], x: float, y: float) -> float:
    height, width = distances.shape
    if not width:
        return np.inf
    column = frame[2] * (x - frame[0]) + frame[3] * (y - frame[1])
    row = frame[2] * (y - frame[1]) - frame[3] * (x - frame[0])
    if not (0 <= column < width - 1 and 0 <= row < height - 1):
        return 0.0
    j, i, one = np.uint64(np.int64(column)), np.uint64(np.int64(row)), np.uint64(1)
    across, up = column - np.int64(j), row - np.int64(i)
    below = (1 - across) * distances[i, j] + across * distances[i, j + one]
    above = (1 - across) * distances[i + one, j] + across * distances[i + one, j + one]
    return float(below + up * (above - below))


@inlined
def _of_a_disc(obstacles: _Obstacles, discs: Floats, disc: int, place: Any, turn: Any) -> float:
    x = place.real + turn.real * discs[disc, 0] - turn.imag * discs[disc, 1]
    y = place.imag + turn.imag * discs[disc, 0] + turn.real * discs[disc, 1]
    distance, boxes = _on_the_lattice(obstacles.distances, obstacles.frame, x, y), obstacles.boxes
    for box in range(len(boxes)):
        dx = max(boxes[box, 0] - x, 0.0, x - boxes[box, 2])
        dy = max(boxes[box, 1] - y, 0.0, y - boxes[box, 3])
        distance = min(distance, math.sqrt(dx * dx + dy * dy) - boxes[box, 4])
    return float(distance - discs[disc, 2])


@inlined
def _of_the_body(
    obstacles: _Obstacles, discs: Floats, place: Any, turn: Any, bounds: Any, suspect: int
) -> tuple[float, int]:
    """Return a pose's clearance, and the disc that is below the floor. A suspect is tried first."""
    (floor, ceiling), frame = bounds, obstacles.frame
    of_the_pose = _on_the_lattice(obstacles.of_the_pose, frame, place.real, place.imag)
    least = min(_of_a_disc(obstacles, discs, suspect, place, turn), of_the_pose)
    if least < floor:
        return least, suspect
    covered = _of_a_disc(obstacles, discs, 0, place, turn)
    if covered >= ceiling:
        return min(covered, of_the_pose), suspect  # the first disc holds the others
    for disc in range(1, len(discs)):
        least = min(least, _of_a_disc(obstacles, discs, disc, place, turn))
        if least < floor:
            return least, disc
    return least, suspect


@lean_kernel
def _clearances(
    poses: Floats,
    discs: Floats,
    distances: Floats,
    of_the_pose: Floats,
    frame: tuple[float, ...],
    boxes: Floats,
    floor: float,
    ceiling: float,
    found: Floats,
) -> None:
    """Take the obstacles one by one, as Numba is slow to look into a named tuple at each call."""
    obstacles, bounds, suspect = (
        _Obstacles(distances, of_the_pose, frame, boxes),
        (floor, ceiling),
        1,
    )
    for pose in range(len(poses)):
        place, turn = complex(poses[pose, 0], poses[pose, 1]), cmath.rect(1.0, poses[pose, 2])
        found[pose], suspect = _of_the_body(obstacles, discs, place, turn, bounds, suspect)


@lean_kernel
def _clearances_by_heading(
    poses: tuple[Places, Places],
    discs: Floats,
    obstacles: _Obstacles,
    floor: float,
    ceiling: float,
    found: Floats,
) -> None:
    (places, turns), bounds, suspect = poses, (floor, ceiling), 1
    for row, place in enumerate(places):
        for column, turn in enumerate(turns):
            found[row, column], suspect = _of_the_body(
                obstacles, discs, place, turn, bounds, suspect
            )


@lean_kernel
def _fit_near(
    poses: Floats,
    shifts: tuple[Places, Places],
    needed: Floats,
    discs: Floats,
    obstacles: _Obstacles,
    found: Bools,
) -> None:
    (moves, turns), suspect = shifts, 1
    for pose in range(len(poses)):
        place, turn = complex(poses[pose, 0], poses[pose, 1]), cmath.rect(1.0, poses[pose, 2])
        for shift in range(len(moves)):
            bounds, moved, turned = (
                (needed[pose], needed[pose]),
                place + moves[shift],
                turn * turns[shift],
            )
            least, suspect = _of_the_body(obstacles, discs, moved, turned, bounds, suspect)
            if least > needed[pose]:
                found[pose] = True
                break
