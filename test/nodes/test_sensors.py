"""The controller with real sensor topics."""

import math
import time

import numpy as np
import pytest
from support.driving import speed, stays_at_rest, until_driving, until_stopped
from support.habits import HABITS
from support.problems import ROOM_START, simulated_model
from support.sensors import Sensor, blank_scan, cloud_of, floor, panel, scan_of

pytestmark = pytest.mark.ros('tf2_msgs')


@pytest.fixture
def start(probe, room_files):
    """With the default sensor."""

    def start_controller(**parameters):
        defaults = {'policy': room_files / 'policy.npz', 'progress_timeout': 600.0, 'map_wait': 0.0}
        return probe.start('controller_node', **defaults | parameters)

    return start_controller


def seen_points(probe):
    from sensor_msgs.msg import PointCloud2

    clouds = probe.listen('seen_obstacles', PointCloud2)
    return lambda: np.frombuffer(clouds[-1].data if clouds else b'', '<f4').reshape(-1, 3)


def until_held(probe, commands):
    probe.until(lambda: speed(probe.until_more(commands)[-1]) == 0, 'the robot to be held')


def test_a_scan_holds_the_robot_and_one_that_fails_stops_it_with_the_reason(probe, start):
    from support.stack import matrix, send_link

    from koopman_reach_safe.nodes.plumbing.messages import NEWEST

    commands, seen = probe.listen(), seen_points(probe)
    probe.stand_at(ROOM_START)
    send_link(probe, 'base_link', 'laser', matrix(0.05, yaw=math.pi, roll=math.pi), static=True)
    sensor = Sensor(probe, scan_of(), frame='laser', qos=NEWEST)
    start()
    until_driving(probe, commands)
    probe.until(lambda: probe.values('sensors') == '/scan')

    # Backwards and upside down, its x is the robot's -x, and its y the robot's y.
    sensor.show(scan_of(boxes=[(-0.3, -0.3, -0.14, 0.6)]))
    until_held(probe, commands)
    probe.until(lambda: len(seen()))
    assert seen()[:, 0] == pytest.approx(ROOM_START[0] + 0.19, abs=0.01)
    assert (seen()[:, 1].min(), seen()[:, 1].max()) == pytest.approx((0.7, 1.6), abs=0.05)

    for reading, reason in [
        (None, 'the sensor on /scan has fallen silent'),
        (blank_scan(math.nan), 'no valid reading'),
        (blank_scan(1.0, beams=0), 'no valid reading'),
    ]:
        sensor.show(scan_of())
        until_driving(probe, commands)
        sensor.show(reading)
        until_stopped(probe, commands, reason)


def test_a_cloud_serves_beside_a_scan_and_one_past_the_limit_is_refused(probe, start):
    commands = probe.listen()
    probe.stand_at(ROOM_START)
    Sensor(probe, scan_of(), 'front')
    cloud = Sensor(probe, cloud_of(floor(5000)), 'points')
    start(sensor_topics=['front', 'points'])
    until_driving(probe, commands)
    probe.until(lambda: probe.values('sensors') == '/front, /points')
    cloud.show(cloud_of(np.vstack([floor(5000), panel(0.19, 0, 0.5, 0.7, width=1.0)])))
    until_held(probe, commands)
    cloud.show(cloud_of(floor(100))._replace(width=600_000))
    until_stopped(probe, commands, 'it has 600,000 points, and the limit is 500,000')


def test_a_late_scan_is_placed_at_the_pose_of_its_stamp(probe, start):
    seen, sensor = seen_points(probe), Sensor(probe, scan_of())
    sensor.age = 0.3
    probe.stand_at(ROOM_START)

    def spin():
        probe.pose = (1.0, 1.0, math.remainder(time.time(), math.tau))

    def look():
        sensor.show(scan_of((1.0, 3.0, 0.1), pose=(1.0, 1.0, time.time() - sensor.age)))
        sensor.send()

    sensor.timer.cancel()
    probe.node.create_timer(0.01, spin)
    probe.node.create_timer(0.1, look)
    start(state_timeout=5.0)
    probe.until(lambda: len(seen()))
    assert np.median(seen()[:, :2], axis=0) == pytest.approx((1.0, 2.9), abs=0.2)


@pytest.mark.parametrize(
    ('frame', 'age', 'reason'),
    [
        ('nowhere', 0.0, "no transform leads from the frame 'nowhere'"),
        ('base_link', 1.7e9, "its stamps are far from those of the robot's pose"),
        ('', 0.0, 'it has no frame_id'),
    ],
    ids=['no transform', 'its own clock', 'no frame'],
)
def test_it_stands_for_a_sensor_that_cannot_be_placed(probe, start, frame, age, reason):
    commands = probe.listen()
    probe.stand_at(ROOM_START)
    Sensor(probe, scan_of(), frame=frame).age = age
    start()
    probe.until_more(commands)
    assert stays_at_rest(probe, commands, 4.5)
    until_stopped(probe, commands, reason)


def test_it_stands_until_there_is_a_sensor_and_also_when_respawned_without(probe, start):
    commands = probe.listen()
    probe.stand_at(ROOM_START)
    controller = start()
    probe.until_more(commands)
    assert stays_at_rest(probe, commands, 2.0)
    until_stopped(probe, commands, 'no sensor publishes on /scan')
    sensor = Sensor(probe, scan_of())
    until_driving(probe, commands)
    sensor.show(None)
    controller.stop()
    start()
    probe.until_more(commands)
    assert stays_at_rest(probe, commands, 4.0)
    until_stopped(probe, commands, 'the sensor on /scan has fallen silent')


@pytest.mark.parametrize('too_close', [math.inf, -math.inf])
def test_a_crate_that_enters_the_blind_range_is_not_hit(probe, start, too_close):
    from support.stack import Robot

    robot, sensor = Robot(probe, ROOM_START, ekf=True), Sensor(probe, scan_of())

    def look():
        scan = scan_of(boxes=[(2.2, -2.0, 2.5, 6.0)], pose=robot.path[-1])
        scan.ranges[scan.ranges < 0.9] = too_close
        sensor.show(scan._replace(range_min=0.9 if too_close < 0 else 0.0))
        sensor.send()

    sensor.timer.callback = look
    start(progress_timeout=3.0)
    said = probe.statuses['controller_node']
    probe.until(lambda: robot.path[-1][0] > 2.05 or 'stop: an obstacle is in the way' in said[-1:])
    assert 1.5 < np.max(robot.path, axis=0)[0] < 2.05


@pytest.mark.parametrize('name', ['nan', 'past the range, lossy in runs', 'speckle'])
def test_a_drivers_habit_does_not_slow_the_robot(probe, start, name):
    commands, sensor, random = probe.listen(), Sensor(probe, scan_of()), np.random.default_rng(0)
    # The walls are not on the map, and do not close the way.
    walls = [(-0.9, 0.45, 1.5, 0.6), (-0.9, -0.6, 1.5, -0.45)]

    def look():
        scan = scan_of(boxes=walls * (name != 'speckle'))
        sensor.show(HABITS[name].applied_to(scan, random))
        sensor.send()

    sensor.timer.callback = look
    probe.stand_at(ROOM_START)
    start(state_timeout=5.0)
    until_driving(probe, commands)
    probe.until_more(commands, 15)
    assert np.percentile(list(map(speed, probe.until_more(commands, 60))), 10) > 0.4


def test_the_robots_own_motion_is_taken_out_of_a_scan(probe, start):
    from support.sensors import message_of

    seen, scans = seen_points(probe), probe.publisher('scan', type(message_of(scan_of(), '')))
    probe.stand_at(ROOM_START, period=0.01)

    def spin():
        probe.pose = (1.0, 1.0, math.remainder(2 * time.time(), math.tau))

    def look():
        began, ranges = time.time() - 0.25, np.zeros(360)
        for part in range(36):
            pose = 1.0, 1.0, 2 * (began + 0.2 * (part + 0.5) / 36)
            beams = slice(10 * part, 10 * part + 10)
            ranges[beams] = scan_of(*posts, pose=pose).ranges[beams]
        message = message_of(scan_of()._replace(ranges=ranges), 'base_link')
        message.time_increment = 0.2 / 360
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(int(1e9 * began), 10**9)
        scans.publish(message)

    posts = [(1.0, 3.0, 0.2), (1.0, -1.0, 0.2)]
    probe.node.create_timer(0.005, spin)
    probe.node.create_timer(0.2, look)
    start(state_timeout=5.0)
    probe.until(lambda: len(seen()) > 15)
    off = np.linalg.norm(seen()[:, None, :2] - np.array(posts)[:, :2], axis=2).min(axis=1) - 0.2
    assert np.median(np.abs(off)) < 0.06


def test_a_drive_with_no_map(probe, room_files):
    from support import checks

    for name, parameters in checks.nodes_without_a_map(room_files / 'model.npz').items():
        probe.start(name, **parameters)
    checks.check_drive_with_no_map(probe)
    saved = probe.until_more(probe.listen_for_policies())[-1].to_bytes()
    for node in probe.processes[:2]:
        node.stop()
    probe.start('controller_node', use_sim_time=True, sensor_topics=[''], map_frame='odom')
    probe.until_status('there is no valid policy')
    probe.send_policy(saved)
    probe.until_status('there is neither a map nor a sensor')


@pytest.mark.ros('visualization_msgs')
def test_among_people_it_shows_their_tracks_and_arrives_untouched(probe, tmp_path):
    from support import checks

    simulated_model('crowd').save(tmp_path / 'model.npz')
    for name, parameters in checks.nodes_among_people(tmp_path / 'model.npz').items():
        probe.start(name, **parameters)
    checks.check_drive_among_people(probe)
