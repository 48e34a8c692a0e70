"""Scoring a model on a real drive, through the public interface alone."""

import numpy as np
from support.problems import SHARED_DATA

from koopman_reach_safe import fit

DRIVES = (
    'husky',
    *(f'warthog_{ground}' for ground in ('asphalt', 'gravel', 'ice', 'sand', 'grass')),
)
HORIZON = 2.0


def read_drive(name):
    table = np.loadtxt(SHARED_DATA / 'drives' / f'{name}.csv', delimiter=',', skiprows=1)
    return table[:, 0], table[:, 1:4], table[:, 4:]


def obeying(times, commands):
    spans = np.diff(times, append=times[-1])
    turns = commands[:, 1] * spans
    yaw = np.cumsum(turns) - turns
    steps = commands[:, 0] * spans * np.exp(1j * (yaw + turns / 2))
    position = np.cumsum(steps) - steps
    return np.column_stack([position.real, position.imag, yaw])


def mean_error(times, poses, predicted, starts):
    """Compare the motion over the horizon. The poses are interpolated between real updates."""

    def moved(known, path):
        yaw = np.unwrap(path[:, 2])
        first, last = (
            np.interp(starts + t, known, path[:, 0] + 1j * path[:, 1]) for t in (0, HORIZON)
        )
        return (last - first) * np.exp(-1j * np.interp(starts, known, yaw))

    news = np.append(True, np.diff(poses, axis=0).any(axis=1))
    return np.abs(moved(times[news], poses[news]) - moved(times, predicted)).mean()


def held_out_errors(times, poses, commands):
    """Fit the first 70%. Return the model's error on the rest, and that of a robot that obeys."""
    split = int(0.7 * len(times))
    model = fit(times[:split], poses[:split], commands[:split])
    starts = times[split:][times[split:] < times[-1] - HORIZON]
    paths = model.simulate(poses[0], times, commands), obeying(times, commands)
    return [mean_error(times, poses, path, starts) for path in paths]
