"""Where movers will be: what it costs to come near them, and whether a stop keeps clear of them."""

import math
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.control.planar.chassis import STANDING
from koopman_reach_safe.control.planar.rollout import Rollouts
from koopman_reach_safe.numerics.arrays import Floats, Places, Vector
from koopman_reach_safe.numerics.compiled import inlined, lean_kernel
from koopman_reach_safe.sensing.view import NOWHERE, Movers
from koopman_reach_safe.world.points import Body, from_body

# A prediction's error is taken as exponential. Its mean is so many m now, and grows by so many m/s
# and by a share of the mover's speed. The benchmark `people.prediction` sets it beside real errors.
_ERROR, _GROWTH, _GROWTH_SHARE = 0.07, 0.03, 0.06
# In m/s. Whoever has moved may set off, so they get the room of at least this speed.
MAY_SET_OFF = 0.8
# In m. A body reaches this far beyond the middle of a leg.
_ROUND_A_LEG = 0.14
# In mean errors. A contact is too unlikely to count at a wider gap.
_FAR = 8.0
# In s. The cost of each second in contact, and of each at the rim of someone's personal space.
_CONTACT, _DISCOMFORT = 100.0, 3.0
# In m. The personal space of a mover, and of a bystander.
_PERSONAL_SPACE, _BYSTANDERS_SPACE = 0.6, 0.18
# In s. Personal space reaches as far ahead as either goes in this time, so the robot passes behind.
_LEAD = 0.8
# In s. A hidden mover's error grows for the first, and its cost has halved after the second.
_LATELY, _FADING = 1.0, 2.0


def expected_error(speed: float, seconds: float) -> float:
    """Return the mean error in m of a prediction, for a mover at a speed."""
    return _ERROR + (_GROWTH + _GROWTH_SHARE * speed) * seconds


class _Others(NamedTuple):
    """Discs (k,), with the speeds that their errors are sized by, and their personal spaces."""

    places: Places
    velocities: Places
    radii: Floats
    unseen: Floats
    speeds: Floats
    spaces: Floats


class Prediction:
    """Movers, and the legs that stand among them."""

    def __init__(self, movers: Movers, bystanders: Places = NOWHERE) -> None:
        speeds, still = np.abs(movers.velocities).clip(MAY_SET_OFF), np.zeros(len(bystanders))
        moving = *movers[1:5], speeds, np.full(len(speeds), _PERSONAL_SPACE)
        legs = bystanders, still, still + _ROUND_A_LEG, still, still, still + _BYSTANDERS_SPACE
        self._others = _Others._make(map(np.concatenate, zip(moving, legs, strict=True)))

    def costs(
        self, body: Body, start: Vector, poses: Floats, durations: Floats, room: float
    ) -> Floats:
        """Return the seconds (c,) that they cost on ways (c, k, 3), in steps of some s (c, k).

        A way ends with a step that takes no time. The robot wants a share `room` of the usual room.
        """
        costs = np.zeros(len(poses))
        _add_costs(complex(*start[:2]), poses, durations, self._others, body, room, costs)
        return costs


def intrusions(movers: Movers, body: Body, start: Vector, stops: Rollouts, margin: float) -> Floats:
    """Return by how many m each stop lacks a margin from a mover, while it drives towards that.

    A mover may go on as predicted, or halt anywhere on the way.
    """
    found = np.zeros(len(stops.poses))
    if len(movers.places):
        movers = movers.only(movers.unseen < _LATELY)
        discs = movers.places, movers.velocities, movers.radii + margin
        _intrude(np.array(start, float), stops.poses, stops.durations, *discs, body, found)
    return found


_expected_error = inlined(expected_error)


@inlined
def _nearest(first: complex, last: complex) -> complex:
    """Return the point of a segment that is nearest to 0."""
    along = last - first
    share = -(first * along.conjugate()).real / (along.real**2 + along.imag**2 + 1e-12)
    return first + min(max(share, 0.0), 1.0) * along


@inlined
def _length(offset: complex) -> float:
    return math.sqrt(offset.real**2 + offset.imag**2)  # several times faster than `abs`


@inlined
def _contact(gap: float, error: float, room: float) -> float:
    """Return the cost for each second. A larger error is spread over more directions."""
    chance = math.exp(-gap / (room * error)) if gap > 0 else 1 - gap / error
    return _CONTACT * chance * _ERROR / error


@inlined
def _discomfort(
    offset: complex, velocity: complex, own: complex, reach: float, wanted: float
) -> float:
    """Return the cost for each second, of a mover at an offset from a robot at its own velocity."""
    ahead = offset + _LEAD * velocity
    gap = min(_length(_nearest(offset, ahead)), _length(_nearest(offset, ahead - _LEAD * own)))
    return _DISCOMFORT * min(max(1 - (gap - reach) / wanted, 0.0), 2.0) ** 2


@lean_kernel
def _add_costs(
    start: complex,
    poses: Floats,
    durations: Floats,
    others: _Others,
    body: Body,
    room: float,
    costs: Floats,
) -> None:
    places, velocities, radii, unseen, speeds, spaces = others
    for row in range(len(poses)):
        before, time = start, 0.0
        for at, duration in enumerate(durations[row]):
            if not duration:
                break
            here, time = complex(poses[row, at, 0], poses[row, at, 1]), time + duration
            facing = complex(math.cos(poses[row, at, 2]), -math.sin(poses[row, at, 2]))
            own, before = (here - before) * (1 / duration), here
            for mover, velocity in enumerate(velocities):
                offset, speed = places[mover] + time * velocity - here, speeds[mover]
                error = _expected_error(speed, time + min(unseen[mover], _LATELY))
                reach, closing = body.reach + radii[mover], speed + _length(own)
                if _length(offset) > reach + _FAR * error + _LEAD * closing + _PERSONAL_SPACE:
                    continue
                rate = _discomfort(offset, velocity, own, reach, room * spaces[mover])
                rate *= math.sqrt(_ERROR / error)
                nearest = _nearest(offset - duration * (velocity - own), offset)
                if _length(nearest) - reach < _FAR * room * error:
                    gap = from_body(body, nearest * facing, np.inf) - radii[mover]
                    rate += _contact(gap, error, room)
                costs[row] += duration * rate / (1 + unseen[mover] / _FADING)


@inlined
def _seen_from(pose: Floats, place: complex) -> complex:
    return (place - complex(pose[0], pose[1])) * complex(math.cos(pose[2]), -math.sin(pose[2]))


@inlined
def _approach(
    body: Body, before: Floats, after: Floats, place: complex, radius: float
) -> tuple[float, float]:
    """Return how deep a step ends in a disc, and how much nearer to that it took the robot."""
    if _length(place - complex(after[0], after[1])) > body.reach + radius:
        return 0.0, 0.0
    gap = from_body(body, _seen_from(after, place), np.inf)
    gained = from_body(body, _seen_from(before, place), np.inf) - gap
    return max(radius - gap, 0.0), gained


@lean_kernel
def _intrude(
    start: Floats,
    poses: Floats,
    durations: Floats,
    places: Places,
    velocities: Places,
    radii: Floats,
    body: Body,
    found: Floats,
) -> None:
    for row in range(len(poses)):
        for mover, place in enumerate(places):
            before, time, velocity = start, 0.0, velocities[mover]
            for at, duration in enumerate(durations[row]):
                after, time = poses[row, at], time + duration
                here = complex(after[0], after[1])
                nearest = here + _nearest(place - here, place + time * velocity - here)
                depth, gained = _approach(body, before, after, nearest, radii[mover])
                if gained > STANDING / 2 * duration:
                    found[row] = max(found[row], depth)
                elif depth:  # it walks into the robot, so only where it is now bars an escape
                    velocity = 0j
                before = after
