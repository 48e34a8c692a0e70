"""Measuring a ground robot's model on the stretches that each fit had not seen."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from koopman_reach_safe.learning.planar.inertia import Timing
from koopman_reach_safe.learning.planar.lifting import Fitted
from koopman_reach_safe.learning.planar.regression import fold_of
from koopman_reach_safe.learning.planar.timeline import Timeline, between
from koopman_reach_safe.learning.planar.windows import STRIDE, body_path
from koopman_reach_safe.learning.signals import Track
from koopman_reach_safe.model.planar.accuracy import (
    HORIZONS,
    LEAST_TURN,
    LEVER,
    RESIDUAL_STEP,
    TURN_SPAN,
    WANDER_TIME,
    WATCH,
    Accuracy,
)
from koopman_reach_safe.model.planar.axes import direct_axes
from koopman_reach_safe.numerics.arrays import Floats, Ints

# In s. How far ahead the model is scored: about as far as a controller relies on it.
SCORED_AFTER = 2.0
# Slow, middling and fast, of the stretches that go at least this share of the usual way.
_SPEED_CLASSES, _LEAST_WAY = 3, 0.3
_QUANTILE = 0.99
# The pose's own error stays within this many standard deviations, so only the rest is the model's.
_POSE_SIGMAS = 3.0
# In m and rad. Slow errors below these may as well be the model's, and harm no tolerance.
_LEAST_WANDER = np.array([0.015, 0.02])
# An error's scale is tried at these shares of its median, and its tails are as heavy as Student's
# with this many degrees of freedom. A normal error then reads as this share of its deviation.
_SCALES, _FREEDOM, _READING = np.append(0.0, np.geomspace(0.03, 2.5, 30)), 4, 0.86
# The pose wanders alike along both axes. This bounds what the model's errors add forward.
_LESSER = 0.87
# In s. About as long as a random drive goes straight. Wander grows by at most this factor from
# there to `WANDER_TIME`.
_GLIMPSE, _MOST_GROWTH = 0.5, 3.0
# A steady error is at most so many times that of the calmest share of the log.
_ROOM, _CALMEST = 1.3, 0.08
# In rad for each m. Driving straight on counts as this much turning.
_STRAIGHT = 0.05
# In s. Residuals are smoothed over this before their wander is measured, to be rid of white noise.
_WANDER_SMOOTHING = 0.25
# Ten minutes of residuals are kept.
_MOST_RESIDUALS = round(600 / RESIDUAL_STEP)


class Score(NamedTuple):
    """Mean position errors in m: of the model, of a robot that obeys, and of one that stands."""

    learned: float
    obeying: float
    standing: float


def _poses(travelled: Floats) -> Floats:
    """Return the poses (c, 3) at the ends of body-frame paths (c, 3)."""
    forward, left, turn = np.diff(travelled, axis=0, prepend=0.0).T
    position = np.cumsum((forward + 1j * left) * np.exp(1j * (travelled[:, 2] - turn / 2)))
    return np.column_stack([position.real, position.imag, travelled[:, 2]])


def _displacements(starts: Floats, ends: Floats) -> Floats:
    """Return where each end is as seen from its start, as complex numbers (k,)."""
    dx, dy, _ = (ends - starts).T
    return np.asarray((dx + 1j * dy) * np.exp(-1j * starts[:, 2]))


def _steady_part(errors: Floats, motions: Floats) -> float:
    """Return the standard deviation that errors (k,) would still have at no motion (k,)."""
    every = math.ceil(len(errors) / 1000)
    errors, motions, usual = errors[::every], motions[::every], np.median(np.abs(errors)) + 1e-9
    growing = (_SCALES[:, None] * usual * motions / motions.mean()) ** 2
    variances = (_SCALES[:, None, None] * usual) ** 2 + growing + (0.01 * usual) ** 2
    surprise = np.log(variances) + (_FREEDOM + 1) * np.log1p(errors**2 / variances / _FREEDOM)
    return float(_SCALES[surprise.sum(axis=2).min(axis=1).argmin()] * usual / _READING)


class HeldOut:
    """Predicts each stretch of a log by the gains, and the slip (c, 3), fitted without it."""

    def __init__(
        self, track: Track, timeline: Timeline, timing: Timing, fitted: Fitted, slip: Floats
    ) -> None:
        self._track, self._timeline, self._shift = track, timeline, timing.dead_time / timeline.step
        inputs = timeline.acting(timing.inertia)
        folds, steady = fold_of(timeline.times), np.zeros((len(inputs), 3))
        for fold, lifted in enumerate(fitted.without):
            steady[folds == fold] = lifted.twists(inputs[folds == fold])
        self._travelled = timeline.travelled(steady, timing.inertia) + timeline.integral(slip, 0.0)
        speeds = np.linalg.norm(np.diff(self._travelled[:, :2], axis=0), axis=1)
        self._way = np.append(0.0, speeds.cumsum())
        self._turned = np.append(0.0, np.abs(np.diff(self._travelled[:, 2])).cumsum())
        self._places = timeline.place(track.times) - self._shift
        self._strayed = body_path(track) - between(self._travelled, self._places)

    def _stretches(self, length: float) -> tuple[Ints, Ints]:
        """Return the first and last state of stretches that the fit's windows cover throughout."""
        windows, times = self._timeline.windows, self._track.times
        reached = np.maximum.accumulate(windows.ends)
        run = np.append(0, np.cumsum(windows.starts[1:] > reached[:-1]))
        run_ends = reached[np.searchsorted(run, run, 'right') - 1]
        first = np.searchsorted(times, windows.starts)
        last = np.minimum(np.searchsorted(times, windows.starts + length - 1e-3), len(times) - 1)
        whole = (times[last] <= run_ends) & (times[last] >= windows.starts + length - 1e-3)
        return first[whole], last[whole]

    def _over(self, table: Floats, first: Ints, last: Ints) -> Floats:
        return np.asarray(between(table, self._places[last]) - between(table, self._places[first]))

    def _activity(self, first: Ints, last: Ints) -> Floats:
        return self._over(self._way + LEVER * self._turned, first, last)

    def _misses(self, travelled: Floats, first: Ints, last: Ints, shift: float = 0.0) -> Floats:
        """Return by how much the robot ends beside a prediction, as complex numbers (k,)."""
        poses, states = _poses(travelled), self._track.states
        predicted = _displacements(
            *(between(poses, self._places[k] + shift) for k in (first, last))
        )
        return np.asarray(_displacements(states[first], states[last]) - predicted)

    def score(self, obeyed: Floats) -> Score | None:
        """Compare the model with a robot that follows the inputs (c, m) of the timeline exactly."""
        first, last = self._stretches(SCORED_AFTER)
        if not len(first):
            return None
        ideal = self._timeline.integral(obeyed @ np.eye(3)[direct_axes(obeyed.shape[1])], 0.0)
        misses = (
            self._misses(self._travelled, first, last),
            self._misses(ideal, first, last, self._shift),
            self._misses(0 * ideal, first, last),
        )
        return Score(*(float(np.abs(each).mean()) for each in misses))

    def _unexplained(self, length: float, noise: Floats) -> tuple[Floats, Floats]:
        """Return the error (3,) over a time that is there without turning, and the noise's."""
        first, last = self._stretches(length)
        count = max(round(_WANDER_SMOOTHING / np.median(np.diff(self._track.times))), 1)
        before = np.searchsorted(self._track.times, self._track.times[first] - WATCH)
        motion = self._over(self._turned + _STRAIGHT * self._way, before, last)
        # The way sideways is tried as measured too, in case it is the model that drifts.
        paths = np.column_stack([self._strayed, body_path(self._track)[:, 1]])
        paths = ndimage.uniform_filter1d(paths, count, axis=0, mode='nearest')
        changes = paths[last] - paths[first]
        calmest = np.abs(changes[motion <= np.quantile(motion, _CALMEST)])
        most = _ROOM * np.quantile(calmest, 0.68, axis=0)
        forward, left, yaw, raw = np.minimum(
            [_steady_part(each, motion) for each in changes.T], most
        )
        steady = forward, min(left, raw), yaw
        white = noise[[0, 0, 1]] * math.sqrt(2 / count)
        return np.sqrt(np.maximum(np.square(steady) - white**2, 0)), white

    def _wander(self, noise: Floats) -> Floats:
        """Return the slow error of the pose.

        A robot that does not turn does not drift sideways, so what seems to is the pose. Such
        stretches are brief: they show whether it wanders, and longer ones how far.
        """
        if len(self._stretches(WANDER_TIME)[0]) * STRIDE < 5 * WANDER_TIME:
            return np.zeros(2)
        brief, white = self._unexplained(_GLIMPSE, noise)
        forward, left, yaw = self._unexplained(WANDER_TIME, noise)[0]
        wander = np.minimum(
            [min((forward + left) / 2, left / _LESSER), yaw], _MOST_GROWTH * brief[1:]
        )
        wanders = (brief[1:] > white[1:]) & (wander > _LEAST_WANDER)
        # Odd drivers err in yaw however slowly they turn, so yaw counts only with the position.
        return np.asarray(wander * wanders * wanders[0])

    def _shares(self, pose_error: float) -> tuple[Floats, Floats]:
        """Return the speed of each class, and the errors of `Accuracy.shares`."""
        shares = np.zeros((len(HORIZONS), _SPEED_CLASSES, 2))
        speeds, poses = np.arange(1.0, 1 + _SPEED_CLASSES), _poses(self._travelled)
        for row, horizon in reversed(list(enumerate(HORIZONS))):
            first, last = self._stretches(horizon)
            ways = self._over(self._way, first, last)
            driving = np.flatnonzero(ways > _LEAST_WAY * ways.sum() / max(len(ways), 1))
            if len(driving) < _SPEED_CLASSES:
                continue
            driving = driving[np.argsort(ways[driving])]
            first, last, ways = first[driving], last[driving], ways[driving]
            heading = _displacements(*(between(poses, self._places[k]) for k in (first, last)))
            misses = self._misses(self._travelled, first, last) * np.exp(-1j * np.angle(heading))
            # Falling short of a prediction hits nothing.
            beyond = np.column_stack([misses.real, np.abs(misses.imag)]) - pose_error
            ratios = np.maximum(beyond, 0) / self._activity(first, last)[:, None]
            for column, part in enumerate(np.array_split(np.arange(len(ways)), _SPEED_CLASSES)):
                shares[row, column] = np.quantile(ratios[part], _QUANTILE, axis=0)
                speeds[column] = np.median(ways[part]) / horizon
        return speeds, shares

    def _residuals(self, length: float) -> tuple[Floats, Floats]:
        """Return the mean errors of the body velocity (k, 3), and the activity (k,)."""
        first, last = self._stretches(length)
        spans = self._track.times[last] - self._track.times[first]
        errors = (self._strayed[last] - self._strayed[first]) / spans[:, None]
        errors[:, 0] *= np.copysign(1.0, self._over(self._travelled[:, 0], first, last))
        return errors, self._activity(first, last) / spans

    def _overturn(self) -> Floats:
        first, last = self._stretches(STRIDE)
        new = np.diff(first, prepend=-1) > 0
        first, last = first[new], last[new]
        turns = self._over(self._travelled[:, 2], first, last)
        counted = np.abs(turns) > LEAST_TURN * (self._track.times[last] - self._track.times[first])
        excess = (self._strayed[last, 2] - self._strayed[first, 2]) * np.sign(turns)
        turned, excess = (np.append(0.0, a[counted].cumsum()) for a in (np.abs(turns), excess))
        return np.array([np.max(excess - excess[np.searchsorted(turned, turned - TURN_SPAN)])])

    def accuracy(self) -> Accuracy:
        """Return the errors that the safety filter, the tolerances and `evaluate` go by."""
        noise = np.array([self._track.noise[:2].max(), self._track.noise[2]])
        wander = self._wander(noise)
        speeds, shares = self._shares(_POSE_SIGMAS * math.sqrt(2 * noise[0] ** 2 + wander[0] ** 2))
        every = round(RESIDUAL_STEP / STRIDE)
        residuals, activity = (a[::every][:_MOST_RESIDUALS] for a in self._residuals(RESIDUAL_STEP))
        of_the_pose = 2 * noise**2 + wander**2 * RESIDUAL_STEP / WANDER_TIME
        variance = np.mean((residuals * RESIDUAL_STEP) ** 2, axis=0) + 1e-12
        own = np.sqrt(np.maximum(1 - of_the_pose[[0, 0, 1]] / variance, 0))
        largest = np.abs(self._residuals(WATCH)[0]).max(axis=0, initial=0.0)
        return Accuracy(
            speeds, shares, largest, self._overturn(), residuals, activity, own, noise, wander
        )
