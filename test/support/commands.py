"""The command line, in a process of its own."""

import json
import subprocess
import sys


def command(*arguments, status=0):
    done = subprocess.run(
        [sys.executable, '-m', 'koopman_reach_safe', *map(str, arguments)],
        capture_output=True,
        text=True,
    )
    assert 'Traceback' not in done.stderr, done.stderr
    assert done.returncode == status, done.stdout + done.stderr
    return json.loads(done.stdout) if '--json' in arguments else done.stdout + done.stderr
