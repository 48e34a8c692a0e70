"""The nodes as child processes, on a DDS domain that no robot can hear."""

import os
import secrets
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

import yaml

from koopman_reach_safe.nodes import main

_WAYS_OUT = ('ROS_STATIC_PEERS', 'ROS_DISCOVERY_SERVER', 'CYCLONEDDS_URI')
_PROFILES = ('FASTRTPS_DEFAULT_PROFILES_FILE', 'FASTDDS_DEFAULT_PROFILES_FILE')


class _Quoting(yaml.SafeDumper):
    """Quotes all text, as ROS reads more words as numbers or flags than PyYAML does, such as y."""


_Quoting.add_representer(
    str, lambda dumper, text: dumper.represent_scalar('tag:yaml.org,2002:str', text, "'")
)


def loopback_environment() -> dict[str, str]:
    """Return the variables that keep DDS off the network."""
    humble = {'ROS_LOCALHOST_ONLY': '1'} if os.environ.get('ROS_DISTRO') == 'humble' else {}
    return {'ROS_AUTOMATIC_DISCOVERY_RANGE': 'LOCALHOST', **humble}


def isolate_dds() -> None:
    """Confine this process and its children to loopback, and to a domain of their own."""
    usual = os.environ.get('ROS_DOMAIN_ID')
    # Higher domains have ports among Linux's ephemeral ones.
    domain = secrets.choice([str(number) for number in range(1, 102) if str(number) != usual])
    os.environ.update(loopback_environment(), ROS_DOMAIN_ID=domain)
    for name in (*_WAYS_OUT, *_PROFILES):
        os.environ.pop(name, None)


def node_command(
    name: str, parameters: Mapping[str, object], extra: Sequence[str] = ()
) -> list[str]:
    """Return the command that runs a node with some parameters, and `extra` ROS arguments."""
    command = [sys.executable, '-m', main.__name__, name, '--ros-args', *extra]
    for key, value in parameters.items():
        plain = str(value) if isinstance(value, Path) else (value or '') if value == () else value
        text = yaml.dump([plain], Dumper=_Quoting, default_flow_style=True, width=sys.maxsize)
        command += ['-p', f'{key}:={text.strip()[1:-1]}']
    return command


class NodeProcess:
    """A running node, whose output goes to a file."""

    def __init__(self, command: Sequence[str], log: Path) -> None:
        self.log = log
        with log.open('wb') as stream:
            self.process = subprocess.Popen(command, stdout=stream, stderr=subprocess.STDOUT)

    @property
    def output(self) -> str:
        """All that it has printed so far."""
        return self.log.read_text(errors='replace')

    def stop(self, number: int = signal.SIGINT) -> int:
        """End it with a signal, or by force if that fails. Return its exit status."""
        self.process.send_signal(number)
        try:
            return self.process.wait(10)
        except subprocess.TimeoutExpired:
            self.process.kill()
            return self.process.wait()
