"""The tied model of a ground robot: K's action on the coordinates, in the body frame."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from koopman_reach_safe.core.arrays import Bools, Floats, Ints
from koopman_reach_safe.core.errors import ReachSafeError
from koopman_reach_safe.learning.response import (
    Response,
    ResponseSearch,
    Windows,
    direct_axes,
    fit_gains,
    least_absolute,
    thinned,
)
from koopman_reach_safe.learning.signals import LONGEST_DELAY, Commands, Track, clean_track
from koopman_reach_safe.logs.log import Log
from koopman_reach_safe.model.evidence import Evidence
from koopman_reach_safe.model.model import PlanarModel

HOW_TO_DRIVE = (
    'Record two minutes of driving on open floor: forward at several speeds, turns both ways, '
    'curves and stops, with a new command every second or two.'
)
HORIZON = 2.0

# In s. Long enough to average out noise and actuator lag, and overlapping fourfold.
_WINDOW, _STRIDE = 1.0, 0.25
_SHORT_WINDOW = 0.3
_SMOOTHING = 0.06
_BLOCK = 8.0
_AXES = ('forward', 'left', 'turn')
_UNITS = ('m/s', 'm/s', 'rad/s')
# No command below these is absurd, however much it stands out.
_PLAUSIBLE = np.array([3.0, 3.0, 6.0])


def _without_absurd(log: Log) -> tuple[Commands, list[str]]:
    """Mark absurd commands as unknown: the robot may have clipped them, or ignored them."""
    values = log.commands.astype(float)
    if values.shape[1] == 2:
        values = np.insert(values, 1, 0.0, axis=1)
    sizes = np.abs(np.where(np.isnan(values), 0.0, values))
    usual = [np.median(column[column > 0]) if column.any() else 0.0 for column in sizes.T]
    usual[1] = min(usual[0], usual[1])
    absurd = (sizes > np.maximum(_PLAUSIBLE, 6 * np.array(usual))).any(axis=1)
    values[absurd] = np.nan
    note = f'Dropped absurd commands, of up to {sizes.max():.3g}: {np.count_nonzero(absurd):,}.'
    return Commands(log.command_times, values), [note] if absurd.any() else []


def _stretches(track: Track, sent: Commands, length: float, memory: float) -> tuple[Ints, Ints]:
    """Return the first and last state of each stretch with no break and with known commands."""
    first = np.unique(np.floor(track.times / _STRIDE), return_index=True)[1]
    last = np.searchsorted(track.times, track.times[first] + length - 1e-3)
    first, last = first[last < len(track.times)], last[last < len(track.times)]
    whole = track.breaks[first] == track.breaks[last]
    whole &= sent.known(track.times[first] - memory, track.times[last])
    return first[whole], last[whole]


def _windows(track: Track, first: Ints, last: Ints) -> Windows:
    dx, dy, turn = np.diff(track.states, axis=0).T
    heading, chord = track.states[:-1, 2] + turn / 2, np.sinc(turn / math.tau)
    cos, sin = np.cos(heading) / chord, np.sin(heading) / chord
    steps = np.column_stack([cos * dx + sin * dy, cos * dy - sin * dx, turn])
    steps[np.diff(track.breaks) > 0] = 0.0
    travelled = np.vstack([np.zeros(3), steps.cumsum(axis=0)])
    # Fast odometry is averaged, or all but two poses of a window would go unused.
    half_width = int(_SMOOTHING / 2 / np.median(np.diff(track.times)))
    travelled = ndimage.uniform_filter1d(travelled, 1 + 2 * half_width, axis=0, mode='nearest')
    starts, ends = track.times[first], track.times[last]
    return Windows(starts, ends, (travelled[last] - travelled[first]) / (ends - starts)[:, None])


def _check_excited(windows: Windows, sent: Commands, noise: Floats) -> Bools:
    """Refuse a log that cannot identify the robot. Return which inputs it shows an effect of."""
    if len(windows.starts) * _STRIDE < 5:
        raise ReachSafeError(
            f'The log has {len(windows.starts) * _STRIDE:.0f} s in which both the pose and the '
            f'command are known, and a fit needs 5 s or more. {HOW_TO_DRIVE}'
        )
    inputs = sent.mean(windows.starts, windows.ends)
    told = (np.abs(inputs) > 0.01).sum(axis=0) * _STRIDE >= 1
    least = np.maximum(0.01, 6 * noise[[0, 0, 2]] / _WINDOW)
    # Over a long log, noise averages out and even slow motion shows.
    followed = np.abs(np.sum(inputs * windows.velocities, axis=0)) > least * np.linalg.norm(
        inputs, axis=0
    ) + 0.02 * np.sum(inputs**2, axis=0)
    faults = [
        f'never {verb}' + (', although it was told to' if told[axis] else '')
        for axis, verb in ((0, 'moved'), (2, 'turned'))
        if not (told[axis] and followed[axis])
    ]
    if faults:
        raise ReachSafeError(
            f'The log cannot identify the robot: under these commands it {", and it ".join(faults)}'
            f'. Check that the topics are the right ones, and the motors on. {HOW_TO_DRIVE}'
        )
    used = inputs[:, told & followed]
    if np.linalg.svd(used / np.linalg.norm(used, axis=0), compute_uv=False)[-1] < 0.05:
        raise ReachSafeError(
            'The log cannot identify the robot: it always drove the same curve, so speed and '
            f'turning cannot be told apart. {HOW_TO_DRIVE}'
        )
    return np.asarray(told & followed)


def _check_explained(windows: Windows, inputs: Floats) -> None:
    for axis in (0, 2):
        measured = windows.velocities[:, axis]
        moving = np.abs(inputs[:, min(axis, inputs.shape[1] - 1)]) > 0.01
        error = least_absolute(inputs[moving], measured[moving])[1]
        if error > 0.7 * np.abs(measured[moving]).mean():
            raise ReachSafeError(
                f"The commands do not explain the robot's {_AXES[axis]} motion, at any delay up to "
                f"{LONGEST_DELAY:g} s. Check that 'command_topic' is what its base obeys, and "
                "that 'state_topic' is the same robot's."
            )


def position_errors(
    track: Track, stretches: tuple[Ints, Ints], acting: Commands, gains: Floats
) -> Floats:
    """Return how far from the robot a prediction ends, for each stretch."""
    first, last = stretches
    x, y, yaw = track.states[first].T.copy()
    steps = 40
    step = (track.times[last] - track.times[first]) / steps
    for count in range(steps):
        start = track.times[first] + count * step
        forward, left, turn = gains @ acting.mean(start, start + step).T * step
        cos, sin = np.cos(yaw + turn / 2), np.sin(yaw + turn / 2)
        x, y, yaw = x + forward * cos - left * sin, y + forward * sin + left * cos, yaw + turn
    return np.asarray(np.hypot(x - track.states[last, 0], y - track.states[last, 1]))


def _held_out(times: Floats) -> Bools:
    return np.asarray(times // _BLOCK % 4 == 2)


def _held_out_note(track: Track, sent: Commands, windows: Windows, delay: float | None) -> str:
    """Fit again without a quarter of the log, and predict that quarter."""
    training = windows.subset(~(_held_out(windows.starts) | _held_out(windows.ends)))
    first, last = _stretches(track, sent, HORIZON, max(delay or 0, LONGEST_DELAY))
    unseen = np.flatnonzero(_held_out(track.times[first]) & _held_out(track.times[last]))
    if not len(unseen) or len(training.starts) * _STRIDE < 5:
        return 'The log is too short to hold any of it out, so the model is unchecked.'
    unseen = unseen[thinned(len(unseen))]
    stretches, response = (first[unseen], last[unseen]), ResponseSearch(training, sent).run(delay)
    acting, obeyed = response.applied_to(sent), Commands(sent.times, sent.values, response.timeout)
    identity = np.eye(3)[:, direct_axes(sent.values.shape[1])]
    learned, ideal = (
        1000 * position_errors(track, stretches, *pair).mean()
        for pair in ((acting, fit_gains(training, acting)), (obeyed, identity))
    )
    return (
        f'Mean position error after {HORIZON:g} s on held-out stretches: {learned:.1f} mm, '
        f'against {ideal:.1f} mm if the robot is assumed to obey.'
    )


def _gain_error(windows: Windows, predicted: Floats) -> float:
    """Return the share by which the gains stray, in nine blocks of the log out of ten."""
    block = np.unique(windows.starts // _BLOCK, return_inverse=True)[1]
    strays = []
    for axis in (0, 2):
        energy = np.bincount(block, predicted[:, axis] ** 2)
        overlap = np.bincount(block, predicted[:, axis] * windows.velocities[:, axis])
        active = energy > 0.2 * energy.mean()
        strays.append(np.percentile(np.abs(overlap[active] / energy[active] - 1), 90))
    return float(np.clip(max(strays), 0.02, 0.5))


def _describe(response: Response, gains: Floats, low: Floats, high: Floats) -> list[str]:
    axes = direct_axes(gains.shape[1])
    names = ('v', 'ω') if len(axes) == 2 else ('vx', 'vy', 'ω')
    terms = [
        f'{name} {gain:.3f}' if axis == direct else f'{_AXES[axis]} from {name} {gain:.3f}'
        for name, direct, column in zip(names, axes, gains.T, strict=True)
        for axis, gain in enumerate(column)
        if gain
    ]
    notes = [f'Delay: {response.delay:.3f} s.', f'Gains: {", ".join(terms)}.']
    if response.timeout < math.inf:
        notes.append(f'The robot stops {response.timeout:.2g} s after its last command.')
    for name, axis, limits in zip(names, axes, response.saturation.T, strict=True):
        if np.isfinite(limits).any():
            notes.append(
                f'{name} saturates beyond [{limits[0]:.3g}, {limits[1]:.3g}] {_UNITS[axis]}.'
            )
    ranges = (
        f'{name} in [{least:.3g}, {most:.3g}] {_UNITS[axis]}'
        for name, axis, least, most in zip(names, axes, low, high, strict=True)
    )
    return [*notes, f'The log supports {", ".join(ranges)}.']


def fit_planar(log: Log, delay: float | None) -> PlanarModel:
    """Fit a model to poses (k, 3) and commands [v, ω] or [vx, vy, ω]."""
    track = clean_track(log, {2: math.tau}, np.array([0.05, 0.05, 0.1]))
    sent, notes = _without_absurd(log)
    if (silence := sent.times[0] - track.times[0]) > 1:
        notes.append(f'Dropped the first {silence:.1f} s, in which there is no command.')
    windows = _windows(track, *_stretches(track, sent, _WINDOW, max(delay or 0, LONGEST_DELAY)))
    effective = _check_excited(windows, sent, track.noise)
    if not effective[1] and (np.abs(sent.values[:, 1]) > 0.01).any():
        notes.append('Dropped linear.y, which has no effect on this robot.')
    sent = Commands(sent.times, sent.values[:, effective])

    search = ResponseSearch(windows, sent)
    response = search.run(delay)
    if response.timeout < 2 * _WINDOW:
        # In a window as long as a pulse, a longer pulse looks just like a higher gain.
        windows = _windows(
            track, *_stretches(track, sent, _SHORT_WINDOW, max(delay or 0, LONGEST_DELAY))
        )
        search = ResponseSearch(windows, sent)
        response = search.run(delay)
    acting = response.applied_to(sent)
    inputs = acting.mean(windows.starts, windows.ends)
    _check_explained(windows, inputs)
    gains = fit_gains(windows, acting)

    low, high = acting.supported_range()
    # Wheels turn a robot either way alike. Backwards it may be blind, so that must be shown.
    for column in range(1, len(low)):
        reach = max(-low[column], high[column])
        if min(-low[column], high[column]) < 0.25 * reach:
            low[column], high[column] = -reach, reach
    notes += [*_describe(response, gains, low, high), _held_out_note(track, sent, windows, delay)]
    excerpt, predicted = slice(int(120 / _STRIDE)), inputs @ gains.T
    axes = direct_axes(len(low))
    evidence = Evidence(
        _gain_error(windows, predicted),
        search.delay_error(response),
        float(track.noise[:2].max()),
        (*log.notes, *track.notes, *notes),
        tuple(f'{_AXES[axis]} velocity ({_UNITS[axis]})' for axis in axes),
        (windows.starts + windows.ends)[excerpt] / 2,
        windows.velocities[excerpt, axes],
        predicted[excerpt, axes],
    )
    return PlanarModel(response.delay, low, high, evidence, gains, response.saturation)
