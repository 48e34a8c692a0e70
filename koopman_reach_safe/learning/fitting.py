"""From a log to the kind of model that the parameters ask for."""

from collections.abc import Callable

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.kinds import KINDS
from koopman_reach_safe.learning.field.fit import fit_field
from koopman_reach_safe.learning.planar.fit import fit_planar
from koopman_reach_safe.logs.bags import read_bags
from koopman_reach_safe.logs.log import Log
from koopman_reach_safe.model import MODELS
from koopman_reach_safe.model.model import Model
from koopman_reach_safe.parameters.config import Config, FitConfig

FITS: dict[str, Callable[[Log, FitConfig], Model]] = {'planar': fit_planar, 'field': fit_field}


def fit_model(log: Log, config: FitConfig) -> Model:
    """Fit a model. A refusal starts with what was read, which often explains it."""
    KINDS[config.system].check_fit(log.states.shape[1], log.commands.shape[1])
    try:
        model = FITS[config.system](log, config)
    except ReachSafeError as error:
        raise ReachSafeError('\n'.join([str(error), *log.notes])) from None
    if type(model) is not MODELS[config.system]:  # every later stage goes by the model's kind
        raise TypeError(f"The fit of '{config.system}' has returned a {type(model).__name__}.")
    return model


def fit_bags(config: Config) -> Model:
    """Fit a model to the bags that the parameters name."""
    return fit_model(read_bags(config.bags, config), config)
