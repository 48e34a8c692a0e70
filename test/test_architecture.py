"""Imports run one way, kinds keep to their homes, and the public surface stays small."""

import ast
import inspect
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import koopman_reach_safe
from koopman_reach_safe.control.forecast import LAWS
from koopman_reach_safe.control.pilot import STEERINGS
from koopman_reach_safe.kinds import KINDS
from koopman_reach_safe.learning.fitting import FITS
from koopman_reach_safe.logs.bags import WANTED
from koopman_reach_safe.lp.layout import LATTICES
from koopman_reach_safe.model import MODELS
from koopman_reach_safe.parameters.config import PARAMETERS
from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.simulation.random_drive import random_drive

PACKAGE = Path(koopman_reach_safe.__file__).parent
STAGES = [
    'errors',
    'progress_bar',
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
    'sensing',
    'policy',
    'link',
    'lp',
    'control',
    'replanning',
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


def test_no_modules_import_each_other_in_a_cycle():
    modules = {
        '.'.join(path.relative_to(PACKAGE.parent).with_suffix('').parts): path
        for path in PACKAGE.rglob('*.py')
    }
    graph = {name: set(imports(path)) & modules.keys() for name, path in modules.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(modules)


def test_every_stage_is_listed():
    assert {
        path.relative_to(PACKAGE).parts[0].removesuffix('.py') for path in PACKAGE.rglob('*.py')
    } == set(STAGES)


def modules_that_match(pattern):
    return {
        str(path.relative_to(PACKAGE))
        for path in PACKAGE.rglob('*.py')
        if re.search(pattern, path.read_text(), re.M)
    }


def test_every_kind_of_system_supplies_every_part():
    for table in (KINDS, WANTED, FITS, MODELS, LATTICES, LAWS, STEERINGS):
        assert set(table) == set(PARAMETERS['system'].choices)


def test_a_fit_that_returns_the_model_of_another_kind_is_caught(monkeypatch):
    monkeypatch.setitem(FITS, 'field', FITS['planar'])
    rows = random_drive(load_config('diff_drive', record_duration=30))
    with pytest.raises(TypeError, match="'field' has returned a PlanarModel"):
        koopman_reach_safe.fit(*zip(*rows, strict=True), system='field')


def test_no_code_asks_which_kind_a_system_is():
    assert not modules_that_match(
        r'\bsystem (==|!=|in|not in) |isinstance\(.*(Planar|Field)|cell_size (==|!=|>) 1'
    )


@pytest.mark.parametrize('kind', KINDS)
def test_only_the_tables_of_kinds_import_what_is_a_kinds_own(kind):
    importers = modules_that_match(rf'^from koopman_reach_safe\.\w+\.{kind}\b')
    of_any_kind = rf'/({"|".join(KINDS)})\b'
    assert {name for name in importers if not re.search(of_any_kind, name)} <= {
        'kinds/__init__.py',
        'logs/bags.py',
        'learning/fitting.py',
        'model/__init__.py',
        'lp/layout.py',
        'lp/planner.py',
        'control/forecast.py',
        'control/pilot.py',
        'control/warm_up.py',
    }


def test_only_what_joins_stages_or_stores_a_problem_takes_every_parameter():
    takers = modules_that_match(r'^from .*\bConfig\b')
    assert {name for name in takers if not name.startswith(('cli/', 'nodes/'))} == {
        'parameters/loading.py',
        'learning/fitting.py',
        'policy/policy.py',
        'policy/problem.py',
        'lp/layout.py',
        'lp/planner.py',
        'lp/solving.py',
        'control/bounds.py',
    }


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
    jobs = koopman_reach_safe.fit, koopman_reach_safe.solve
    for function in (*jobs, controller, controller.step, controller.see):
        for argument in inspect.signature(function).parameters.keys() - {'self'}:
            assert f'{argument}:' in function.__doc__
