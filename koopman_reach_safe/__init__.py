"""Learn a robot's dynamics from a log, and drive it to a goal at least cost without contact."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from koopman_reach_safe.api import fit, solve
    from koopman_reach_safe.control.controller import Controller
    from koopman_reach_safe.errors.base import ReachSafeError
    from koopman_reach_safe.model.model import Model
    from koopman_reach_safe.policy.policy import Policy

__all__ = ['Controller', 'Model', 'Policy', 'ReachSafeError', 'fit', 'solve']

_HOMES = {
    'Controller': 'control.controller',
    'Model': 'model.model',
    'Policy': 'policy.policy',
    'ReachSafeError': 'errors.base',
    'fit': 'api',
    'solve': 'api',
}


def __getattr__(name: str) -> object:
    # On demand, so that --help loads no NumPy and the controller no solver.
    if name not in _HOMES:
        raise AttributeError(f'module {__name__!r} has no attribute {name!r}')
    return getattr(import_module(f'{__name__}.{_HOMES[name]}'), name)
