"""The guard for an outline: no point of it may come too near, on the whole way to rest."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.control.planar.doubt import MOST_ACTIVITY, NOISE_SIGMAS, Doubts
from koopman_reach_safe.control.planar.posed.chassis import LOOK_EVERY, Chassis
from koopman_reach_safe.control.planar.posed.legs import along
from koopman_reach_safe.control.steering import Moment
from koopman_reach_safe.geometry.pose import seen_from
from koopman_reach_safe.model.planar.accuracy import LEVER
from koopman_reach_safe.model.planar.braking import LEAST_SPREAD, slowing_time
from koopman_reach_safe.model.planar.model import Motion
from koopman_reach_safe.numerics.arrays import Floats, Vector

# In s. The longest step of a rollout, unless it would need more than so many to brake.
_STEP, _MOST_STEPS = 0.3, 5
# In lags. The step in which the robot then coasts, to within 3% of its place of rest.
_COASTING = 3.5
# Shares of the wanted speed, tried in turn.
_SLOWDOWNS = 1.0, 0.7, 0.45, 0.2
# In m. A robot that is too near already may still creep this far, if it comes no nearer.
_CREEPING = 0.1


class Guarded(NamedTuple):
    """An order, and whether it is slower than the wanted one."""

    order: Vector
    slowed: bool = True


class OutlineGuard:
    """Rolls the model to a standstill under each order, and slows the robot as far as it must."""

    def __init__(self, chassis: Chassis) -> None:
        self._chassis, self._model = chassis, chassis.model
        self._doubts = Doubts(chassis.model, chassis.config)
        self._lag = float(chassis.model.times.total_lags.max())
        self._own_lag = float(chassis.model.times.total_lags[[0, 2]].max())  # not that of a slide
        self._abruptly = slowing_time(chassis.model, chassis.config, abruptly=True)
        self._margin = chassis.config.safety_margin

    def _rollout(self, now: Moment, orders: list[tuple[Vector, float]]) -> list[Vector]:
        """Return the legs of the pose under orders that are each held for a time."""
        motion = Motion(now.state, *now.momentum)
        legs: list[Vector] = []
        for order, time in orders:
            before, motion = (
                motion.pose,
                self._model.step(motion, self._chassis.command(order), time, now.pull),
            )
            half_turn = (motion.pose[2] - before[2]) / 2
            ahead, aside, _ = seen_from((*before[:2], before[2] + half_turn), motion.pose)
            legs.append((ahead, aside, 2 * half_turn))
        return legs

    def _braking_time(self, now: Moment, order: Vector) -> float:
        return max(map(self._chassis.braking_time, (order, now.momentum[1])))

    def _to_rest(self, now: Moment, order: Vector, hold: float, gently: bool) -> list[Vector]:
        """Hold an order, and then brake along its arc, or else send zeros as any stop does."""
        chassis, braking = self._chassis, self._braking_time(now, order)
        count = min(math.ceil(braking / _STEP), _MOST_STEPS)
        times = [braking * (number + 0.5) / count for number in range(count)]
        eased = [chassis.eased(order, time) if gently else [0.0] * len(order) for time in times]
        orders = [(order, hold), *((each, braking / count) for each in eased)]
        return self._rollout(now, [*orders, ([0.0] * len(order), _COASTING * self._lag)])

    def _looks(self, now: Moment, legs: Floats) -> tuple[Floats, Floats]:
        """Return the clearance along some legs, and how far the fastest corner has gone there."""
        ways = [self._chassis.fastest_corner(leg) for leg in legs.tolist()]
        counts = [int(way / LOOK_EVERY) + 1 for way in ways]
        clearance = now.world.clearance(along(now.state, legs, counts)[1:])
        return clearance, np.repeat(np.divide(ways, counts), counts).cumsum()

    def _room(
        self, now: Moment, order: Vector, squeezes: bool, least_spread: float = LEAST_SPREAD
    ) -> float:
        """Return by how much the way to rest lacks the clearance that it needs: 0 or less, in m."""
        chassis = self._chassis
        twists = self._model.twist(chassis.command(order)), now.momentum[0]
        doubt = self._doubts.at(max(math.hypot(*each[:2]) for each in twists), now)
        speed, hold = max(map(chassis.fastest_corner, twists)), self._doubts.hold(now, doubt)
        stretch, unseen = 1 + doubt.overrun, speed * self._doubts.blind_time(now)
        widest = max(LEAST_SPREAD, MOST_ACTIVITY * doubt.spread)
        furthest = stretch * speed * (hold + self._braking_time(now, order) + self._lag)
        is_far = now.clearance > self._margin + widest * unseen + (1 + widest) * furthest
        if not furthest or (is_far and not now.world.ground):  # a slope may begin at any distance
            return 0.0

        legs = stretch * np.array(self._to_rest(now, order, hold, gently=True))
        clearance, ways = self._looks(now, legs)
        turned, driven = float(np.abs(legs[:, 2]).sum()), float(np.hypot(*legs.T[:2]).sum())
        activity = (driven + LEVER * turned) / (ways[-1] + 1e-9)
        spread = max(least_spread, doubt.spread * min(activity, MOST_ACTIVITY))
        least = min(max(self._margin / 2, NOISE_SIGMAS * now.noise[0]), self._margin)
        if now.trust == 1:  # a robot that swerves is seen to, and need not brake gently then
            stopping = max(abs(order[0]), abs(now.momentum[1][0])) * self._abruptly / 2
            ways = np.minimum(ways, stretch * speed * (hold + stopping + self._own_lag))
        needed = (least if squeezes else self._margin) + spread * (unseen + ways)
        leaving = now.clearance + spread * ways
        if squeezes:
            kept = max(now.clearance - now.noise[0], min(now.clearance, least))
            leaving = kept + spread * np.maximum(ways - _CREEPING, 0)
        needed = np.minimum(needed, leaving)
        room = min(float((clearance - needed).min()), 0.0)
        if not room and turned and driven > now.clearance - least:
            # Zeros straighten the wheels, and take the robot off the arc.
            abrupt = self._looks(now, np.array(self._to_rest(now, order, hold, gently=False)))[0]
            room = min(float(abrupt.min()) - least, 0.0)
        return room

    def filter(self, now: Moment, wanted: Vector, squeezes: bool, keeps_arc: bool) -> Guarded:
        """Return the order to give in place of a wanted one, which may squeeze out of a corner."""
        chassis, tried, room = self._chassis, [], 0.0
        ways_to_slow = [chassis.slowed] if keeps_arc else [chassis.tightened, chassis.slowed]
        for slowed, share in product(ways_to_slow, _SLOWDOWNS):
            order = chassis.within_reach(now, slowed(wanted, share))
            if order not in tried and not (room := self._room(now, order, squeezes)):
                return Guarded(order, share < 1)
            tried.append(order)
        # Every earlier order has left room to brake on its own arc. But to hold that would take the
        # robot off its way, so the new arc will do if it has room for the measured error.
        braking = chassis.standing(now)
        if not chassis.gear_of(now) or (
            self._room(now, order, squeezes, LEAST_SPREAD / 2)
            and room < self._room(now, braking, squeezes)
        ):
            order = braking
        # Braking gently is not sure to be enough. If it is sure not to be, comfort comes second.
        gentle, abrupt = (
            self._looks(now, np.array(self._to_rest(now, order, now.period, gently)))[0].min()
            for gently in (True, False)
        )
        least = self._margin / 2 if now.trust == 1 else self._margin
        if gentle < min(least, now.clearance, abrupt):
            order = chassis.slowed(order, 0.0)
        return Guarded(order)
