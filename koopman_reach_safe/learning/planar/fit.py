"""The tied model of a ground robot: K's action on its velocity, in the body frame."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.learning.planar.assessment import describe, doubts, gain_error, scored
from koopman_reach_safe.learning.planar.coverage import (
    held_inputs,
    input_range,
    shown_acceleration,
    shown_inputs,
    unshown_motions,
)
from koopman_reach_safe.learning.planar.errors import HeldOut
from koopman_reach_safe.learning.planar.foreign import disobeys, left_out, moves_untold
from koopman_reach_safe.learning.planar.inertia import InertiaSearch, Timing, with_mean_delay
from koopman_reach_safe.learning.planar.lifting import Fitted, LiftingSearch
from koopman_reach_safe.learning.planar.refusals import STILL, check_excited, check_explained
from koopman_reach_safe.learning.planar.response import Response, ResponseSearch
from koopman_reach_safe.learning.planar.slopes import Pulls, Slopes, describe_slopes, fit_slopes
from koopman_reach_safe.learning.planar.steering import recognise_car, rolled, steered
from koopman_reach_safe.learning.planar.timeline import Timeline
from koopman_reach_safe.learning.planar.windows import STRIDE, WINDOW, Windows, cut_windows, sampled
from koopman_reach_safe.learning.signals import Commands, Track, clean_track
from koopman_reach_safe.logs.log import Log
from koopman_reach_safe.message_fields import STEERED_COMMANDS
from koopman_reach_safe.model.evidence import Evidence
from koopman_reach_safe.model.planar.axes import AXES, UNITS, direct_axes
from koopman_reach_safe.model.planar.car import Car
from koopman_reach_safe.model.planar.inertia import Inertia
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Bools, Floats
from koopman_reach_safe.parameters.config import FitConfig

# In s. For a robot that times out: in a window as long as a pulse, a longer one looks like a gain.
_SHORT_WINDOW = 0.3
# In m/s and rad/s. A command is absurd above these, if it is also so many times the usual one.
_PLAUSIBLE, _STANDING_OUT = np.array([3.0, 3.0, 6.0]), 6
# In m and rad. A smaller step of the pose may be noise, however sudden.
_LEAST_JUMP = np.array([0.05, 0.05, 0.1])
# A saturation was a motor's curve, if RBFs without it cut the held-out error to this share.
_CURVE = 0.95
# RBFs between zero and the greatest input: while the timing is open, and at the end. A slide is
# fitted with forward and left together, which affords fewer.
_ROUGH, _FINE, _SLIDING = (3,), (2, 3, 6), (3, 4)
# A mass slides. That is believed unless the held-out error is this many times the other model's.
_AS_GOOD = 1.015


class _Candidate(NamedTuple):
    """A whole fit, for one response."""

    response: Response
    low: Floats
    high: Floats
    timeline: Timeline
    timing: Timing
    fitted: Fitted

    def _travelled(self) -> Floats:
        inertia, timeline = self.timing.inertia, self.timeline
        return timeline.travelled(self.fitted.whole.twists(timeline.acting(inertia)), inertia)

    def predicted(self, slopes: Slopes | None = None) -> Floats:
        """Return the model's mean body velocities (k, 3) in the windows."""
        slid = self.timeline.integral(slopes.slip, 0.0) if slopes else 0.0
        return self.timeline.means(self._travelled() + slid, self.timing.dead_time)

    def slopes(self, windows: Windows, pulls: Pulls) -> Slopes:
        """Explain by gravity what it leaves of the windows as they were measured."""
        return fit_slopes(windows, self.timeline, self._travelled(), self.timing, pulls)


def _without_absurd(log: Log) -> tuple[Commands, list[str]]:
    """Mark absurd commands as unknown: the robot may have clipped them, or ignored them."""
    values = log.commands.astype(float)
    if values.shape[1] == 2:
        values = np.insert(values, 1, 0.0, axis=1)
    sizes = np.abs(np.where(np.isnan(values), 0.0, values))
    usual = [np.median(column[column > 0]) if column.any() else 0.0 for column in sizes.T]
    usual[1] = min(usual[0], usual[1])
    absurd = (sizes > np.maximum(_PLAUSIBLE, _STANDING_OUT * np.array(usual))).any(axis=1)
    values[absurd] = np.nan
    note = f'Dropped absurd commands, of up to {sizes.max():.3g}: {np.count_nonzero(absurd):,}.'
    return Commands(log.command_times, values), [note] if absurd.any() else []


def _linear(
    windows: Windows, sent: Commands, response: Response, delay: float | None, car: Car | None
) -> _Candidate:
    """Fit the timing, with gains that are the same for every input."""
    prompt = replace(response, delay=0.0).applied_to(sent)
    prompt = steered(car, prompt) if car else prompt
    timeline, (low, high) = Timeline(windows, prompt, bool(car)), input_range(prompt)
    reach = np.maximum(-low, high)
    timing = Timing(response.delay, Inertia.none(len(low)))
    rough = LiftingSearch(timeline, timing).run(low, high, ())
    search = InertiaSearch(timeline, rough.whole.twists, reach)
    timing = search.run_for_car(response.delay) if car else search.run(response.delay)
    timing = with_mean_delay(timing, delay, reach)
    fitted = LiftingSearch(timeline, timing).run(low, high, ())
    return _Candidate(response, low, high, timeline, timing, fitted)


def _lifted(linear: _Candidate, delay: float | None) -> _Candidate:
    """Fit RBFs and the timing in turn, with the lag after the RBFs and then before them."""
    timeline, low, high = linear.timeline, linear.low, linear.high
    reach = np.maximum(-low, high)

    def lifted(timing: Timing, earlier: _Candidate, densities: Sequence[int]) -> _Candidate:
        fitted = LiftingSearch(timeline, timing, earlier.fitted.whole).run(low, high, densities)
        return linear._replace(timing=timing, fitted=fitted)

    def retimed(rough: _Candidate) -> _Candidate:
        timing = InertiaSearch(timeline, rough.fitted.whole.twists, reach).refine(rough.timing)
        return lifted(with_mean_delay(timing, delay, reach), rough, _ROUGH)

    best = lifted(linear.timing, linear, _ROUGH)
    if best.fitted.whole.slip and timeline.rolls:
        best = retimed(best)
    elif best.fitted.whole.slip:
        best, sliding = retimed(best), retimed(lifted(linear.timing.sliding(), best, _ROUGH))
        if sliding.fitted.beside(best.fitted) < _AS_GOOD:
            return lifted(sliding.timing, sliding, _SLIDING)
    return lifted(best.timing, best, _FINE)


def _respond(
    track: Track, sent: Commands, delay: float | None, car: Car | None
) -> tuple[Response, Windows, float]:
    """Return the response without inertia, the windows that suit it, and its delay's error."""
    sent = rolled(steered(car, sent)) if car else sent
    for length in (WINDOW, _SHORT_WINDOW):
        windows = cut_windows(track, sent, length, delay)
        search = ResponseSearch(windows, sent)
        response = search.run(delay, saturable=1 if car else 3)
        if response.timeout >= 2 * WINDOW:
            break
    return response, sampled(windows), search.delay_error(response)


def _effective(track: Track, sent: Commands, delay: float | None, car: Car | None) -> Bools:
    """Refuse a log that cannot identify the robot. Return which of [vx, vy, turn] it follows."""
    windows = cut_windows(track, sent, WINDOW, delay)
    if car:
        terms = rolled(steered(car, Commands(sent.times, sent.values[:, [0, 2]])))
        sent = Commands(sent.times, np.insert(terms.values, 1, 0.0, axis=1))
    return check_excited(windows, sent, track.noise)


def _input_bounds(best: _Candidate, acting: Commands, car: Car | None) -> tuple[Floats, Floats]:
    """Return the least and greatest commands (m,) that the log supports."""
    if not car or car.takes_angle:
        return best.low, best.high
    turn = np.abs(rolled(steered(car, acting)).supported_range())[:, 1].max()
    return np.array([best.low[0], -turn]), np.array([best.high[0], turn])


def fit_planar(log: Log, config: FitConfig) -> PlanarModel:
    """Fit a model to poses (k, 3) and commands [v, ω], [v, steering angle] or [vx, vy, ω]."""
    track = clean_track(log, {2: math.tau}, _LEAST_JUMP)
    (sent, notes), delay = _without_absurd(log), config.known_delay
    if (silence := sent.times[0] - track.times[0]) > 1:
        notes.append(f'Dropped the first {silence:.1f} s, in which there is no command.')
    takes_angle = log.command_type in STEERED_COMMANDS
    car, unsure = recognise_car(track, sent, delay, takes_angle) or (None, [])
    effective = _effective(track, sent, delay, car)
    if not effective[1] and (np.abs(sent.values[:, 1]) > STILL).any():
        notes.append('Dropped linear.y, which has no effect on this robot.')
    sent = Commands(sent.times, sent.values[:, effective])

    foreign = moves_untold(track, rolled(steered(car, sent)) if car else sent)
    sent = left_out(sent, foreign)
    response, windows, delay_error = _respond(track, sent, delay, car)
    linear = _linear(windows, sent, response, delay, car)
    if disobeyed := disobeys(windows, linear.predicted()):
        sent, foreign = left_out(sent, disobeyed), foreign + disobeyed
        response, windows, delay_error = _respond(track, sent, delay, car)
        linear = _linear(windows, sent, response, delay, car)
    if foreign:
        seconds = sum(end - start for start, end in foreign)
        notes.append(
            f'Left out {seconds:.0f} s in which something else drove the robot, or held it. '
            f'Such stretches: {len(foreign):,}.'
        )
    best, pulls, level = _lifted(linear, delay), Pulls(log), windows
    if (slopes := best.slopes(windows, pulls)).gravity.is_learned:  # the gains had taken some of it
        level = replace(
            windows, velocities=windows.velocities - best.predicted(slopes) + best.predicted()
        )
        best = _lifted(_linear(level, sent, response, delay, car), delay)
    if np.isfinite(response.saturation).any():
        curved = _lifted(_linear(level, sent, response.unsaturated(), delay, car), delay)
        best = curved if curved.fitted.beside(best.fitted) < _CURVE else best
    slopes, acting = best.slopes(windows, pulls), best.response.applied_to(sent)
    predicted, timing = best.predicted(slopes), best.timing
    (low, high), reach = _input_bounds(best, acting, car), np.maximum(-best.low, best.high)
    check_explained(windows, predicted)

    held_out = HeldOut(track, best.timeline, timing, best.fitted, slopes.held_out)
    accuracy = held_out.accuracy()
    obeying = Timeline(windows, Commands(sent.times, sent.values, best.response.timeout))
    score, inertia = held_out.score(obeying.inputs), timing.inertia
    held = held_inputs(steered(car, acting) if car else acting)
    model = PlanarModel(
        timing.dead_time + inertia.mean_time(reach) if delay is None else delay,
        low,
        high,
        Evidence(),
        best.fitted.whole.gains,
        best.response.saturation,
        inertia if inertia.ramps.any() or inertia.total_lags.any() else None,
        best.fitted.whole.slip,
        None if car else shown_inputs(held, low, high),
        accuracy,
        car and replace(car, lock=(float(best.low[1]), float(best.high[1]))),
        log.command_type if takes_angle else '',
        slopes.gravity,
        shown_acceleration(best.timeline, inertia),
    )
    unshown = unshown_motions(held, best.low, best.high, bool(car))
    warnings = [*unsure, *doubts(model, score, unshown, searched_delay=delay is None)]
    notes += [*describe(model, best.response.timeout), describe_slopes(model), scored(score, model)]
    excerpt, axes = slice(int(120 / STRIDE)), direct_axes(len(low))
    evidence = Evidence(
        gain_error(windows, predicted),
        delay_error,
        float(accuracy.noise[0]),
        (*log.notes, *track.notes, *notes, *(f'Warning: {text}' for text in warnings)),
        tuple(f'{AXES[axis]} velocity ({UNITS[axis]})' for axis in axes),
        (windows.starts + windows.ends)[excerpt] / 2,
        windows.velocities[excerpt, axes],
        predicted[excerpt, axes],
        tuple(warnings),
    )
    return replace(model, evidence=evidence)
