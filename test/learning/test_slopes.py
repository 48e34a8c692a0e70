"""Slip on slopes, learned from MuJoCo."""

import numpy as np
import pytest
from support import terrains

from koopman_reach_safe import Model, ReachSafeError, fit
from koopman_reach_safe.simulation.plant import Plant

pytestmark = pytest.mark.needs('mujoco')

BUILD = terrains.husky(np.random.default_rng(3), (0.45, 0.5))


@pytest.mark.slow
def test_gravity_cuts_the_error_on_slippery_slopes_and_is_saved(tmp_path):
    *log, attitudes = terrains.log_on(terrains.hills(), BUILD)
    held_out = terrains.log_on(terrains.hills(), BUILD, 1, record_duration=60)
    fit(*log, attitudes=attitudes).save(tmp_path / 'model.npz')
    model = Model.load(tmp_path / 'model.npz')
    assert terrains.error_on(model, held_out) < 0.7 * terrains.error_on(fit(*log), held_out)
    assert model.gravity.uphill_delay(1.0) > 0.2
    assert 'The log shows slopes of up to' in ''.join(model.evidence.summary)
    assert not model.doubts_on_terrain()


@pytest.mark.slow
@pytest.mark.parametrize('seed', [5, 7])
def test_a_straight_climb_is_learned_from_a_log_that_is_mostly_turns(seed):
    plant = Plant(terrains.plant_on(terrains.bank(0, 18), BUILD), [-5, 0, 0])
    plant.send([1, 0])
    plant.run(4)
    before = plant.state[0]
    plant.run(2)
    lost = 1 - (plant.state[0] - before) / 2
    gravity = terrains.learn_on(terrains.hills(), BUILD, seed).gravity
    assert -gravity.slip((1, 0, 0), complex(plant.body.attitude.pull))[0] == pytest.approx(
        lost, abs=0.03
    )


def test_a_flat_log_gives_the_same_model_and_says_so_even_if_the_pose_is_mounted_askew():
    *log, attitudes = terrains.log_on(None, BUILD, record_duration=50)
    model = fit(*log, attitudes=attitudes + np.array([0.02, 0.1]))
    drive = [0, 0, 0], log[0], log[2]
    assert (model.simulate(*drive) == fit(*log).simulate(*drive)).all()
    assert not model.gravity.is_learned
    assert 'The log is flat' in ''.join(model.evidence.summary)
    with pytest.raises(ReachSafeError, match='roll and pitch at each time'):
        fit(*log, attitudes=attitudes[1:])
