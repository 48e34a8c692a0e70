"""Run the benchmarks, or those named, and print their tables."""

import argparse
import logging
import os
import platform
import re
import subprocess
import sys
import time
from importlib import import_module
from pathlib import Path

from koopman_reach_safe.numerics.threads import keep_blas_to_one_thread

NAMES = (
    'koopman',
    'planning',
    'peers',
    'bags',
    'real_logs',
    'closed_loop',
    'campaign',
    'vehicles',
    'shapes',
    'safety_filter',
    'terrain',
    'sensors',
    'sensor_nodes',
    'people',
    'missions',
    'mission_nodes',
    'departures',
    'real_time',
    'link',
)


def _setting():
    """Name the code and the machine, which all parts of one run share."""
    described = subprocess.run(
        ['git', 'describe', '--always', '--dirty'], capture_output=True, text=True
    )
    about = Path('/proc/cpuinfo').read_text()
    model = re.findall(r'model name\s*: (.*)', about)[:1] + ['AVX-512'] * ('avx512f' in about)
    machine = ', '.join([platform.machine(), *model, f'{os.cpu_count()} cores'])
    return f'Commit {described.stdout.strip()}; {machine}; Python {platform.python_version()}\n'


def _run_into(folder, names):
    """Run each part that a folder lacks, in a process of its own."""
    folder.mkdir(parents=True, exist_ok=True)
    setting = folder / 'setting.txt'
    if setting.exists() and setting.read_text() != _setting():
        sys.exit(f'{folder} has a run of other code, or on another machine. Choose a new folder.')
    setting.write_text(_setting())
    failed = []
    for name in (name for name in names if not (folder / f'{name}.md').exists()):
        began, partial = time.monotonic(), folder / f'{name}.partial'
        with partial.open('w') as stream:
            done = subprocess.run([sys.executable, '-m', 'benchmarks', name], stdout=stream)
        print(f'{name}: {(time.monotonic() - began) / 60:.1f} min', flush=True)
        if done.returncode:
            failed.append(name)
        else:
            partial.rename(folder / f'{name}.md')
    if failed:
        sys.exit(f'These failed, and run again next time: {", ".join(failed)}.')


if __name__ == '__main__':
    parser = argparse.ArgumentParser(prog='python -m benchmarks', description=__doc__)
    parser.add_argument('names', nargs='*', metavar='NAME[.PART]', help=', '.join(NAMES))
    parser.add_argument(
        '--into', type=Path, metavar='DIR', help='keep the tables, and resume there'
    )
    options = parser.parse_args()
    keep_blas_to_one_thread()
    logging.disable(logging.WARNING)
    parts = {}
    for name, _, only in (each.partition('.') for each in options.names or NAMES):
        if name not in NAMES:
            parser.error(f'there is no benchmark {name}; choose from {", ".join(NAMES)}')
        known = {part.__name__: part for part in import_module(f'benchmarks.{name}').PARTS}
        if only and only not in known:
            parser.error(f'{name} has no part {only}; choose from {", ".join(known)}')
        parts |= {f'{name}.{key}': part for key, part in known.items() if only in ('', key)}
    if options.into:
        _run_into(options.into, parts)
    else:
        print(_setting(), end='')
        for name, part in parts.items():
            print(f'\n## {name}: {part.__doc__}\n', flush=True)
            part()
