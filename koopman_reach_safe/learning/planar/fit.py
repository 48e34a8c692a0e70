"""The tied model of a ground robot: K's action on the coordinates, in the body frame."""

import math

import numpy as np

from koopman_reach_safe.learning.planar.assessment import describe, gain_error, held_out_note
from koopman_reach_safe.learning.planar.refusals import STILL, check_excited, check_explained
from koopman_reach_safe.learning.planar.response import ResponseSearch, fit_gains
from koopman_reach_safe.learning.planar.windows import STRIDE, WINDOW, cut_windows
from koopman_reach_safe.learning.signals import Commands, clean_track
from koopman_reach_safe.logs.log import Log
from koopman_reach_safe.model.evidence import Evidence
from koopman_reach_safe.model.planar import AXES, UNITS, PlanarModel, direct_axes
from koopman_reach_safe.parameters.config import FitConfig

# In s. For a robot that times out: in a window as long as a pulse, a longer one looks like a gain.
_SHORT_WINDOW = 0.3
# In m/s and rad/s. A command is absurd above these, if it is also so many times the usual one.
_PLAUSIBLE, _STANDING_OUT = np.array([3.0, 3.0, 6.0]), 6
# In m and rad. A smaller step of the pose may be noise, however sudden.
_LEAST_JUMP = np.array([0.05, 0.05, 0.1])
# A log that went less than this share as far one way as the other has left that way untried.
_ONE_SIDED = 0.25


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


def fit_planar(log: Log, config: FitConfig) -> PlanarModel:
    """Fit a model to poses (k, 3) and commands [v, ω] or [vx, vy, ω]."""
    track = clean_track(log, {2: math.tau}, _LEAST_JUMP)
    (sent, notes), delay = _without_absurd(log), config.known_delay
    if (silence := sent.times[0] - track.times[0]) > 1:
        notes.append(f'Dropped the first {silence:.1f} s, in which there is no command.')
    windows = cut_windows(track, sent, WINDOW, delay)
    effective = check_excited(windows, sent, track.noise)
    if not effective[1] and (np.abs(sent.values[:, 1]) > STILL).any():
        notes.append('Dropped linear.y, which has no effect on this robot.')
    sent = Commands(sent.times, sent.values[:, effective])

    search = ResponseSearch(windows, sent)
    response = search.run(delay)
    if response.timeout < 2 * WINDOW:
        windows = cut_windows(track, sent, _SHORT_WINDOW, delay)
        search = ResponseSearch(windows, sent)
        response = search.run(delay)
    acting = response.applied_to(sent)
    inputs = acting.mean(windows.starts, windows.ends)
    check_explained(windows, inputs)
    gains = fit_gains(windows, acting)

    low, high = acting.supported_range()
    # Wheels turn a robot either way alike. Backwards it may be blind, so that must be shown.
    for column in range(1, len(low)):
        reach = max(-low[column], high[column])
        if min(-low[column], high[column]) < _ONE_SIDED * reach:
            low[column], high[column] = -reach, reach
    notes += [*describe(response, gains, low, high), held_out_note(track, sent, windows, delay)]
    excerpt, predicted = slice(int(120 / STRIDE)), inputs @ gains.T
    axes = direct_axes(len(low))
    evidence = Evidence(
        gain_error(windows, predicted),
        search.delay_error(response),
        float(track.noise[:2].max()),
        (*log.notes, *track.notes, *notes),
        tuple(f'{AXES[axis]} velocity ({UNITS[axis]})' for axis in axes),
        (windows.starts + windows.ends)[excerpt] / 2,
        windows.velocities[excerpt, axes],
        predicted[excerpt, axes],
    )
    return PlanarModel(response.delay, low, high, evidence, gains, response.saturation)
