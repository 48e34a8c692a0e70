"""Exact paths from a pose to the goal, of up to three segments, that ignore obstacles.

For a car they are the paths of Dubins, and those of Reeds and Shepp that have three segments.
"""

import cmath
import math
from collections.abc import Iterator
from itertools import product

from koopman_reach_safe.geometry.path import Segment
from koopman_reach_safe.geometry.pose import wrap_angle
from koopman_reach_safe.numerics.arrays import Vector

# In rad. A turn that is this small the wrong way is left out, and not made as a whole circle.
_NEGLIGIBLE = 0.01
Expansion = tuple[Segment, ...]


def _arcs(turn: float, radius: float, gears: tuple[int, ...]) -> list[Segment]:
    """Return the arcs that change the heading by a turn, round a centre so far to the left."""
    turn = wrap_angle(turn)
    if abs(turn) < _NEGLIGIBLE:
        return [Segment(0.0, 0.0)]
    turns = (turn, turn - math.copysign(math.tau, turn))
    arcs = [Segment(each * radius, each) for each in turns]
    # The long way round is of use only without the other gear, or to save a change of gear.
    return [arc for arc in arcs if arc.gear in gears and (len(gears) < 2 or abs(arc.turn) < 4.2)]


def _tangents(apart: complex, offset: float) -> Iterator[tuple[float, float]]:
    """Yield the heading and the signed length of each line that leads on by `apart`, but aside."""
    if abs(apart) >= abs(offset):
        for gear in (1, -1):
            length = gear * math.sqrt(abs(apart) ** 2 - offset**2)
            yield cmath.phase(apart) - math.atan2(offset, length), length


def _to_pose(goal: Vector, radius: float, gears: tuple[int, ...]) -> Iterator[Expansion]:
    """Yield a car's paths from the origin to a pose."""
    place, yaw = complex(goal[0], goal[1]), goal[2]
    for first, last in product((radius, -radius), repeat=2):
        apart = place + 1j * last * cmath.rect(1, yaw) - 1j * first
        for heading, length in _tangents(apart, last - first):
            if length * gears[0] >= 0 or len(gears) > 1:
                ends = _arcs(heading, first, gears), _arcs(yaw - heading, last, gears)
                yield from ((a, Segment(length, 0.0), b) for a, b in product(*ends))
        if first == last and 0 < abs(apart) < 4 * radius:
            for side in (1, -1):
                spread = side * math.acos(abs(apart) / (4 * radius))
                quarter = math.copysign(math.pi / 2, first)
                into = cmath.phase(apart) + spread + quarter
                out_of = cmath.phase(apart) - spread - quarter
                yield from product(
                    _arcs(into, first, gears),
                    _arcs(out_of - into, -first, gears),
                    _arcs(yaw - out_of, last, gears),
                )


def _to_place(goal: Vector, radius: float, gears: tuple[int, ...]) -> Iterator[Expansion]:
    """Yield a car's paths from the origin to a position, or as near as one arc comes."""
    place = complex(goal[0], goal[1])
    for first in (radius, -radius):
        for heading, length in _tangents(place - 1j * first, -first):
            if length * gears[0] >= 0 or len(gears) > 1:
                yield from ((arc, Segment(length, 0.0)) for arc in _arcs(heading, first, gears))
    through = 2 * place.imag / (abs(place) ** 2 or 1.0)
    curvatures = [through, *([wrap_angle(goal[2]) / place.real] if goal[2:] and place.real else [])]
    for curvature in (min(max(each, -1 / radius), 1 / radius) or 1e-9 for each in curvatures):
        turn = math.atan2(curvature * place.real, 1 - curvature * place.imag)
        if (arc := Segment(turn / curvature, turn)).gear in gears:
            yield (arc,)


def _spins(turn: float) -> list[Segment]:
    turn = wrap_angle(turn)
    others = [turn - math.copysign(math.tau, turn)] if abs(turn) > math.pi / 2 else []
    return [Segment(0.0, each) for each in (turn, *others)]


def _by_spinning(goal: Vector, gears: tuple[int, ...]) -> Iterator[Expansion]:
    place, starts = complex(goal[0], goal[1]), list[Expansion]()
    for gear in gears:
        starts.append((Segment(gear * max(gear * place.real, 0.0), 0.0),))  # it may be near enough
        straight = Segment(gear * abs(place), 0.0)
        starts += [(spin, straight) for spin in _spins(cmath.phase(gear * place))]
    for start in starts:
        lasts = _spins(goal[2] - start[0].turn) if goal[2:] else [Segment(0.0, 0.0)]
        yield from ((*start, last) for last in lasts)


def expansions(goal: Vector, radius: float, gears: tuple[int, ...]) -> list[Expansion]:
    """Return paths from the origin to a position or a pose. A radius of 0 turns on the spot."""
    if not radius:
        return list(_by_spinning(goal, gears))
    return [*_to_place(goal, radius, gears), *(_to_pose(goal, radius, gears) if goal[2:] else ())]
