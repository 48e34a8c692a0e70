"""Builds the message packages that have no wheel, into the Python environment that runs this."""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import distributions
from importlib.util import find_spec
from pathlib import Path

DEFINITIONS = Path(__file__).resolve().parents[1] / 'interfaces'
PACKAGES = ('nav2_msgs', 'tf2_msgs', 'map_msgs', 'ackermann_msgs', 'grid_map_msgs')
MANIFEST = """<package format="3">
  <name>{}</name><version>0.0.0</version><description>For tests</description>
  <maintainer email="tests@example.invalid">Tests</maintainer><license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>"""


def _as_in_jazzy(path):
    """Before Kilted a route is a plain list, and its poses have no statuses."""
    text = path.read_text().replace('nav_msgs/Goals', 'geometry_msgs/PoseStamped[]')
    path.write_text(text.replace('WaypointStatus[] waypoint_statuses\n', ''))


def build(name):
    with tempfile.TemporaryDirectory() as scratch:
        source, binary = Path(scratch, name), Path(scratch, 'build')
        shutil.copytree(DEFINITIONS / name, source)
        shutil.copy(DEFINITIONS / 'CMakeLists.txt', source)
        if any(distributions(name='ros-jazzy-rclpy')):
            for path in source.glob('action/NavigateThroughPoses.action'):
                _as_in_jazzy(path)
        (source / 'package.xml').write_text(MANIFEST.format(name))
        options = {
            'NAME': name,
            'CMAKE_INSTALL_PREFIX': sys.prefix,
            'CMAKE_PREFIX_PATH': sys.prefix,
            'Python3_EXECUTABLE': sys.executable,
            'PYTHON_INSTALL_DIR': os.path.relpath(sysconfig.get_path('purelib'), sys.prefix),
            'BUILD_SHARED_LIBS': 'ON',
            'BUILD_TESTING': 'OFF',
        }
        for command in (
            ['-S', source, '-B', binary, *(f'-D{key}={value}' for key, value in options.items())],
            ['--build', binary, '--parallel', '2'],
            ['--install', binary],
        ):
            done = subprocess.run(
                ['cmake', *command],
                env=os.environ | {'AMENT_PREFIX_PATH': sys.prefix},
                capture_output=True,
                text=True,
            )
            if done.returncode:
                sys.exit(f'Building {name} failed:\n{done.stdout[-3000:]}{done.stderr[-3000:]}')


def is_built(name):
    """Tell whether a package is installed with each type that is defined here."""
    spec = find_spec(name)
    for path in (DEFINITIONS / name).glob('*/*') if spec else ():
        listing = Path(spec.origin).parent / path.parent.name / '__init__.py'
        if not (listing.exists() and f'import {path.stem} ' in listing.read_text()):
            return False
    return bool(spec)


if __name__ == '__main__':
    missing = [name for name in PACKAGES if not is_built(name)]
    if missing and sys.prefix == sys.base_prefix:
        sys.exit('Run this in a virtual environment, as it installs there.')
    if missing and not shutil.which('cmake'):
        print(f'Without cmake and g++, the tests that need {", ".join(missing)} will skip.')
    elif missing:
        print(f'Building {", ".join(missing)} for the tests.', flush=True)
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(build, missing))
