"""What a ground robot's fit has found, and how far it can be trusted."""

import math

import numpy as np

from koopman_reach_safe.learning.planar.response import Response, ResponseSearch, fit_gains, thinned
from koopman_reach_safe.learning.planar.windows import SHORTEST_LOG, Windows, whole_stretches
from koopman_reach_safe.learning.signals import Commands, Track
from koopman_reach_safe.model.evidence import GAIN_ERRORS
from koopman_reach_safe.model.planar import AXES, UNITS, direct_axes
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints

# In s. How far ahead the model is checked: about as far as a controller relies on it.
_HORIZON = 2.0
# In s. Blocks of the log that are held out or compared, each with several commands.
_BLOCK = 8.0
# A block with less than this share of the usual motion says little about a gain.
_ACTIVE = 0.2


def _position_errors(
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


def held_out_note(track: Track, sent: Commands, windows: Windows, delay: float | None) -> str:
    """Fit again without a quarter of the log, and predict that quarter."""
    training = windows.subset(~(_held_out(windows.starts) | _held_out(windows.ends)))
    first, last = whole_stretches(track, sent, _HORIZON, delay)
    unseen = np.flatnonzero(_held_out(track.times[first]) & _held_out(track.times[last]))
    if not len(unseen) or training.duration < SHORTEST_LOG:
        return 'The log is too short to hold any of it out, so the model is unchecked.'
    unseen = unseen[thinned(len(unseen))]
    stretches, response = (first[unseen], last[unseen]), ResponseSearch(training, sent).run(delay)
    acting, obeyed = response.applied_to(sent), Commands(sent.times, sent.values, response.timeout)
    identity = np.eye(3)[:, direct_axes(sent.values.shape[1])]
    learned, ideal = (
        1000 * _position_errors(track, stretches, *pair).mean()
        for pair in ((acting, fit_gains(training, acting)), (obeyed, identity))
    )
    return (
        f'Mean position error after {_HORIZON:g} s on held-out stretches: {learned:.1f} mm, '
        f'against {ideal:.1f} mm if the robot is assumed to obey.'
    )


def gain_error(windows: Windows, predicted: Floats) -> float:
    """Return the share by which the gains stray, in nine blocks of the log out of ten."""
    block = np.unique(windows.starts // _BLOCK, return_inverse=True)[1]
    strays = []
    for axis in (0, 2):
        energy = np.bincount(block, predicted[:, axis] ** 2)
        overlap = np.bincount(block, predicted[:, axis] * windows.velocities[:, axis])
        active = energy > _ACTIVE * energy.mean()
        strays.append(np.percentile(np.abs(overlap[active] / energy[active] - 1), 90))
    return float(np.clip(max(strays), *GAIN_ERRORS))


def describe(response: Response, gains: Floats, low: Floats, high: Floats) -> list[str]:
    """Put a fit and the range of inputs that its log supports in words."""
    axes = direct_axes(gains.shape[1])
    names = ('v', 'ω') if len(axes) == 2 else ('vx', 'vy', 'ω')
    terms = [
        f'{name} {gain:.3f}' if axis == direct else f'{AXES[axis]} from {name} {gain:.3f}'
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
                f'{name} saturates beyond [{limits[0]:.3g}, {limits[1]:.3g}] {UNITS[axis]}.'
            )
    ranges = (
        f'{name} in [{least:.3g}, {most:.3g}] {UNITS[axis]}'
        for name, axis, least, most in zip(names, axes, low, high, strict=True)
    )
    return [*notes, f'The log supports {", ".join(ranges)}.']
