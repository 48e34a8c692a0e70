"""BLAS starts no threads in a command or a node, unless the user asks for them."""

import os
import subprocess
import sys

import pytest

COUNT = "import numpy, os, scipy.linalg; print(len(os.listdir('/proc/self/task')))"
COMMAND = "from koopman_reach_safe.cli.main import main; main(['evaluate', 'missing.npz'])"
NODE = (
    'import os, sys; from koopman_reach_safe.nodes.main import run; '
    "os._exit = id; sys.argv[1:] = ['stray']; run('learner_node')"
)


def threads_after(code, **chosen):
    others = {name: value for name, value in os.environ.items() if '_NUM_THREADS' not in name}
    arguments = [sys.executable, '-c', f'{code}; {COUNT}']
    return int(subprocess.check_output(arguments, env=others | chosen))


@pytest.mark.parametrize('code', [COMMAND, NODE], ids=['command', 'node'])
def test_an_executable_keeps_blas_to_one_thread(code):
    assert threads_after(code) == 1


@pytest.mark.parametrize('name', ['OMP_NUM_THREADS', 'OPENBLAS_NUM_THREADS'])
def test_the_users_choice_stands(name):
    assert threads_after(COMMAND, **{name: '2'}) == threads_after('pass', **{name: '2'})
