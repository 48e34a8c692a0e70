"""The command `record`."""

from argparse import Namespace
from pathlib import Path

from koopman_reach_safe.cli.common import Result, settings_of
from koopman_reach_safe.parameters.loading import config_of
from koopman_reach_safe.simulation.recording import record


def run(options: Namespace) -> Result:
    """Write a simulated drive as a bag."""
    config, path = config_of(settings_of(options)), Path(options.output).expanduser()
    record(config, path)
    line = f'Recorded {config.record_duration:g} s of driving in {path}.'
    return Result([line], {'bag': str(path), 'duration_s': config.record_duration})
