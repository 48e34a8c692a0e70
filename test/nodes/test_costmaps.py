"""Costmaps that are outdated, frozen or absent, and grids in other frames."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.driving import speed, until_driving, until_stopped
from support.problems import ROOM_GOAL, ROOM_START, planner, room, with_box, write_map

pytestmark = pytest.mark.ros('map_msgs', 'tf2_msgs')

SETTING = 'set always_send_full_costmap to true'


def send_update(probe):
    from map_msgs.msg import OccupancyGridUpdate

    probe.send('map_updates', OccupancyGridUpdate(x=100, y=2, width=1, height=1, data=[100]))


def test_a_grid_from_before_its_start_is_not_trusted_beside_updates(probe, start):
    from support.stack import send_costmap

    commands = probe.listen()
    probe.stand_at(ROOM_START)
    send_costmap(probe, room())
    start(map_wait=3.0, state_timeout=30.0)
    until_stopped(probe, commands, SETTING)
    probe.forget_publisher('map_updates')  # as when the costmap's node is restarted
    probe.until_more(commands, 40)
    send_update(probe)
    probe.until_more(commands, 20)
    assert not any(map(speed, commands))
    send_costmap(probe, room())
    until_driving(probe, commands)
    send_update(probe)
    assert all(map(speed, probe.until_more(commands, 20)))


def test_updates_with_no_grid_stop_it(probe, start):
    from support.stack import send_costmap

    commands = probe.listen()
    probe.stand_at(ROOM_START)
    start()
    until_driving(probe, commands)
    send_update(probe)
    until_stopped(probe, commands, f'but no whole grid: {SETTING}')
    send_costmap(probe, room())
    until_driving(probe, commands)


def test_a_costmap_that_freezes_stops_it_and_a_static_map_does_not(probe, start):
    from support.stack import send_costmap

    commands = probe.listen()
    probe.stand_at(ROOM_START)
    probe.send_map(room())
    start(state_timeout=30.0)
    until_driving(probe, commands)
    assert all(map(speed, probe.until_more(commands, 80)))
    costmap = probe.node.create_timer(0.4, lambda: send_costmap(probe, room()))
    probe.spin(4.0)
    costmap.cancel()
    until_stopped(probe, commands, 'the costmap on /map has stopped updating')
    costmap.reset()
    until_driving(probe, commands)


def test_it_warns_for_as_long_as_it_has_heard_no_map(probe, start):
    from diagnostic_msgs.msg import DiagnosticStatus

    probe.stand_at(ROOM_START)
    controller = start()
    probe.until_status('density')
    probe.spin(3.0)
    assert probe.last_status['controller_node'].level == DiagnosticStatus.WARN
    assert 'No map has come on /map' in probe.values('warning')
    assert controller.output.count('No map has come on /map') == 1
    probe.send_map(room())
    probe.until(lambda: probe.last_status['controller_node'].level == DiagnosticStatus.OK)
    assert probe.values('warning') is None


def test_a_mask_in_another_frame_is_placed_by_tf_in_both_nodes(probe, start, room_files):
    from support.stack import matrix, send_link

    # In its own frame it covers (1, 1), where the robot stands. In the map, (2, 3).
    mask = with_box(replace(room(), cells=0 * room().cells, frame='site'), 0.8, 0.8, 1.2, 1.2)
    turned = matrix(yaw=0.7, pitch=math.radians(20))
    site = matrix(*(np.array([2.0, 3.0]) - (turned @ [1, 1, 0, 1])[:2])) @ turned
    commands, policies = probe.listen(), probe.listen_for_policies()
    probe.stand_at(ROOM_START)
    probe.send_map(mask, 'keepout_filter_mask')
    start()
    until_stopped(probe, commands, 'the keep-out mask cannot be placed: no transform leads from')
    probe.start('learner_node', model=room_files / 'model.npz', goal=ROOM_GOAL)
    probe.until_status('the keep-out mask cannot be placed', 'learner_node')
    send_link(probe, 'map', 'site', site, static=True)
    until_driving(probe, commands)
    world = probe.until(lambda: policies and policies[-1].world.keepout and policies[-1].world)
    assert world.clearance_of((2.0, 3.0)) < 0 < world.clearance_of(ROOM_START)
    send_link(probe, 'map', 'site', matrix(), static=True)
    until_stopped(probe, commands, 'inside an obstacle')


def test_the_guard_takes_a_costmap_in_another_frame(probe, start):
    from support.stack import matrix, send_link

    commands = probe.listen()
    probe.stand_at(ROOM_START)
    start()
    probe.send_map(replace(with_box(room(), 1.9, 0.9, 2.1, 1.1), frame='odom'))
    until_stopped(probe, commands, 'the grid on /map cannot be used: no transform')
    send_link(probe, 'map', 'odom', matrix(-1.0), static=True)
    until_stopped(probe, commands, 'inside an obstacle')


def test_a_mask_that_cannot_be_read_stops_it(probe, start):
    from koopman_reach_safe.nodes.plumbing.messages import LATCHED, map_to_message

    commands, mask = probe.listen(), map_to_message(room())
    probe.stand_at(ROOM_START)
    start()
    until_driving(probe, commands)
    mask.info.width += 1
    probe.send('keepout_filter_mask', mask, LATCHED)
    until_stopped(probe, commands, 'the grid on /keepout_filter_mask cannot be used')


@pytest.mark.parametrize('name', ['map', 'keepout_mask'])
def test_the_controllers_own_files_reach_the_guard(probe, start, tmp_path, name):

    commands = probe.listen()
    probe.stand_at(ROOM_START)
    absent = start(**{name: tmp_path / 'nope.yaml'})
    assert absent.process.wait(60) == 1
    assert 'Cannot read' in absent.output
    start(**{name: write_map(tmp_path / 'new.yaml', with_box(room(), 0.9, 0.9, 1.1, 1.1))})
    until_stopped(probe, commands, 'inside an obstacle')


def test_a_mask_with_no_map_to_lie_on_stops_it(probe, start, room_files, tmp_path):
    planner(state_min=[0, 0], state_max=[6, 4]).solve().save(tmp_path / 'open.npz')
    commands = probe.listen()
    probe.stand_at(ROOM_START)
    start(policy=tmp_path / 'open.npz', keepout_mask=room_files / 'room.yaml')
    until_stopped(probe, commands, 'there is no map for it to lie on')
    assert not any(map(speed, commands))


def test_a_topics_map_that_equals_the_file_ends_the_wait_for_it(probe, start, room_files):
    commands = probe.listen()
    probe.stand_at(ROOM_START)
    start(map=room_files / 'room.yaml', map_wait=600.0)
    until_stopped(probe, commands, 'listening for a map')
    probe.send_map(room())
    until_driving(probe, commands)
