"""Where movers will be: what it costs to come near them, and whether a stop keeps clear of them."""

import math
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.control.planar.chassis import STANDING
from koopman_reach_safe.control.planar.rollout import Rollouts
from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.numerics.arrays import Floats, Places
from koopman_reach_safe.numerics.compiled import inlined, lean_kernel
from koopman_reach_safe.sensing.view import Movers
from koopman_reach_safe.world.points import Body, from_body


class Tune(NamedTuple):
    now: float = 0.07
    base: float = 0.03
    share: float = 0.06
    contact: float = 100.0
    dilution: float = 1.0
    comfort: float = 3.0
    comfortable: float = 0.6
    lead: float = 0.8
    pace: float = 0.0
    own: float = 0.8
    still: float = 0.3
    room: float = 1.0
    check: float = 1.0
    halt: float = 1.0
    fade: float = 2.0
    by: float = 0.14
    rev: float = 0.0
    rest: float = 1.0
    rel: float = 0.0
    gauss: float = 0.0


import os
TUNE = Tune(**eval(os.environ.get('TUNE', '{}')))
# In s. Where a mover is that has been out of sight for longer, is too unsure to brake for.
_LATELY = 1.0
# In spreads. A contact is too unlikely to count at a wider gap.
_FAR = 8.0


def nearness_costs(now: ControlContext, body: Body, poses: Floats, durations: Floats, room: float) -> Floats:
    """Return what the movers cost, in s, on some ways (c, k, 3) in steps of some seconds (k,)."""
    movers, costs = now.movers, np.zeros(len(poses))
    if len(movers.places):
        here, count = complex(*now.state[:2]), len(now.bystanders)
        movers = movers.joined(Movers(movers.time, now.bystanders, np.zeros(count, complex), np.full(count, TUNE.by), np.zeros(count), np.zeros(count, int)))
        _add_costs(here, poses, durations, *movers[1:5], body, TUNE._replace(room=room), costs)
    return costs


def intrusions(now: ControlContext, body: Body, stops: Rollouts, margin: float) -> Floats:
    """Return by how many m each stop lacks a margin from a mover, while it drives towards that.

    A mover may go on as predicted, or halt anywhere on the way.
    """
    movers, found = now.movers, np.zeros(len(stops.poses))
    if (is_known := movers.unseen < _LATELY).any() and TUNE.check:
        discs = movers.places[is_known], movers.velocities[is_known], movers.radii[is_known] + margin
        _intrude(np.array(now.state, float), stops.poses, stops.durations, *discs, body, TUNE.halt, found)
    return found


@inlined
def _nearest(first: complex, last: complex) -> complex:
    """Return the point of a segment that is nearest to 0."""
    along = last - first
    share = -(first * along.conjugate()).real / (along.real**2 + along.imag**2 + 1e-12)
    return first + min(max(share, 0.0), 1.0) * along


@inlined
def _length(offset: complex) -> float:
    return math.sqrt(offset.real**2 + offset.imag**2)  # several times faster than `abs`


@lean_kernel
def _add_costs(
    start: complex,
    poses: Floats,
    durations: Floats,
    places: Places,
    velocities: Places,
    radii: Floats,
    unseen: Floats,
    body: Body,
    tune: Tune,
    costs: Floats,
) -> None:
    for row in range(len(poses)):
        before, time = start, 0.0
        for at, duration in enumerate(durations):
            here, time = complex(poses[row, at, 0], poses[row, at, 1]), time + duration
            facing = complex(math.cos(poses[row, at, 2]), -math.sin(poses[row, at, 2]))
            for mover, velocity in enumerate(velocities):
                offset = places[mover] + time * velocity - here
                nearest = _nearest(offset - duration * velocity + here - before, offset)
                weight = duration * tune.rest + tune.rel * _length(here - before - duration * velocity)
                growth = tune.base + tune.share * _length(velocity)
                spread = tune.now + growth * (time + min(unseen[mover], 1.0))
                sure = 1 / (1 + unseen[mover] / tune.fade)
                scale = spread * tune.room
                reach = body.reach + radii[mover]
                if _length(nearest) - reach < _FAR * scale:
                    gap = from_body(body, nearest * facing, np.inf) - radii[mover]
                    chance = (tune.now / spread) ** tune.dilution * (math.exp(-gap / scale - tune.gauss * (gap / scale) ** 2) if gap > 0 else 1 - gap / spread)
                    costs[row] += sure * weight * tune.contact * chance
                ahead = offset + tune.lead * velocity - tune.own * (here - before) / duration
                in_front = min(_length(_nearest(offset, ahead)), _length(_nearest(offset, offset + tune.lead * velocity))) - reach
                comfortable = tune.room * tune.comfortable * min(tune.still + _length(velocity), 1.0)
                if in_front < comfortable:
                    costs[row] += sure * weight * tune.comfort * min(1 - in_front / comfortable, 2.0) ** 2 * (tune.now / spread) ** 0.5
            before = here


@lean_kernel
def _intrude(
    start: Floats,
    poses: Floats,
    durations: Floats,
    places: Places,
    velocities: Places,
    radii: Floats,
    body: Body,
    halt: float,
    found: Floats,
) -> None:
    for row in range(len(poses)):
        before, time = complex(start[0], start[1]), 0.0
        faced = complex(math.cos(start[2]), -math.sin(start[2]))
        for at, duration in enumerate(durations[row]):
            here, time = complex(poses[row, at, 0], poses[row, at, 1]), time + duration
            facing = complex(math.cos(poses[row, at, 2]), -math.sin(poses[row, at, 2]))
            for mover, place in enumerate(places):
                offset = _nearest(place + (1 - halt) * time * velocities[mover] - here, place + time * velocities[mover] - here)
                gap = from_body(body, offset * facing, radii[mover])
                if gap < radii[mover]:
                    gained = from_body(body, (offset + here - before) * faced, np.inf) - gap
                    if gained > STANDING / 2 * duration:
                        found[row] = max(found[row], radii[mover] - gap)
            before, faced = here, facing
