"""Packaging, for pip and for colcon."""

from pathlib import Path

from setuptools import find_packages, setup

NAME = 'koopman_reach_safe'


def files(pattern: str) -> list[str]:
    """List files by paths relative to this one, as colcon requires."""
    return sorted(str(path) for path in Path().glob(pattern) if path.is_file())


def ros_wheels(prefix: str, rclpy: str, messages: str) -> list[str]:
    """Pin the unofficial builds of one distribution. They crash beside a sourced ROS."""
    packages = ('nav', 'geometry', 'std', 'diagnostic', 'sensor', 'visualization')
    pinned = (f'{prefix}-{name}-msgs=={messages}' for name in packages)
    return [f'{prefix}-rclpy[fastrtps]=={rclpy}', *pinned]


def generator_wheels(prefix: str) -> list[str]:
    """List what the tests need to build the message types that have no wheel."""
    packages = ('ament-cmake', 'ament-cmake-include-directories', 'ament-package')
    generators = ('rosidl-core-generators', 'rosidl-default-generators')
    return ['catkin-pkg', 'setuptools', *(f'{prefix}-{x}' for x in (*packages, *generators))]


setup(
    name=NAME,
    version='0.1.0',
    description='Learn a robot from a rosbag, and drive it to a goal at least cost without contact',
    license='Apache-2.0',
    packages=find_packages(include=[NAME, f'{NAME}.*']),
    package_data={NAME: ['py.typed']},
    data_files=[
        ('share/ament_index/resource_index/packages', [f'resource/{NAME}']),
        (f'share/{NAME}', ['package.xml', 'CHANGELOG.md']),
        (f'share/{NAME}/launch', files('launch/*.py')),
        (f'share/{NAME}/config', files('config/*')),
        (f'share/{NAME}/config/maps', files('config/maps/*')),
        (f'share/{NAME}/docs', files('docs/*.md') + files('docs/*.csv')),
        (f'share/{NAME}/docs/images', files('docs/images/*')),
        (f'lib/{NAME}', files('scripts/*')),
    ],
    entry_points={'console_scripts': [f'koopman-reach-safe = {NAME}.cli.main:main']},
    python_requires='>=3.10',
    install_requires=[
        'backports.zstd; python_version < "3.14"',
        'highspy>=1.12',
        'lz4',
        'matplotlib>=3.5',
        'numba>=0.57,!=0.58.0',  # 0.58.0 installs beside Humble's NumPy, but does not run on it
        'numpy>=1.21.5',
        'pillow>=9',
        'pyyaml',
        'rosbags>=0.11.9,<0.12',
        'scipy>=1.8',
        'tqdm>=4.60',
    ],
    extras_require={
        'ros': ros_wheels('ros', '9.1.2', '5.5.1'),
        'ros-jazzy': ros_wheels('ros-jazzy', '7.1.6', '5.3.6'),
        # launch_testing's plugin breaks pytest 9.1.
        'test': ['hypothesis', 'mcap', 'pytest>=7,<9.1', 'pytest-xdist', 'rsplan', 'shapely>=2'],
        'test-ros': [*generator_wheels('ros'), 'ros-ament-cmake-ros-core'],
        'test-ros-jazzy': [
            'ros-jazzy-python-cmake-module',
            *generator_wheels('ros-jazzy'),
            *(f'ros-jazzy-ament-cmake-{x}' for x in ('ros', 'gmock', 'gtest', 'pytest')),
        ],
        'geotiff': ['rasterio>=1.3'],  # it has no wheel for Humble on aarch64
        'physics': ['mujoco>=3.2'],
        'orca': ['pyrvo'],
        'lint': ['mypy==2.5.0', 'ruff==0.17.8', 'types-PyYAML', 'types-tqdm'],
        'benchmarks': ['hj-reachability', 'pykoop', 'pyrvo', 'pytorch-mppi'],
    },
    zip_safe=False,
)
