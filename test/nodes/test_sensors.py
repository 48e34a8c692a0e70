"""The controller with real sensor topics."""

import math
import time

import numpy as np
import pytest
from support.driving import speed, until_driving, until_stopped
from support.problems import ROOM_START
from support.sensors import Sensor, blank_scan, cloud_of, floor, panel, scan_of

pytestmark = pytest.mark.ros('tf2_msgs')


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


def test_without_a_sensor_or_its_transform_it_drives_by_the_map_and_says_so_once(probe, start):
    commands = probe.listen()
    probe.stand_at(ROOM_START)
    controller = start()
    until_driving(probe, commands)
    Sensor(probe, scan_of((0.3, 0, 0.1)), frame='nowhere')
    probe.until(lambda: "from the frame 'nowhere'" in controller.output)
    until_driving(probe, commands)
    probe.spin(1.5)
    assert controller.output.count('Nothing publishes on /scan') == 1
    assert controller.output.count("from the frame 'nowhere'") == 1


def test_a_drive_with_no_map(probe, room_files):
    from support import checks

    for name, parameters in checks.nodes_without_a_map(room_files / 'model.npz').items():
        probe.start(name, **parameters)
    checks.check_drive_with_no_map(probe)
    probe.processes[0].stop()
    probe.start('controller_node', use_sim_time=True, sensor_topics=[''], map_frame='odom')
    probe.until_status('there is neither a map nor a sensor')
