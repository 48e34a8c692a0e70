"""Terrain on a GridMap topic, and the attitude of the odometry."""

from array import array

import numpy as np
import pytest
from support.driving import until_driving, until_stopped
from support.problems import BLIND, planar_model
from support.terrains import BANK_LIMITS, bank, solve_on, terrain_from

pytestmark = pytest.mark.ros('grid_map_msgs')


def grid_map(heights, middle=(0.0, 0.0), cells=(60, 50), start=(0, 0), layer='elevation'):
    """Sample heights(x + iy) as grid_map stores them: by column, and from the corner at +x, +y."""
    from grid_map_msgs.msg import GridMap
    from std_msgs.msg import Float32MultiArray, MultiArrayDimension

    (rows, columns), values, step = cells, np.empty(cells, np.float32), 0.2
    for row, column in np.ndindex(cells):
        x = middle[0] + step * (rows / 2 - 0.5 - (row - start[0]) % rows)
        y = middle[1] + step * (columns / 2 - 0.5 - (column - start[1]) % columns)
        values[row, column] = heights(complex(x, y))
    data = Float32MultiArray(data=array('f', values.tobytes('F')))
    data.layout.dim = [
        MultiArrayDimension(label='column_index', size=columns, stride=values.size),
        MultiArrayDimension(label='row_index', size=rows, stride=rows),
    ]
    message = GridMap(layers=['variance', layer], data=[data, data])
    message.outer_start_index, message.inner_start_index = start
    message.header.frame_id, info = 'map', message.info
    info.resolution, info.length_x, info.length_y = step, step * rows, step * columns
    info.pose.position.x, info.pose.position.y = middle
    return message


def test_a_grid_map_that_has_rolled_is_read_with_its_holes():
    from koopman_reach_safe.nodes.inputs.terrain_topic import terrain_from_message

    def heights(at):
        return np.nan if abs(at - 9 + 2j) < 0.5 else 0.1 * at.real - 0.3 * at.imag

    terrain = terrain_from_message(grid_map(heights, (7.0, -3.0), start=(17, 41)), '/terrain')
    places = [2 - 7j, 12 + 1j, 5 - 1j, 9 - 2j]
    found = terrain.heights_at(np.column_stack([np.real(places), np.imag(places)]))
    assert found == pytest.approx(list(map(heights, places)), abs=1e-5, nan_ok=True)


def test_both_nodes_wait_for_the_terrain_and_the_guard_follows_its_changes(probe, room_files):
    from koopman_reach_safe.nodes.plumbing.messages import LATCHED

    commands, policies = probe.listen(), probe.listen_for_policies()
    probe.stand_at((-3.0, 0.0, 0.0))
    told = {'elevation': 'terrain', 'map_wait': 0.0}
    problem = {'goal': [3.0, 0.0], 'resolution': 0.2, 'solver': 'sweep', 'robot_radius': 0.22}
    learner = probe.start('learner_node', model=room_files / 'model.npz', **problem, **told)
    probe.start('controller_node', progress_timeout=600.0, **told, **BLIND)
    probe.send('terrain', grid_map(lambda at: 0.0, layer='height'), LATCHED, 2)
    probe.until(lambda: "Name its heights 'elevation'" in learner.output, 'a refusal')
    assert not policies

    probe.send('terrain', grid_map(lambda at: 0.1 * at.real), LATCHED)
    until_driving(probe, commands)
    assert policies[-1].world.ground.attitude((0, 0, 0)) == pytest.approx((0, -0.1), abs=1e-3)
    learner.stop()
    probe.send('terrain', grid_map(lambda at: 0.6 * at.imag), LATCHED)
    until_stopped(probe, commands, 'too steep')


def test_it_stops_for_a_missing_terrain_and_on_the_odometrys_roll(probe, start, tmp_path):
    from nav_msgs.msg import Odometry
    from support.stack import matrix, write_pose

    level = terrain_from(lambda at: 0 * at.real, 12.0, 0.2)
    solve_on(level, planar_model(), (4.0, 0.0), resolution=0.2).save(tmp_path / 'policy.npz')
    commands, odometry = probe.listen(), Odometry()

    def publish():
        odometry.header.frame_id, odometry.header.stamp = (
            'map',
            probe.node.get_clock().now().to_msg(),
        )
        probe.publisher('odom', Odometry).publish(odometry)

    probe.node.create_timer(0.05, publish)
    start(policy=tmp_path / 'policy.npz', elevation='terrain')
    until_stopped(probe, commands, 'no usable GridMap has come on /terrain')
    probe.send('terrain', grid_map(lambda at: 0.0))
    until_driving(probe, commands)
    write_pose(odometry.pose.pose.position, odometry.pose.pose.orientation, matrix(roll=0.3))
    until_stopped(probe, commands, 'the measured roll or pitch')


def test_a_learner_takes_the_terrain_of_the_controllers_file(probe, start, room_files, tmp_path):
    policy = solve_on(bank(0), planar_model(), (4.0, 0.0), resolution=0.2, **BANK_LIMITS)
    policy.save(tmp_path / 'policy.npz')
    policies = probe.listen_for_policies()
    probe.stand_at((0.0, 0.0, 0.0))
    start(policy=tmp_path / 'policy.npz')
    probe.start('learner_node', model=room_files / 'model.npz', map_wait=0.0)
    probe.until(lambda: 'stays exactly level' in (probe.values('warning') or ''), 'a warning')
    probe.send('goal_pose', probe.goal((-4.0, 1.0)), listeners=2)
    probe.until(lambda: policies and policies[-1].config.goal[0] == -4, 'a policy')
    assert policies[-1].world.terrain.has_cells_of(policy.world.terrain)
    assert policies[-1].world.ground.limits == policy.world.ground.limits
