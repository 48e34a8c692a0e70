"""Scoring a model on a real drive, through the public interface alone."""

import numpy as np
from scipy.optimize import minimize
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


def _bicycle(wheelbase, delay, times, commands):
    steering = np.interp(times - delay, times, commands[:, 1])
    speeds = np.interp(times - delay, times, commands[:, 0])
    return obeying(times, np.column_stack([speeds, speeds * np.tan(steering) / wheelbase]))


def car_errors(fold):
    """Fit the F1TENTH's runs but each third. Return the model, its error on those, and a bicycle's.

    A run begins at speed, so each prediction first holds its first command for 2 s.
    """
    log = read_drive('f1tenth')
    runs = np.split(np.arange(len(log[0])), np.flatnonzero(np.diff(log[0]) > 1) + 1)
    held_out, others = runs[fold::3], [run for k, run in enumerate(runs) if k % 3 != fold]

    def error(predict, chosen):
        errors = []
        for times, poses, commands in ([column[run] for column in log] for run in chosen):
            lead = times[0] + np.arange(-2, 0, 0.025)
            told = np.vstack([np.tile(commands[0], (len(lead), 1)), commands])
            path = predict(np.append(lead, times), told)[len(lead) :]
            errors.append(mean_error(times, poses, path, times[times < times[-1] - HORIZON]))
        return np.mean(errors)

    def bicycle_error(values, chosen):
        return error(lambda *run: _bicycle(*values, *run), chosen)

    model = fit(*(column[np.concatenate(others)] for column in log))
    best = minimize(bicycle_error, [0.33, 0.1], (others,), 'Nelder-Mead', tol=1e-3).x
    learned = error(lambda *run: model.simulate([0, 0, 0], *run), held_out)
    return model, learned, bicycle_error(best, held_out)
