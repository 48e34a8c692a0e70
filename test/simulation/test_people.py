"""The simulated crowd, and small samples of the campaigns among people."""

import numpy as np
import pytest
from support import people

from koopman_reach_safe import ReachSafeError
from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.simulation.clutter import crowd_of
from koopman_reach_safe.simulation.crowd import Crowd
from koopman_reach_safe.world.world import World

WALK = 't,id,x,y\n0,7,5,0\n10,7,-5,0\n'


def crowd_from(folder, content, **parameters):
    (folder / 'crowd.csv').write_bytes(content)
    config = load_config(sim_crowd=folder / 'crowd.csv', robot_radius=0.3, **parameters)
    return crowd_of(config, World(config, 3), (0.0, 0.05))


def way_of(crowd, steps=90):
    return np.concatenate([(crowd.walk(0.1, 0.05j), crowd.places)[1] for _ in range(steps)])


@pytest.mark.parametrize(
    'content',
    [
        WALK.encode(),
        WALK.replace('\n', '\r\n').encode('utf-8-sig'),
        b'X, Y, ID , t, note\n-5, 0, 7, 1700000010, last\n,,,\n5, 0, 7, 1700000000, first',
    ],
    ids=['clean', 'from a spreadsheet', 'shuffled, on a clock'],
)
def test_a_recording_is_replayed_straight_through_the_robot(tmp_path, content):
    assert way_of(crowd_from(tmp_path, content)) == pytest.approx(5 - np.arange(1, 91) / 10)


@pytest.mark.parametrize(
    ('content', 'words'),
    [
        (b'', 'no rows'),
        (WALK.replace(',', ';').encode(), "no column 't'"),
        (WALK.encode('utf-16'), 'UTF-8'),
        (WALK.encode() + b'3,7,1\n', 'line 4'),
        (WALK.encode() + b'3,7,nan,0\n', 'not finite'),
    ],
)
def test_a_recording_that_cannot_be_read_is_named(tmp_path, content, words):
    with pytest.raises(ReachSafeError, match=words):
        crowd_from(tmp_path, content)


def test_people_who_are_not_there_cannot_react():
    config = load_config(sim_crowd_reacts=True, robot_radius=0.3)
    with pytest.raises(ReachSafeError, match="without 'sim_crowd'"):
        crowd_of(config, World(config, 3), (0.0, 0.0))


def test_whoever_would_appear_beside_the_robot_is_left_out_for_good():
    crowd = Crowd(np.array([(1, 0, 1.5, 0), (9, 0, 9, 0), (1, 1, 2.5, 0), (9, 1, 9, 0)]), 0j)
    way_of(crowd, 50)
    assert crowd.numbers.tolist() == [1]


def test_each_leg_all_but_stands_and_then_swings_past_the_other(tmp_path):
    crowd = crowd_from(tmp_path, WALK.encode())
    legs = np.array([(crowd.walk(0.1, 0j), crowd.legs[:, 0])[1] for _ in range(60)])[20:]
    speeds = -np.diff(legs, axis=0) / 0.1
    assert speeds.mean(axis=1) == pytest.approx(1.0)
    assert speeds.min() < 0.15 < 1.8 < speeds.max()


@pytest.mark.needs('pyrvo')
def test_someone_who_reacts_goes_round_the_robot(tmp_path):
    way = way_of(crowd_from(tmp_path, WALK.encode(), sim_crowd_reacts=True))
    assert abs(way - 0.05j).min() > 0.5
    assert abs(way[-1] + 4) < 0.3


@pytest.mark.slow
@pytest.mark.needs('pyrvo')
def test_a_sample_of_crowd_nav():
    from support import crowd_nav

    assert [crowd_nav.run(crowd_nav.ours, 10_000 + seed)[0] for seed in range(6)] == ['success'] * 6


@pytest.mark.slow
@pytest.mark.needs('mujoco')
@pytest.mark.parametrize('robot', people.SHAPES)
def test_a_sample_of_the_replay_trial(shared_data, robot):
    for number in range(3):
        outcome, _ = people.drive(robot, people.trip('zara01', number, backwards=True))
        assert outcome.is_untouched
        assert outcome.gap < 3
