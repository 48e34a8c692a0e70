"""Logs that cannot identify a ground robot, and how to record one that can."""

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.learning.planar.windows import SHORTEST_LOG, STRIDE, WINDOW, Windows
from koopman_reach_safe.learning.signals import LONGEST_DELAY, Commands
from koopman_reach_safe.model.planar.axes import AXES
from koopman_reach_safe.numerics.arrays import Bools, Floats

# In m/s or rad/s. A slower command or motion is none.
STILL = 0.01
# Motion is shown by this many standard deviations of noise, and this share of the command.
_SIGNIFICANT, _LEAST_GAIN = 6, 0.02
# A singular value of the normalised inputs. Below it, they have only varied together.
_LEAST_VARIETY = 0.05
# A share of the motion. Commands that leave more unexplained are not what the robot obeyed.
_MOST_UNEXPLAINED = 0.7
_HOW_TO_DRIVE = (
    'Record two minutes of driving on open floor: forward at several speeds, turns both ways, '
    'curves and stops, with a new command every second or two. Steer a car to full lock.'
)


def check_excited(windows: Windows, sent: Commands, noise: Floats) -> Bools:
    """Refuse a log that cannot identify the robot. Return which inputs it shows an effect of."""
    if windows.duration < SHORTEST_LOG:
        raise ReachSafeError(
            f'The log has {windows.duration:.0f} s in which both the pose and the '
            f'command are known, and a fit needs {SHORTEST_LOG} s or more. {_HOW_TO_DRIVE}'
        )
    inputs = sent.mean(windows.starts, windows.ends)
    told = (np.abs(inputs) > STILL).sum(axis=0) * STRIDE >= 1
    least = np.maximum(STILL, _SIGNIFICANT * noise[[0, 0, 2]] / WINDOW)
    # Over a long log, noise averages out and even slow motion shows.
    overlap = np.abs(np.sum(inputs * windows.velocities, axis=0))
    chance = least * np.linalg.norm(inputs, axis=0)
    followed = overlap > chance + _LEAST_GAIN * np.sum(inputs**2, axis=0)
    faults = [
        f'never {verb}' + (', although it was told to' if told[axis] else '')
        for axis, verb in ((0, 'moved'), (2, 'turned'))
        if not (told[axis] and followed[axis])
    ]
    if faults:
        raise ReachSafeError(
            f'The log cannot identify the robot: under these commands it {", and it ".join(faults)}'
            f'. Check that the topics are the right ones, and the motors on. {_HOW_TO_DRIVE}'
        )
    used = inputs[:, told & followed]
    if np.linalg.svd(used / np.linalg.norm(used, axis=0), compute_uv=False)[-1] < _LEAST_VARIETY:
        raise ReachSafeError(
            'The log cannot identify the robot: it always drove the same curve, so speed and '
            f'turning cannot be told apart. {_HOW_TO_DRIVE}'
        )
    return np.asarray(told & followed)


def check_explained(windows: Windows, predicted: Floats) -> None:
    """Refuse a log whose motion has little to do with the best model's velocities (k, 3)."""
    for axis in (0, 2):
        moving = np.abs(predicted[:, axis]) > _LEAST_GAIN * np.abs(predicted[:, axis]).max()
        measured = windows.velocities[moving, axis]
        error = np.abs(measured - predicted[moving, axis]).sum()
        if error >= _MOST_UNEXPLAINED * np.abs(measured).sum():
            raise ReachSafeError(
                f"The commands do not explain the robot's {AXES[axis]} motion, at any delay up to "
                f"{LONGEST_DELAY:g} s. Check that 'command_topic' is what its base obeys, and "
                "that 'state_topic' is the same robot's."
            )
