"""Telling a car from a robot that turns on the spot, and what its second command means."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.learning.planar.coverage import held_inputs, input_range
from koopman_reach_safe.learning.planar.inertia import InertiaSearch, Timing
from koopman_reach_safe.learning.planar.lifting import Fitted, LiftingSearch
from koopman_reach_safe.learning.planar.refusals import STILL
from koopman_reach_safe.learning.planar.response import least_absolute
from koopman_reach_safe.learning.planar.timeline import Timeline
from koopman_reach_safe.learning.planar.windows import (
    SHORTEST_LOG,
    WINDOW,
    Windows,
    cut_windows,
    sampled,
)
from koopman_reach_safe.learning.signals import LONGEST_DELAY, Commands, Track
from koopman_reach_safe.model.planar.car import Car, factors
from koopman_reach_safe.model.planar.inertia import Inertia

# In m. No car turns tighter, so a robot that does turns on the spot.
_TIGHTEST = 0.15
# In m. If nothing else tells, a robot is taken for a car if it has never turned tighter.
_CARLIKE = 0.5
# In s. A turn on the spot is looked for in windows this short, once the speed has been off so long.
_GLIMPSE, _STOPPED_FOR = 0.5, 0.5
# A turn counts from this share of the fast ones on, and so many standard deviations of noise.
_NOTABLE, _SIGNIFICANT = 0.25, 6.0
# One reading of the commands is believed over another if it leaves this share of the error, or the
# second share once the ramps are fitted too.
_CONVINCING, _TELLING = 0.85, 0.93
# Locks that are tried, as shares of the greatest steering, and delays in s.
_LOCKS, _DELAYS = np.geomspace(0.015, 1, 48), np.linspace(0, LONGEST_DELAY, 11)
# A lock that cuts the error to this share is real, and else the log has never reached it.
_LOCKED = 0.97
# Steering within this share of the lock, at speeds that differ by this factor, shows that lock.
_AT_LOCK, _OTHER_SPEED = 0.9, 1.5
# A reading with so many times the best one's error is not looked at closely.
_HOPELESS = 1.6
# Factors on the lock that are then tried, and those that are tried on the best of them.
_RESCALINGS = np.geomspace(0.4, 1.4, 21), np.geomspace(0.94, 1.06, 11)
# The curvature that a car is asked for at its lock is taken to be within this factor of its own.
_BEYOND_THE_TURNS = 1.3
# A share of its range. Steering that varies less cannot be told from a veer.
_VARIED = 0.05
# In s. Two numbers need no more of a long log.
_MOST_READ = 240.0
_EITHER_MEANING = (
    'The log does not tell a turn rate from a steering angle, so the command is taken for a turn '
    'rate. Record curves at several speeds.'
)
_PERHAPS_NO_CAR = (
    'The log never shows a turn on the spot, so the robot is driven as a car. If it can turn on '
    'the spot, record that. If not, record full lock at several speeds.'
)


class Recognised(NamedTuple):
    """A car, and what the log has left open about it."""

    car: Car
    doubts: list[str]


def _tightest_turn(track: Track, sent: Commands, windows: Windows, delay: float | None) -> float:
    """Return the least radius that the robot has turned by twice, or 0 if it never turned.

    Its way counts as no less than it was told to drive, or a change of gear would look like a spin.
    """
    fast = float(np.percentile(np.abs(windows.velocities[:, 2]), 97))
    least_turn = max(_SIGNIFICANT * track.noise[2] / _GLIMPSE, STILL)
    glimpses = cut_windows(track, sent, _GLIMPSE, delay)
    forward, _, turn = np.abs(glimpses.velocities).T
    sizes = Commands(sent.times, np.abs(sent.values))
    told, _, told_to_turn = sizes.mean(glimpses.starts - _STOPPED_FOR, glimpses.ends).T
    way = np.maximum(told, forward - 2 * track.noise[:2].max() / _GLIMPSE)
    # A small car is often lifted and turned by hand.
    turning = (turn > max(least_turn, _NOTABLE * fast)) & (told_to_turn > STILL)
    radii = np.sort(way[turning] / turn[turning])
    return float(radii[1]) if fast >= least_turn and len(radii) > 1 else 0.0


def _strafes(windows: Windows, sent: Commands) -> bool:
    told, left = sent.mean(windows.starts, windows.ends)[:, 1], windows.velocities[:, 1]
    sizes = np.linalg.norm(told) * np.linalg.norm(left)
    return bool(np.abs(told).max() > STILL and abs(told @ left) > sizes / 2)


def rolled(inputs: Commands) -> Commands:
    """Return a car's inputs as what its gains multiply, in which it is like any other robot."""
    return Commands(inputs.times, factors(inputs.values, rolls=True), inputs.timeout)


def steered(car: Car, sent: Commands) -> Commands:
    """Return the speed and the steering that commands ask for."""
    return Commands(sent.times, car.inputs(sent.values), sent.timeout)


class _Fit(NamedTuple):
    """A way to read the commands, and the error in turning that it leaves."""

    error: float
    car: Car
    delay: float


class _Reading:
    """Explains the turning of some windows by commands (c, 2), read in one way or another."""

    def __init__(self, windows: Windows, sent: Commands) -> None:
        self._windows, self._sent = sampled(windows, _MOST_READ), sent

    def _error(self, terms: Commands, delay: float) -> float:
        means = terms.mean(self._windows.starts - delay, self._windows.ends - delay)
        return least_absolute(means, self._windows.velocities[:, 2])[1]

    def as_told(self) -> float:
        """Return the error if the robot turns as it is told, at any speed."""
        return min(self._error(self._sent, delay) for delay in _DELAYS)

    def _cars(self, takes_angle: bool) -> list[Car]:
        """Return one for each lock, up to the most that the log has steered, if it has."""
        widest = math.inf if takes_angle else 1 / _TIGHTEST
        car = Car(takes_angle, (-widest, widest), math.inf)
        low, high = (float(end[1]) for end in input_range(steered(car, self._sent)))
        speeds, steering = steered(car, self._sent).values.T
        steering = steering[np.abs(speeds) > STILL]
        if not (len(steering) and np.ptp(steering) > _VARIED * (high - low)):
            return []
        locks = (max(-low, high) * _LOCKS).tolist()
        return [replace(car, lock=(max(low, -x), min(high, x))) for x in locks if x]

    def roughly(self, takes_angle: bool) -> _Fit | None:
        """Find the lock of a car that has only a delay."""
        cars, best, delay = self._cars(takes_angle), -1, 0.0
        terms = [rolled(steered(each, self._sent)) for each in cars]
        for _ in range(2 if cars else 0):
            delay = min(_DELAYS, key=lambda delay: self._error(terms[best], delay))
            errors = [self._error(each, delay) for each in terms]
            best = _best_lock(errors)
        return _Fit(errors[best], cars[best], float(delay)) if cars else None

    def _under(self, car: Car, timing: Timing) -> tuple[Timeline, Fitted]:
        timeline = Timeline(self._windows, steered(car, self._sent), rolls=True)
        return timeline, LiftingSearch(timeline, timing).run(np.zeros(2), np.zeros(2), ())

    def closely(self, rough: _Fit, tightest: float) -> _Fit:
        """Find it again with the ramps, as a slow servo seldom gets to where it is told."""
        car, timing = rough.car, Timing(rough.delay, Inertia.none(2))
        unlocked = self._cars(car.takes_angle)[-1]
        if not car.takes_angle:  # a slow throttle hides the lock from a fit without ramps
            most = _BEYOND_THE_TURNS / tightest
            car = replace(car, lock=(max(car.lock[0], -most), min(car.lock[1], most)))
        for scales in _RESCALINGS:
            timeline, fitted = self._under(car, timing)
            reach = np.abs(timeline.inputs).max(axis=0)
            search = InertiaSearch(timeline, fitted.whole.twists, reach)
            is_first = scales is _RESCALINGS[0]
            timing = search.run_for_car(rough.delay) if is_first else search.refine(timing)
            locks = np.clip(np.outer(max(np.abs(car.lock)) * scales, (-1, 1)), *unlocked.lock)
            near = [replace(car, lock=(low, high)) for low, high in locks.tolist()] + [unlocked]
            errors = [float(self._under(each, timing)[1].errors[2]) for each in near]
            car = near[_best_lock(errors)]
        return _Fit(min(errors), car, rough.delay)


def _best_lock(errors: list[float]) -> int:
    """Take the last, which is no lock, unless another is clearly better."""
    return int(np.argmin(errors)) if min(errors) < _LOCKED * errors[-1] else -1


def _shows_a_lock(car: Car, sent: Commands) -> bool:
    held = held_inputs(steered(car, sent))
    speeds = np.abs(held[np.abs(held[:, 1]) > _AT_LOCK * min(np.abs(car.lock)), 0])
    return bool(len(speeds) and speeds.max() > _OTHER_SPEED * speeds.min())


def _meant(fits: list[_Fit]) -> tuple[Car, list[str]]:
    """Choose among the readings. A Twist's own is the first, and holds unless clearly worse."""
    car = fits[-1 if fits[-1].error < _TELLING * fits[0].error else 0].car
    is_open = fits[1:] and not car.takes_angle and fits[0].error > _TELLING * fits[1].error
    return car, [_EITHER_MEANING] if is_open else []


def recognise_car(
    track: Track, sent: Commands, delay: float | None, takes_angle: bool
) -> Recognised | None:
    """Return the car that commands [vx, vy, turn] drove, if it was one.

    `takes_angle` is set if their message says that the last is a steering angle.
    """
    windows = cut_windows(track, sent, WINDOW, delay)
    if windows.duration < SHORTEST_LOG:
        return None
    tightest = _tightest_turn(track, sent, windows, delay)
    if not takes_angle and (tightest < _TIGHTEST or _strafes(windows, sent)):
        return None
    sent = Commands(sent.times, sent.values[:, [0, 2]])
    reading, meanings = _Reading(windows, sent), (True,) if takes_angle else (False, True)
    fits = [fit for meaning in meanings if (fit := reading.roughly(meaning))]
    if not fits:
        return None
    best, as_told = min(fits, key=lambda fit: fit.error), reading.as_told()
    is_clear = takes_angle or best.error < _CONVINCING * as_told
    if not takes_angle and tightest < _CARLIKE:
        # Wheels that scrub turn sluggishly too, but they have no lock.
        has_lock = best.car.takes_angle or max(np.abs(best.car.lock)) < _AT_LOCK / _TIGHTEST
        is_likely = is_clear or _shows_a_lock(fits[0].car, sent)
        if not (has_lock and is_likely) or as_told < _CONVINCING * best.error:
            return None

    hopeful = (fit for fit in fits if fit.error < _HOPELESS * best.error)
    car, doubts = _meant([reading.closely(fit, tightest) for fit in hopeful])
    if not (is_clear or car.takes_angle or _shows_a_lock(car, sent)):
        doubts = [_PERHAPS_NO_CAR, *doubts]
    held = held_inputs(steered(car, sent))
    grip = float(np.max(held[:, 0] ** 2 * np.abs(held[:, 1]), initial=0.0))
    return Recognised(replace(car, grip=grip), doubts) if grip else None
