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
from koopman_reach_safe.parameters.config import PARAMETERS

# Each of these can lead a node past loopback, or to a server or a router that others share.
_WAYS_OUT = (
    'ROS_STATIC_PEERS',
    'ROS_DISCOVERY_SERVER',
    'ROS_SUPER_CLIENT',
    'ROS2_EASY_MODE',
    'FASTRTPS_DEFAULT_PROFILES_FILE',
    'FASTDDS_DEFAULT_PROFILES_FILE',
    'FASTDDS_ENVIRONMENT_FILE',
    'CYCLONEDDS_URI',
    'ZENOH_',
)
# Higher domains have ports among Linux's ephemeral ones.
_DOMAINS = range(1, 102)


class _Quoting(yaml.SafeDumper):
    """Quotes all text, as ROS reads more words as numbers or flags than PyYAML does, such as y."""


_Quoting.add_representer(
    str, lambda dumper, text: dumper.represent_scalar('tag:yaml.org,2002:str', text, "'")
)


def ways_out(environment: Mapping[str, str]) -> list[str]:
    """List the variables that must be unset, or a simulation could be heard on the network."""
    names = [name for name in environment if name.startswith(_WAYS_OUT)]
    # Zenoh knows no discovery range, and talks to the router that the robot may be linked to.
    return names + ['RMW_IMPLEMENTATION'] * ('zenoh' in environment.get('RMW_IMPLEMENTATION', ''))


def isolation(environment: Mapping[str, str], domain: str = '') -> dict[str, str]:
    """Return the variables that keep DDS on loopback, and in a domain other than the user's."""
    usual = environment.get('ROS_DOMAIN_ID', '').lstrip('0')
    domain = domain or secrets.choice([str(each) for each in _DOMAINS if str(each) != usual])
    variables = {'ROS_AUTOMATIC_DISCOVERY_RANGE': 'LOCALHOST', 'ROS_DOMAIN_ID': domain}
    if environment.get('ROS_DISTRO') == 'humble':
        variables['ROS_LOCALHOST_ONLY'] = '1'
    return variables | {'SKIP_DEFAULT_XML_FILE': '1'}  # Fast DDS's, in the working directory


def isolate_dds() -> None:
    """Confine this process and its children to loopback, and to a domain of their own."""
    for name in ways_out(os.environ):
        del os.environ[name]
    os.environ.update(isolation(os.environ))


def simulated_sensors(settings: Mapping[str, object]) -> dict[str, tuple[str, ...]]:
    """Return what tells the controller that a simulated robot has no lidar, if that is so."""
    default = PARAMETERS['sensor_topics'].default
    is_chosen = settings.get('sensor_topics', default) != default
    return {} if settings.get('sim_lidar') or is_chosen else {'sensor_topics': ()}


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
