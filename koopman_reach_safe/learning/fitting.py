"""From a log to the kind of model that the parameters ask for."""

from __future__ import annotations

from koopman_reach_safe.learning.field import fit_field
from koopman_reach_safe.learning.planar import fit_planar
from koopman_reach_safe.logs.bags import read_bags
from koopman_reach_safe.logs.log import Log
from koopman_reach_safe.model.model import Model
from koopman_reach_safe.notices.errors import ReachSafeError
from koopman_reach_safe.parameters.config import Config, FitConfig


def fit_model(log: Log, config: FitConfig) -> Model:
    """Fit a model. A refusal starts with what was read, which often explains it."""
    delay = config.delay if config.delay >= 0 else None
    if config.system == 'planar' and config.estimator == 'banded':
        raise ReachSafeError(
            "The 'banded' estimator needs data all over the state space, so it serves "
            "'system: field' alone. For a planar robot, leave 'estimator' unset."
        )
    try:
        return (
            fit_planar(log, delay) if config.system == 'planar' else fit_field(log, config, delay)
        )
    except ReachSafeError as error:
        raise ReachSafeError('\n'.join([str(error), *log.notes])) from None


def fit_bags(config: Config) -> Model:
    """Fit a model to the bags that the parameters name."""
    return fit_model(read_bags(config.bags, config), config)
