"""The whole method against true dynamics. benchmarks/ repeats this with many more starts."""

import numpy as np
import pytest
from support.problems import PUBLIC_MAPS, TURTLEBOT, room, solve_room, unicycle, with_box

from koopman_reach_safe import fit, solve
from koopman_reach_safe.learning.fitting import fit_bags
from koopman_reach_safe.parameters.config import Config
from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.simulation.drive import Trial, drive
from koopman_reach_safe.simulation.fleet import drive_all, sample_starts
from koopman_reach_safe.simulation.plant import Plant, PlantSpec, runge_kutta, scenario_plant
from koopman_reach_safe.simulation.recording import record


def drives_from(policy, plant, count, clearance, **trial):
    starts = sample_starts(policy, count, np.random.default_rng(0), clearance).tolist()
    drives = drive_all(
        policy, [Trial(start, plant, seed, **trial) for seed, start in enumerate(starts)]
    )
    assert {done.outcome for done in drives} == {'reached'}
    return drives


@pytest.mark.slow
@pytest.mark.parametrize(
    ('scenario', 'estimator', 'most_cost'),
    [
        ('offroad_2d', 'coordinates', 20.4),
        ('offroad_2d', 'banded', 20.4),
        ('van_der_pol', 'coordinates', 10.3),
        ('integrator_3d', 'coordinates', 30.0),
    ],
)
def test_the_papers_problems_from_a_recorded_bag(tmp_path, scenario, estimator, most_cost):
    config = load_config(scenario, bags=[tmp_path / 'bag'], estimator=estimator)
    record(config, tmp_path / 'bag')
    policy = solve(fit_bags(config), config=scenario, map='')
    assert policy.summary['certified']
    assert policy.summary['coverage'] == 1
    drives = drives_from(policy, scenario_plant(config), 100, 0.3)
    assert max(np.linalg.norm(done.end) for done in drives) <= 0.05
    assert np.mean([done.cost for done in drives]) <= most_cost


@pytest.mark.slow
@pytest.mark.parametrize('name', PUBLIC_MAPS)
def test_a_real_robots_log_on_real_maps(shared_data, name):
    model = fit_bags(Config(bags=(str(shared_data / 'bags' / 'tb3_train'),)))
    path, goal = PUBLIC_MAPS[name]
    policy = solve(model, map=shared_data / 'maps' / path, goal=goal, **TURTLEBOT)
    assert policy.summary['coverage'] > 0.95
    drives_from(policy, unicycle((0.92, 0.88), 0.07, 0.07), 30, 0.02)


@pytest.mark.parametrize('gains', [(0.72, 1.08), (1.08, 0.72)])
def test_a_plant_far_from_the_model_with_noise_and_dropouts(room_policy, gains):
    drives_from(room_policy, unicycle(gains, delay=0.2, lag=0, noise=0.02), 15, 0.05, dropouts=0.3)


def test_raising_the_maps_cost_along_the_path_makes_the_robot_go_round():
    def side_of_the_pillar(occupancy):
        done = drive(solve_room(occupancy), Trial([1.0, 1.0, 0.0], unicycle(), traced=True))
        assert done.outcome == 'reached'
        return np.sign(done.trace[np.abs(done.trace[:, 1] - 3).argmin(), 2] - 2)

    assert side_of_the_pillar(room()) == -1
    assert side_of_the_pillar(with_box(room(), 2.3, 0, 3.7, 1.6, value=90)) == 1


@pytest.mark.slow
def test_four_states_are_learned_solved_and_driven(tmp_path):
    config = load_config('double_integrator', bags=[tmp_path / 'bag'], record_duration=600)
    record(config, tmp_path / 'bag')
    policy = solve(fit_bags(config), config='double_integrator')
    assert np.prod(np.array(policy.grid.shape) - 2) >= 25**4
    drives_from(policy, scenario_plant(config), 10, 0.5)


def test_a_pendulum_swings_up_across_the_seam_of_a_periodic_axis():
    spec = PlantSpec(runge_kutta(lambda x, u: [x[1], np.sin(x[0]) - 0.1 * x[1] + u[0]]), (1.0,))
    random, rows = np.random.default_rng(0), []
    for number in range(1500):
        plant = Plant(spec, random.uniform([0, -3], [2 * np.pi, 3]).tolist())
        for u in random.uniform(-0.6, 0.6, (6, 1)).tolist():
            rows.append(
                (10 * number + plant.time, [plant.state[0] % (2 * np.pi), plant.state[1]], u)
            )
            plant.send(u)
            plant.run(0.05)
    box = {'state_min': [0, -3], 'state_max': [2 * np.pi, 3], 'periodic_axes': [0]}
    model = fit(*zip(*rows, strict=True), system='field', basis_nodes=[20, 10], **box)
    policy = solve(model, goal=[0, 0], goal_radius=0.3, resolution=0.08, input_cost=[0.1])
    for start in ([np.pi, 0.0], [2.0, 1.0], [5.0, -1.0]):
        assert drive(policy, Trial(start, spec)).outcome == 'reached'


def test_the_plant_follows_a_step_late_and_sluggishly():
    plant = Plant(
        PlantSpec(lambda x, u, dt: [x[0] + u[0] * dt], (2.0,), delay=0.13, lag=0.2), [0.0]
    )
    plant.send([1.0])
    plant.run(1.13)
    assert plant.state[0] == pytest.approx(2 * (1 - 0.2 * (1 - np.exp(-5))))
