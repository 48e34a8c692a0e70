"""Exact ways from a pose to the goal, of up to three legs, with no thought of obstacles.

For a car they are the paths of Dubins, and those of Reeds and Shepp that have three legs.
"""

import cmath
import math
from collections.abc import Iterator
from itertools import product

from koopman_reach_safe.control.planar.posed.legs import Leg
from koopman_reach_safe.geometry.pose import wrap_angle
from koopman_reach_safe.numerics.arrays import Vector

# In rad. A turn that is this small the wrong way is left out, and not made as a whole circle.
_NEGLIGIBLE = 0.01
Shot = tuple[Leg, ...]


def _arcs(turn: float, radius: float, gears: tuple[int, ...]) -> list[Leg]:
    """Return the arcs that change the heading by a turn, round a centre so far to the left."""
    turn = wrap_angle(turn)
    if abs(turn) < _NEGLIGIBLE:
        return [Leg(0.0, 0.0, 0.0)]
    turns = (turn, turn - math.copysign(math.tau, turn))
    arcs = [Leg(each * radius, 0.0, each) for each in turns]
    # The long way round is of use only without the other gear, or to save a change of gear.
    return [arc for arc in arcs if arc.gear in gears and (len(gears) < 2 or abs(arc.turn) < 4.2)]


def _tangents(apart: complex, offset: float) -> Iterator[tuple[float, float]]:
    """Yield the heading and the signed length of each line that leads on by `apart`, but aside."""
    if abs(apart) >= abs(offset):
        for gear in (1, -1):
            length = gear * math.sqrt(abs(apart) ** 2 - offset**2)
            yield cmath.phase(apart) - math.atan2(offset, length), length


def to_pose(goal: Vector, radius: float, gears: tuple[int, ...]) -> Iterator[Shot]:
    """Yield a car's ways from the origin to a pose."""
    place, yaw = complex(goal[0], goal[1]), goal[2]
    for first, last in product((radius, -radius), repeat=2):
        apart = place + 1j * last * cmath.rect(1, yaw) - 1j * first
        for heading, length in _tangents(apart, last - first):
            if length * gears[0] >= 0 or len(gears) > 1:
                ends = _arcs(heading, first, gears), _arcs(yaw - heading, last, gears)
                yield from ((a, Leg(length, 0.0, 0.0), b) for a, b in product(*ends))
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


def to_place(goal: Vector, radius: float, gears: tuple[int, ...]) -> Iterator[Shot]:
    """Yield a car's ways from the origin to a position, or as near as one arc comes."""
    place = complex(goal[0], goal[1])
    for first in (radius, -radius):
        for heading, length in _tangents(place - 1j * first, -first):
            if length * gears[0] >= 0 or len(gears) > 1:
                yield from ((arc, Leg(length, 0.0, 0.0)) for arc in _arcs(heading, first, gears))
    through = 2 * place.imag / (abs(place) ** 2 or 1.0)
    bends = [through, *([wrap_angle(goal[2]) / place.real] if goal[2:] and place.real else [])]
    for bend in (min(max(each, -1 / radius), 1 / radius) or 1e-9 for each in bends):
        turn = math.atan2(bend * place.real, 1 - bend * place.imag)
        if (arc := Leg(turn / bend, 0.0, turn)).gear in gears:
            yield (arc,)


def _spins(turn: float) -> list[Leg]:
    turn = wrap_angle(turn)
    others = [turn - math.copysign(math.tau, turn)] if abs(turn) > math.pi / 2 else []
    return [Leg(0.0, 0.0, each) for each in (turn, *others)]


def by_spinning(goal: Vector, gears: tuple[int, ...], slides: bool) -> Iterator[Shot]:
    """Yield the ways from the origin to a position or a pose, with turns on the spot."""
    place = complex(goal[0], goal[1])
    starts: list[Shot] = [(Leg(place.real, place.imag, 0.0),)] if slides else []
    for gear in gears:
        starts.append((Leg(gear * max(gear * place.real, 0.0), 0.0, 0.0),))  # it may be near enough
        straight = Leg(gear * abs(place), 0.0, 0.0)
        starts += [(spin, straight) for spin in _spins(cmath.phase(gear * place))]
    for legs in starts:
        lasts = _spins(goal[2] - legs[0].turn) if goal[2:] else [Leg(0.0, 0.0, 0.0)]
        yield from ((*legs, last) for last in lasts)
