"""Slip on slopes, learned from MuJoCo."""

import numpy as np
import pytest
from support import terrains

from koopman_reach_safe import Model, ReachSafeError, fit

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


def test_a_flat_log_gives_the_same_model_and_says_so_even_if_the_pose_is_mounted_askew():
    *log, attitudes = terrains.log_on(None, BUILD, record_duration=50)
    model = fit(*log, attitudes=attitudes + np.array([0.02, 0.1]))
    drive = [0, 0, 0], log[0], log[2]
    assert (model.simulate(*drive) == fit(*log).simulate(*drive)).all()
    assert not model.gravity.is_learned
    assert 'The log is flat' in ''.join(model.evidence.summary)
    with pytest.raises(ReachSafeError, match='roll and pitch at each time'):
        fit(*log, attitudes=attitudes[1:])
