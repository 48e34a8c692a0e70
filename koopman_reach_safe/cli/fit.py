"""The command `fit`."""

from argparse import Namespace

from koopman_reach_safe.cli.common import Result, settings_of
from koopman_reach_safe.files.archive import check_destination
from koopman_reach_safe.learning.fitting import fit_bags
from koopman_reach_safe.parameters.loading import config_of


def run(options: Namespace) -> Result:
    """Fit a model, save it, and say how good it is."""
    config = config_of(settings_of(options, 'bags'))
    check_destination(options.output, 'model')
    model = fit_bags(config)
    model.save(options.output)
    figures = {
        'model': options.output,
        'system': model.system,
        'delay': model.delay,
        'u_min': model.u_min.tolist(),
        'u_max': model.u_max.tolist(),
        'summary': model.evidence.summary,
        **model.figures(),
    }
    return Result([*model.evidence.summary, f'Saved {options.output}.'], figures)
