import gc
import re
import signal
import subprocess
import sys
import threading
from dataclasses import replace
from pathlib import Path

import highspy
import numpy as np
import pytest
from support.problems import (
    IN_CLOSET,
    ROOM_START,
    planar_model,
    planner,
    room,
    simulated_model,
    solve_room,
    with_box,
)

from koopman_reach_safe import ReachSafeError, solve
from koopman_reach_safe.lp.matrix import write_out
from koopman_reach_safe.lp.sweeps import TOLERANCE
from koopman_reach_safe.model.field import FieldModel
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.policy.findings import concerns
from koopman_reach_safe.world.occupancy import OccupancyMap

MODELS = {
    'differential': planar_model(),
    'reversing': planar_model(low=(-0.2, -1)),
    'leaky': planar_model(((0.9, 0), (0, 0.05), (0.1, 0.9))),
}


@pytest.fixture(scope='module')
def oscillator():
    return simulated_model('van_der_pol', record_duration=100, basis_nodes=[20, 20])


def assert_solvers_agree(solve_with):
    cold, swept, auto = (solve_with(solver) for solver in ('highs', 'sweep', 'auto'))
    assert [p.summary['certified'] for p in (cold, swept, auto)] == [True, False, True]
    for policy in (swept, auto):
        assert policy.summary['objective'] == pytest.approx(cold.summary['objective'], rel=1e-6)
        np.testing.assert_allclose(policy.cost_to_go, cold.cost_to_go, rtol=1e-4)
    assert swept.summary['dual_residual'] <= TOLERANCE
    assert swept.summary['primal_residual'] <= 1e-7


@pytest.mark.parametrize('name', MODELS)
def test_sweeps_and_cold_highs_agree_on_a_robot(name):
    coarse = {'resolution': 0.3, 'headings': 8, 'goal_radius': 0.3, 'penalty': 1e3}
    assert_solvers_agree(lambda solver: solve_room(None, MODELS[name], solver=solver, **coarse))


def test_sweeps_and_cold_highs_agree_on_a_field(oscillator):
    assert_solvers_agree(
        lambda solver: solve(oscillator, config='van_der_pol', resolution=0.35, solver=solver)
    )


@pytest.mark.parametrize('headings', [5, 13])
def test_they_agree_on_odd_headings_and_a_robot_that_turns_faster_one_way(headings):
    model = planar_model(low=(-0.1, -0.3), high=(0.2, 2))
    coarse = {'resolution': 0.35, 'headings': headings, 'goal_radius': 0.4, 'penalty': 1e3}
    assert_solvers_agree(lambda solver: solve_room(None, model, solver=solver, **coarse))


@pytest.mark.parametrize(('shape', 'wraps'), [((30,), []), ((16, 9), [0]), ((5, 4, 4, 5), [3])])
def test_they_agree_on_a_field_of_any_dimension_whose_axes_may_wrap(shape, wraps):
    count, random = len(shape), np.random.default_rng(len(shape))
    grid = Grid.spanning([-1] * count, [1] * count, [4] * count, wraps)
    fields = 0.3 * random.normal(size=(grid.size, count, 1 + count))
    fields[:, :, 1:] += np.eye(count)
    bounds, covered = (-np.ones(count), np.ones(count)), np.ones(grid.size, bool)
    model = FieldModel(0.0, *bounds, planar_model().evidence, grid, fields, covered)
    problem = {'goal': [0] * count, 'goal_radius': 0.6, 'grid_nodes': shape, 'penalty': 100.0}
    assert_solvers_agree(lambda solver: solve(model, system='field', solver=solver, **problem))
    nodes = Grid.spanning([-1.3] * count, [1] * count, shape, wraps)
    np.testing.assert_allclose(model.fields_on(nodes), model.fields_at(nodes.all_nodes), atol=1e-12)


def test_the_density_balances_the_written_out_lp_and_meets_the_dual():
    solver = planner(resolution=0.2, headings=12)
    policy = solver.solve(room())
    program, primal = solver._method.last.program, solver._method.last.primal
    matrix, width = write_out(program), len(policy.actions) + 1
    flows = np.zeros(len(matrix.cost))
    flows[
        width * np.arange(len(matrix.nodes)) + np.minimum(policy.action[matrix.nodes], width - 1)
    ] = primal.mass[matrix.nodes]
    balance = np.bincount(matrix.row, matrix.entry * flows.repeat(np.diff(matrix.start)))
    np.testing.assert_allclose(balance, 1, atol=1e-6)
    assert matrix.cost @ flows == pytest.approx(
        policy.cost_to_go[matrix.nodes].sum(dtype=float), rel=1e-6
    )
    assert (policy.density[policy.arrival > 0.5] > 0).mean() > 0.98


def test_a_warm_solve_equals_a_cold_one_and_leaves_earlier_policies_alone():
    solver, occupancy, random = planner(), room(), np.random.default_rng(0)
    first = solver.solve(occupancy)
    kept, warm_starts = first.to_bytes(), 0
    for x, y, value in zip(
        random.uniform(0.5, 4, 9), random.uniform(0.5, 3.5, 9), [100, 60, 0] * 3, strict=True
    ):
        occupancy = with_box(occupancy if value else room(), x, y, x + 0.2, y + 0.2, value)
        warm, cold = solver.solve(occupancy), solve_room(occupancy)
        warm_starts += warm.summary['warm_start']
        assert warm.summary['objective'] == pytest.approx(cold.summary['objective'], rel=1e-6)
        np.testing.assert_allclose(warm.cost_to_go, cold.cost_to_go, rtol=1e-5)
        np.testing.assert_allclose(warm.arrival, cold.arrival, atol=1e-4)
        assert warm.density.sum() == pytest.approx(cold.density.sum(), rel=1e-3)
    assert warm_starts >= 5
    assert first.to_bytes() == kept


def test_a_warm_solve_gives_up_early_on_a_small_pocket_that_is_walled_in():
    solver, sweeps = planner(), []
    cup = with_box(with_box(room(), 0.2, 2.6, 1.1, 2.65), 1.05, 2.6, 1.1, 3.5)
    cup = with_box(cup, 0.2, 2.6, 0.25, 3.5)
    assert solver.solve(cup).can_arrive([(0.65, 3.05, 0.0)])
    closed = solver.solve(with_box(cup, 0.2, 3.45, 1.1, 3.5), checkpoint=lambda: sweeps.append(1))
    assert not closed.can_arrive([(0.65, 3.05, 0.0)])
    assert len(sweeps) < 1500


def test_a_door_that_closes_cuts_a_room_off():
    solver = planner()
    assert solver.solve(with_box(room(), 2, 1, 2.05, 4)).can_arrive(np.array([ROOM_START]))
    assert not solver.solve(with_box(room(), 2, 0, 2.05, 4)).can_arrive(np.array([ROOM_START]))


def test_two_solves_give_the_same_bytes_whatever_the_threads_do():
    large = OccupancyMap(room().cells, 0.2, (0.0, 0.0, 0.0))
    first, second = (replace(solve_room(large), summary={}).to_bytes() for _ in range(2))
    assert first == second


@pytest.mark.parametrize('yaw', [0.0, 0.6])
@pytest.mark.parametrize('resolution', [0.1, 0.25, 0.4])
def test_a_one_cell_wall_survives_a_coarse_grid(yaw, resolution):
    cells = np.zeros((200, 300), np.int8)
    cells[:, 151] = 100
    occupancy = OccupancyMap(cells, 0.02, (0.0, 0.0, yaw))
    goal, near, far = occupancy.to_frame(np.array([[60.0, 100], [110, 100], [220, 100]]))
    policy = solve_room(
        occupancy,
        goal=goal,
        robot_radius=0,
        safety_margin=0,
        resolution=resolution,
        goal_radius=0.4,
    )
    assert policy.can_arrive(np.array([[*near, 0], [*far, 0]])).tolist() == [True, False]


def test_a_sealed_room_does_not_make_the_lp_infeasible(room_policy):
    assert room_policy.can_arrive(np.array([ROOM_START, IN_CLOSET])).tolist() == [True, False]
    assert 0.9 < room_policy.summary['coverage'] < 1


@pytest.mark.parametrize(
    ('parameters', 'said'),
    [
        ({'goal': [3, 2]}, 'inside an obstacle'),
        ({'goal': [30, 2]}, 'outside the free space'),
        ({'goal': []}, 'Pass --goal'),
        ({'start_boxes': [5.2, 3.2, 5.6, 3.6]}, "No start in 'start_boxes' can reach the goal"),
        ({'u_max': [1]}, "'u_max' has 1 values"),
        ({'u_min': [0.1, -1]}, 'must include 0'),
        ({'unsafe_balls': [1, 1]}, 'needs 3 for each'),
        ({'resolution': 0.002}, r"limit here is 40,000,000. Set 'resolution' to 0.004"),
        ({'resolution': 0.03, 'solver': 'highs'}, "or 'solver' to auto"),
    ],
)
def test_a_problem_that_makes_no_sense_is_refused(parameters, said):
    with pytest.raises(ReachSafeError, match=said):
        solve_room(**parameters)


def test_a_goal_in_a_wall_is_answered_with_one_that_works():
    with pytest.raises(ReachSafeError) as refused:
        solve_room(goal=[2.9, 2])
    offered = re.search(r'nearest safe place is \((.*), (.*)\)', str(refused.value)).groups()
    policy = solve_room(goal=offered)
    assert policy.can_arrive(np.array([ROOM_START]))
    assert policy.distance_to_goal(np.array([[2.9, 2, 0]])) < 0.4


def test_a_yaw_in_degrees_draws_a_warning(caplog):
    solve_room(goal=[5, 1, 90], resolution=0.2)
    assert 'in degrees' in caplog.text


def test_bounds_default_to_the_logs_and_wider_ones_draw_a_warning(caplog):
    assert planner().config.u_max == (0.5, 1.0)
    assert not caplog.text
    assert not concerns(solve_room(resolution=0.2))
    assert 'wider than' in concerns(solve_room(resolution=0.2, u_max=[2, 1]))[0]


def test_no_solve_compiles_anything_once_the_planner_exists():
    script = """
from support.problems import planner, room, with_box
from koopman_reach_safe.lp import flow, markov, matrix, ordering, tables
from koopman_reach_safe.lp.planar import sweep
def variants():
    kernels = [x for m in (ordering, sweep, flow, matrix, markov, tables) for x in vars(m).values()]
    return [len(kernel.signatures) for kernel in kernels if hasattr(kernel, 'signatures')]
large, small = planner(), planner(solver='auto', resolution=0.3, goal_radius=0.3)
before = variants()
large.solve(room()), large.solve(with_box(room(), 1, 1, 1.2, 1.2)), small.solve(room())
print(sum(before) > 5 and before == variants())
"""
    done = subprocess.run(
        [sys.executable, '-c', script], cwd=Path(__file__).parents[1], capture_output=True
    )
    assert done.stdout == b'True\n', done.stderr


def test_highs_is_freed_without_waiting_for_the_collector(request):
    def solvers():
        return {id(item) for item in gc.get_objects() if type(item) is highspy.Highs}

    gc.disable()
    request.addfinalizer(gc.enable)
    before = solvers()
    assert solve_room(solver='auto', resolution=0.15).summary['certified']
    assert solvers() <= before


def test_ctrl_c_ends_highs(request):
    # A shell starts background jobs with SIGINT ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    solver, timers = planner(solver='highs', resolution=0.15), []

    def interrupt_soon():
        if not timers:
            timers.append(threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]))
            timers[0].start()

    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        solver.solve(room(), checkpoint=interrupt_soon)
    for thread in set(threading.enumerate()) - before:
        thread.join(120)
        assert not thread.is_alive()


def test_a_program_that_ends_after_ctrl_c_is_not_aborted_by_highs():
    script = """
import signal, threading
from support.problems import planner, room
signal.signal(signal.SIGINT, signal.default_int_handler)
timer = threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])
try:
    planner(solver='highs', resolution=0.15).solve(
        room(), checkpoint=lambda: timer.ident or timer.start()
    )
except KeyboardInterrupt:
    print('interrupted')
"""
    done = subprocess.run(
        [sys.executable, '-c', script], cwd=Path(__file__).parents[1], capture_output=True
    )
    assert (done.returncode, done.stdout) == (0, b'interrupted\n'), done.stderr
