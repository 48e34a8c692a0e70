"""Where movers will be: what it costs to come near them, and whether a stop keeps clear of them."""

import math
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.control.planar.chassis import STANDING
from koopman_reach_safe.control.planar.rollout import Rollouts
from koopman_reach_safe.geometry.pose import seen_from
from koopman_reach_safe.numerics.arrays import Floats, Ints, Places, Vector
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
_FAR = 7.0
# In s. The cost of each second in contact, and of each at the rim of someone's personal space.
_CONTACT, _DISCOMFORT = 100.0, 3.0
# In m. The personal space of a mover, and of a bystander.
_PERSONAL_SPACE, _BYSTANDERS_SPACE = 0.6, 0.18
# In s. Personal space reaches as far ahead as either goes in this time, so the robot passes behind.
_LEAD = 0.8
# In s. A hidden mover's error grows for the first, and its cost has halved after the second.
_LATELY, _FADING = 1.0, 2.0
# In 1/s. Tracks turn back up to this often in a street, which the error above allows for.
_USUAL_TURNABOUTS = 0.06
# In s. The cost of a second on the way that someone came, for each turnabout a second more.
_MET = 45.0
# In m/s, s and m. They come back at this speed, are noticed this late, and stray by the last.
_BACK_SPEED, _NOTICED, _STRAY = 1.0, 0.5, 0.3


def expected_error(speed: float, seconds: float) -> float:
    """Return the mean error in m of a prediction, for a mover at a speed."""
    return _ERROR + (_GROWTH + _GROWTH_SHARE * speed) * seconds


class Caution(NamedTuple):
    """Shares of the usual: room, room from those who walk, and allowance for turnabouts."""

    room: float
    walkers_room: float
    turnabouts: float


class _Others(NamedTuple):
    """Discs (k,), with the speeds that their errors are sized by, and their personal spaces.

    Each may come `back` at a velocity, and a second in its way then `costs` so many.
    """

    places: Places
    velocities: Places
    radii: Floats
    unseen: Floats
    speeds: Floats
    spaces: Floats
    back: Places
    costs: Floats


class _Ways(NamedTuple):
    """The robot at the end of each step (k, c), their seconds (k,), and how many count (c,)."""

    places: Places
    velocities: Places
    headings: Floats
    steps: Floats
    counts: Ints


class Prediction:
    """Movers, and the legs that stand among them."""

    def __init__(self, movers: Movers, bystanders: Places = NOWHERE) -> None:
        speeds, still = np.abs(movers.velocities).clip(MAY_SET_OFF), np.zeros(len(bystanders))
        costs = _MET * (movers.turnabouts - _USUAL_TURNABOUTS).clip(0) * np.abs(movers.courses)
        spaces = np.full(len(speeds), _PERSONAL_SPACE)
        moving = *movers[1:5], speeds, spaces, -_BACK_SPEED * movers.courses, costs
        legs = bystanders, still, still + _ROUND_A_LEG, still, still, still + _BYSTANDERS_SPACE
        both = zip(moving, (*legs, still, still), strict=True)
        self._others = _Others._make(map(np.concatenate, both))

    def costs(
        self,
        body: Body,
        start: Vector,
        poses: Floats,
        steps: Floats,
        counts: Ints,
        caution: Caution,
    ) -> Floats:
        """Return the seconds (c,) that they cost on ways (c, k, 3), in steps of some s (k,).

        Of each way, so many steps count (c,).
        """
        places, costs = poses[..., 0] + 1j * poses[..., 1], np.zeros(len(poses))
        velocities = np.asarray(np.diff(places, prepend=complex(*start[:2])) / steps, complex)
        ways = _Ways(places.T.copy(), velocities.T.copy(), poses[..., 2].T.copy(), steps, counts)
        _sum_up(ways, self._others, body, caution, costs)
        return costs


def passing_gaps(movers: Movers, body: Body, rest: Floats, seconds: float) -> Floats:
    """Return how near each mover comes, within some seconds, to a robot that stands at a pose."""
    gaps = np.zeros(len(movers.places))
    _measure_passing(rest, movers.places, seconds * movers.velocities, body, gaps)
    return np.asarray(gaps - movers.radii)


def intrusions(movers: Movers, body: Body, start: Vector, stops: Rollouts, margin: float) -> Floats:
    """Return by how many m each stop lacks a margin from a mover, while it drives towards that.

    A mover may go on as predicted, or halt anywhere on the way. For a robot that backs, as a rule
    blindly, that way starts where the mover was last seen, however long ago.
    """
    found = np.zeros(len(stops.poses))
    if len(movers.places):
        backs = seen_from(start, stops.poses[0, -1].tolist())[0] < 0
        movers = movers if backs else movers.only(movers.unseen < _LATELY)
        seen = movers.places - backs * movers.unseen * movers.velocities
        discs = seen, movers.places, movers.velocities, movers.radii + margin
        _measure_intrusions(np.array(start, float), stops, *discs, body, found)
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


@inlined
def _gap(body: Body, offset: complex, heading: float) -> float:
    if len(body.corners):
        offset *= complex(math.cos(heading), -math.sin(heading))
    return from_body(body, offset, np.inf)


@inlined
def _add_nearness(
    ways: _Ways,
    at: int,
    time: float,
    others: _Others,
    k: int,
    body: Body,
    caution: Caution,
    to: Floats,
) -> None:
    """Add what one mover costs in one step, if it goes on."""
    velocity, radius, unseen = others.velocities[k], others.radii[k], others.unseen[k]
    place, step, reach = others.places[k] + time * velocity, ways.steps[at], body.reach + radius
    error = _expected_error(others.speeds[k], time + min(unseen, _LATELY))
    kept = max(caution.room, caution.walkers_room * min(_length(velocity) / MAY_SET_OFF, 1.0))
    space, weight = caution.room * others.spaces[k], step / (1 + unseen / _FADING)
    sureness = math.sqrt(_ERROR / error)
    for row, here in enumerate(ways.places[at]):
        own, offset = ways.velocities[at, row], place - here
        if at >= ways.counts[row]:
            continue
        distance, closing = _length(offset) - reach, _length(velocity - own)
        if distance < space + _LEAD * max(others.speeds[k], closing):
            to[row] += weight * sureness * _discomfort(offset, velocity, own, reach, space)
        if distance < _FAR * kept * error + step * closing:
            nearest = _nearest(offset - step * (velocity - own), offset)
            gap = _gap(body, nearest, ways.headings[at, row]) - radius
            to[row] += weight * _contact(gap, error, kept)


@inlined
def _add_turnabout(
    ways: _Ways, at: int, time: float, others: _Others, k: int, body: Body, rate: float, to: Floats
) -> None:
    """Add what one mover costs in one step, as it may have turned back since it was seen."""
    place, velocity, radius = others.places[k], others.velocities[k], others.radii[k]
    back = place - others.unseen[k] * velocity + (time + _NOTICED) * others.back[k]
    for row, here in enumerate(ways.places[at]):
        nearest = _nearest(place + time * velocity - here, back - here)
        if at < ways.counts[row] and _length(nearest) < body.reach + radius + _STRAY:
            gap = _gap(body, nearest, ways.headings[at, row]) - radius
            to[row] += ways.steps[at] * rate * min(max(1 - gap / _STRAY, 0), 1)


@lean_kernel
def _sum_up(ways: _Ways, others: _Others, body: Body, caution: Caution, costs: Floats) -> None:
    time = 0.0
    for at, step in enumerate(ways.steps):
        time += step
        for k, cost in enumerate(others.costs):
            _add_nearness(ways, at, time, others, k, body, caution, costs)
            if cost * caution.turnabouts:
                _add_turnabout(ways, at, time, others, k, body, cost * caution.turnabouts, costs)


@inlined
def _offset_from(pose: Floats, place: complex) -> complex:
    return (place - complex(pose[0], pose[1])) * complex(math.cos(pose[2]), -math.sin(pose[2]))


@lean_kernel
def _measure_passing(pose: Floats, places: Places, ways: Places, body: Body, gaps: Floats) -> None:
    for mover, place in enumerate(places):
        nearest = _nearest(_offset_from(pose, place), _offset_from(pose, place + ways[mover]))
        gaps[mover] = from_body(body, nearest, np.inf)


@inlined
def _approach(
    body: Body, before: Floats, after: Floats, place: complex, radius: float
) -> tuple[float, float]:
    """Return how deep a step ends in a disc, and how much nearer to that it took the robot."""
    if _length(place - complex(after[0], after[1])) > body.reach + radius:
        return 0.0, 0.0
    gap = from_body(body, _offset_from(after, place), np.inf)
    gained = from_body(body, _offset_from(before, place), np.inf) - gap
    return max(radius - gap, 0.0), gained


@lean_kernel
def _measure_intrusions(
    start: Floats,
    stops: Rollouts,
    seen: Places,
    places: Places,
    velocities: Places,
    radii: Floats,
    body: Body,
    found: Floats,
) -> None:
    for row in range(len(stops.poses)):
        for mover, place in enumerate(places):
            before, time, velocity = start, 0.0, velocities[mover]
            for at, duration in enumerate(stops.durations[row]):
                after, time = stops.poses[row, at], time + duration
                here = complex(after[0], after[1])
                nearest = here + _nearest(seen[mover] - here, place + time * velocity - here)
                depth, gained = _approach(body, before, after, nearest, radii[mover])
                if gained > STANDING / 2 * duration:
                    found[row] = max(found[row], depth)
                elif depth:  # it walks into the robot, so only where it is now bars an escape
                    velocity = 0j
                before = after
