import signal

import numpy as np
import pytest
from support.problems import ROOM_GOAL, room, with_box

pytestmark = pytest.mark.ros


@pytest.fixture
def policies(probe):
    return probe.listen_for_policies()


@pytest.mark.ros('map_msgs')
def test_it_solves_again_for_each_change_and_for_nothing_else(probe, policies, room_files):
    from map_msgs.msg import OccupancyGridUpdate

    files = {'model': room_files / 'model.npz', 'map': room_files / 'room.yaml'}
    probe.start('learner_node', goal=ROOM_GOAL, solver='sweep', robot_radius=0.22, **files)
    probe.until_more(policies)
    probe.send_map(room(), listeners=2)
    probe.spin(1.5)
    assert len(policies) == 1

    probe.send_map(with_box(room(), 1, 1, 1.2, 1.2))
    probe.until_more(policies)
    assert policies[-1].summary['warm_start']
    probe.send('map_updates', OccupancyGridUpdate(x=20, y=60, width=2, height=1, data=[100, 100]))
    probe.until_more(policies)
    assert (policies[-1].world.clearance(np.array([[1.1, 1.1], [1.05, 3.02]])) < 0).all()

    probe.send('goal_pose', probe.goal((3.0, 2.0)))
    probe.until_status('inside an obstacle', 'learner_node')
    probe.send('goal_pose', probe.goal((2.0, 2.0), 'nowhere'))
    probe.until_status('Cannot place the goal', 'learner_node')
    for x in (4.0, 4.1, 4.2, 2.0):
        probe.send('goal_pose', probe.goal((x, 2.0, 1.0)), listeners=0)
    probe.until(lambda: policies[-1].config.goal == pytest.approx((2.0, 2.0, 1.0)))
    probe.until_silent(policies)
    assert policies[-1].config.goal[0] == 2.0


def test_a_late_subscriber_gets_the_newest_policy_and_no_older_one(probe, room_files):
    files = {'model': room_files / 'model.npz', 'map': room_files / 'room.yaml'}
    probe.start('learner_node', goal=ROOM_GOAL, solver='sweep', robot_radius=0.22, **files)
    before = set(probe.node.subscriptions)
    early = probe.listen_for_policies()
    assert probe.until_more(early)[0].config.goal == ROOM_GOAL
    for subscription in set(probe.node.subscriptions) - before:
        probe.node.destroy_subscription(subscription)
    probe.spin(1.0)
    probe.until_status('Solved', 'learner_node')
    said = probe.statuses['learner_node']
    first = set(said)  # a status is said again until it changes
    probe.send('goal_pose', probe.goal((2.0, 2.0, 1.0)))
    probe.until(lambda: any('Solved' in each for each in set(said) - first))
    late = probe.listen_for_policies()
    assert probe.until_more(late)[0].config.goal == pytest.approx((2.0, 2.0, 1.0))


def test_a_new_goal_and_ctrl_c_each_end_a_solve_by_highs(probe, policies, room_files):
    files = {'model': room_files / 'model.npz', 'map': room_files / 'room.yaml'}
    learner = probe.start(
        'learner_node', goal=ROOM_GOAL, solver='highs', headings=60, robot_radius=0.22, **files
    )
    probe.until_status('Solving', 'learner_node')
    probe.spin(2.0)
    probe.send('goal_pose', probe.goal((3.0, 2.0)))
    probe.until_status('inside an obstacle', 'learner_node')
    probe.send('goal_pose', probe.goal(ROOM_GOAL))
    probe.until_status('Solving', 'learner_node')
    probe.spin(1.0)
    assert learner.stop(signal.SIGINT) == 0
    assert not policies


def test_bad_input_ends_it_with_a_message(probe, room_files, tmp_path):
    (tmp_path / 'cut.npz').write_bytes((room_files / 'model.npz').read_bytes()[:500])
    cases = {
        "Set 'bags' or 'model'": probe.start('learner_node'),
        'truncated': probe.start('learner_node', model=tmp_path / 'cut.npz'),
        'Cannot read the bag': probe.start('learner_node', bags=[str(tmp_path / 'absent')]),
        "'grid_nodes' can have no effect": probe.start(
            'learner_node', model=room_files / 'model.npz', grid_nodes=[9, 9]
        ),
    }
    for said, learner in cases.items():
        assert learner.process.wait(90) == 1
        assert said in learner.output
        assert 'Traceback' not in learner.output


def test_alone_it_solves_a_goal_that_is_published_over_and_over_once(probe, policies, room_files):
    files = {'model': room_files / 'model.npz', 'map': room_files / 'room.yaml'}
    goals = probe.publisher('goal_pose', type(probe.goal(ROOM_GOAL)))
    probe.node.create_timer(0.05, lambda: goals.publish(probe.goal(ROOM_GOAL)))
    probe.start('learner_node', solver='sweep', robot_radius=0.22, **files)
    probe.until_more(policies)
    probe.spin(1.0)
    assert len(policies) == 1
