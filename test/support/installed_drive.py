"""Checks a colcon installation, from a workspace with a model.npz, for `.ci/apt-layering`."""

import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from support.ros import Probe

from koopman_reach_safe import Policy
from koopman_reach_safe.nodes.harness.processes import NodeProcess

EXECUTABLES = Path('install/koopman_reach_safe/lib/koopman_reach_safe').absolute()
OWN = {
    'simulator_node': ['sim_speed:=10.0'],
    'learner_node': ['model:=model.npz'],
    'controller_node': ['use_sim_time:=true', "sensor_topics:=['']"],
}

if __name__ == '__main__':
    assert not find_spec('rosbags'), 'this must run outside the venv, as `ros2` does'
    assert Policy.load('policy.npz').arrival.any()  # as a user's own node would
    said = subprocess.check_output([EXECUTABLES / 'controller_node', '--help'], text=True)
    pages = re.findall(r'/\S+\.md', said)
    assert pages
    assert all('/install/' in page and Path(page).is_file() for page in pages), said

    with Probe(Path.cwd()) as probe:
        for name, own in OWN.items():
            options = [word for each in ('config:=diff_drive', *own) for word in ('-p', each)]
            command = [EXECUTABLES / name, '--ros-args', *options]
            probe.processes.append(NodeProcess(command, Path(f'{name}.log')))
            probe.callback(probe.processes[-1].stop)
        probe.until_status('arrived')
    print('The installed nodes have arrived.')
