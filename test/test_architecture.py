"""Imports run one way, and the public surface stays small and documented."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import koopman_reach_safe

PACKAGE = Path(koopman_reach_safe.__file__).parent
STAGES = [
    'notices',
    'numerics',
    'geometry',
    'files',
    'parameters',
    'message_fields',
    'kinds',
    'logs',
    'model',
    'learning',
    'world',
    'policy',
    'lp',
    'control',
    'simulation',
    'report',
    'api',
    'nodes',
    'cli',
    '__main__',
    '__init__',
]
ROS = ('rclpy', 'launch', 'launch_ros', 'rcl_interfaces')


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield '.' * node.level + (node.module or '')
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize('stage', STAGES)
def test_a_stage_imports_only_earlier_ones_and_only_nodes_import_ros(stage):
    files = [*(PACKAGE / stage).rglob('*.py'), *PACKAGE.glob(f'{stage}.py')]
    assert files
    for path in files:
        for top, *rest in (name.split('.') for name in imports(path)):
            assert top, f'{path} has a relative import'
            assert stage == 'nodes' or not (top in ROS or top.endswith('_msgs')), path
            if top == PACKAGE.name:
                assert STAGES.index(rest[0]) <= STAGES.index(stage), f'{path} imports {rest}'


def test_every_stage_is_listed():
    assert {
        path.relative_to(PACKAGE).parts[0].removesuffix('.py') for path in PACKAGE.rglob('*.py')
    } == set(STAGES)


@pytest.mark.parametrize(
    ('statement', 'unwanted'),
    [
        (
            'from koopman_reach_safe import Controller, Model, Policy',
            'numba highspy matplotlib rclpy',
        ),
        ('import koopman_reach_safe.cli.main', 'numpy yaml'),
        ('import koopman_reach_safe.cli.solve, koopman_reach_safe.cli.fit', 'numba matplotlib'),
    ],
)
def test_light_things_stay_light(statement, unwanted):
    code = f'import sys; {statement}; print(*sys.modules)'
    loaded = subprocess.run(
        [sys.executable, '-c', code], capture_output=True, text=True, check=True
    )
    assert not set(loaded.stdout.split()) & set(unwanted.split())


def test_the_public_names_are_few_and_documented():
    assert koopman_reach_safe.__all__ == [
        'Controller',
        'Model',
        'Policy',
        'ReachSafeError',
        'fit',
        'solve',
    ]
    manual = (Path(__file__).parents[1] / 'docs' / 'interfaces.md').read_text()
    assert all(f'`{name}' in manual for name in koopman_reach_safe.__all__)
    controller = koopman_reach_safe.Controller
    for function in (koopman_reach_safe.fit, koopman_reach_safe.solve, controller, controller.step):
        for argument in inspect.signature(function).parameters.keys() - {'self'}:
            assert f'{argument}:' in function.__doc__
