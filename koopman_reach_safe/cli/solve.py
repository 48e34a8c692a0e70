"""The command `solve`."""

from argparse import Namespace

from koopman_reach_safe.cli.common import Result, settings_of
from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.files.archive import check_destination
from koopman_reach_safe.lp.solving import solve_once
from koopman_reach_safe.model.model import Model
from koopman_reach_safe.policy.findings import concerns, describe_solve


def run(options: Namespace) -> Result:
    """Solve for a policy, and save it."""
    if commas := [word for word in options.goal or () if ',' in word]:
        raise ReachSafeError(
            f"--goal: '{commas[0]}' has a comma. Put spaces between the numbers, and a point for "
            'a decimal comma, as in --goal 0.55 2.'
        )
    settings = settings_of(options, 'map', 'goal', 'waypoints')
    check_destination(options.output, 'policy')
    policy = solve_once(Model.load(options.model), settings)
    policy.save(options.output)
    lines = [describe_solve(policy), f'Saved {options.output}.']
    figures = {'policy': options.output, **policy.summary, 'warnings': concerns(policy)}
    adjustable = policy.model.allowances(policy.config)
    figures |= {name: getattr(policy.config, name) for name in adjustable}
    return Result(lines, figures)
