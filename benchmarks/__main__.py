"""Run the benchmarks, or those named, and print their tables."""

import argparse
import logging
import os
import platform
from importlib import import_module

NAMES = (
    'koopman',
    'planning',
    'bags',
    'real_logs',
    'closed_loop',
    'campaign',
    'vehicles',
    'shapes',
    'terrain',
    'sensors',
    'sensor_nodes',
    'departures',
    'real_time',
    'link',
)

if __name__ == '__main__':
    parser = argparse.ArgumentParser(prog='python -m benchmarks', description=__doc__)
    parser.add_argument('names', nargs='*', metavar='NAME[.PART]', help=', '.join(NAMES))
    chosen = [name.partition('.')[::2] for name in parser.parse_args().names or NAMES]
    if unknown := [name for name, _ in chosen if name not in NAMES]:
        parser.error(f'there is no benchmark {unknown[0]}; choose from {", ".join(NAMES)}')
    logging.disable(logging.WARNING)
    print(f'{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}')
    for name, only in chosen:
        for part in import_module(f'benchmarks.{name}').PARTS:
            if only in ('', part.__name__):
                print(f'\n## {name}.{part.__name__}: {part.__doc__}\n', flush=True)
                part()
