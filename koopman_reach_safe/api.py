"""Fitting and solving from Python."""

import numpy as np
from numpy.typing import ArrayLike

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.kinds import KINDS
from koopman_reach_safe.learning.fitting import fit_model
from koopman_reach_safe.logs.log import Log
from koopman_reach_safe.lp.solving import solve_once
from koopman_reach_safe.model.model import Model
from koopman_reach_safe.numerics.arrays import as_floats
from koopman_reach_safe.parameters.loading import check_settings, config_of, settings_for
from koopman_reach_safe.policy.policy import Policy


def fit(
    times: ArrayLike,
    states: ArrayLike,
    commands: ArrayLike,
    *,
    attitudes: ArrayLike | None = None,
    config: str | None = None,
    **parameters: object,
) -> Model:
    """Fit a model to a log.

    Args:
        times: When each row holds, (k,), rising, in s. A gap separates two runs.
        states: The measured states, (k, n). Planar ones are [x, y, yaw].
        commands: The command sent at each time and held until the next, (k, m).
        attitudes: A ground robot's roll and pitch, (k, 2), to learn its slip on slopes from.
        config: A scenario's name or a parameter file.
        **parameters: Parameters, in place of the file's.
    """
    settings = config_of(settings_for('fit', config, check_settings(parameters, 'Arguments')))
    t, x, u = map(as_floats, (times, states, commands), ('times', 'states', 'commands'))
    if t.ndim != 1 or x.ndim != 2 or u.ndim != 2 or not 0 < len(t) == len(x) == len(u):
        raise ReachSafeError(
            'fit takes times (k,), states (k, n) and commands (k, m), '
            f'but got {t.shape}, {x.shape} and {u.shape}.'
        )
    if not (np.diff(t) >= 0).all():
        raise ReachSafeError('The times must rise. Sort the rows, and put runs one after another.')
    tilts = None if attitudes is None else as_floats(attitudes, 'attitudes')
    if tilts is not None and not (tilts.shape == (len(t), 2) and KINDS[settings.system].has_pose):
        raise ReachSafeError(
            f"'attitudes' has the shape {tilts.shape}. Pass a planar robot's roll and pitch at "
            f'each time, ({len(t)}, 2), or leave it out.'
        )
    return fit_model(Log(t, x, t, u, attitudes=tilts), settings)


def solve(model: Model, *, config: str | None = None, **parameters: object) -> Policy:
    """Solve for the policy that reaches a goal at least cost.

    Args:
        model: The dynamics.
        config: A scenario's name or a parameter file.
        **parameters: Parameters, in place of the file's, such as `map`, `goal` and `waypoints`.
    """
    return solve_once(model, settings_for('solve', config, check_settings(parameters, 'Arguments')))
