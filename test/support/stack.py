"""The rest of a robot's stack, as the probe plays it: a base that moves, TF and a costmap."""

import time

import numpy as np
from geometry_msgs.msg import TransformStamped, Twist
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation
from support.problems import unicycle
from support.ros import inputs

from koopman_reach_safe.nodes.plumbing.messages import LATCHED, map_to_message
from koopman_reach_safe.simulation.plant import Plant


def matrix(x=0.0, y=0.0, yaw=0.0, *, z=0.0, pitch=0.0, roll=0.0):
    """SciPy's rotations are used, so that no error is shared with the package."""
    pose = np.eye(4)
    pose[:3, :3] = Rotation.from_euler('ZYX', [yaw, pitch, roll]).as_matrix()
    pose[:3, 3] = x, y, z
    return pose


def write_pose(position, orientation, pose):
    position.x, position.y, position.z = pose[:3, 3].tolist()
    quaternion = Rotation.from_matrix(pose[:3, :3]).as_quat().tolist()
    orientation.x, orientation.y, orientation.z, orientation.w = quaternion


def send_link(probe, parent, child, pose, static=False):
    from tf2_msgs.msg import TFMessage

    link = TransformStamped(child_frame_id=child)
    link.header.frame_id, link.header.stamp = parent, probe.node.get_clock().now().to_msg()
    write_pose(link.transform.translation, link.transform.rotation, pose)
    topic, qos = ('/tf_static', LATCHED) if static else ('/tf', 100)
    probe.publisher(topic, TFMessage, qos).publish(TFMessage(transforms=[link]))


class Robot:
    """A base that obeys cmd_vel in real time, with wheel odometry and optionally an EKF.

    Attributes:
        odom: Where the frame `odom` is in `map`, which TF is told.
        error: That of the localisation, in the map.
        drift: That of the wheel odometry, in `odom`.
        frame: The `frame_id` of the wheel odometry.
        ekf: Whether `odom → base_link` is on TF.
        updates_every: On how many ticks of 0.05 s the pose is measured anew, or 0 for none.
        is_held: Whether it stands, whatever it is told.
        path: The true poses so far.
    """

    def __init__(self, probe, start, odom=None, drift=None, ekf=False):
        self._probe, self._plant = probe, Plant(unicycle(), start)
        self.odom, self.drift = (np.eye(4) if pose is None else pose for pose in (odom, drift))
        self.error = np.eye(4)
        self.ekf, self.updates_every, self.path, self.frame = ekf, 1, [start], 'odom'
        self._ticked_at, self._measured, self.is_held = time.monotonic(), start, False
        probe.node.create_subscription(Twist, 'cmd_vel', lambda u: self._plant.send(inputs(u)), 1)
        probe.node.create_timer(0.05, self._tick)

    def carry_to(self, pose):
        self._plant.state = pose

    def _tick(self):
        now, probe = time.monotonic(), self._probe
        # A probe that was held up must not carry the robot far on an old command.
        self._plant.run(min(now - self._ticked_at, 0.1) * (not self.is_held))
        self._ticked_at = now
        self.path.append(self._plant.state)
        if self.updates_every and len(self.path) % self.updates_every == 0:
            self._measured = self._plant.state
        in_odom = np.linalg.inv(self.odom) @ matrix(*self._measured)
        send_link(probe, 'map', 'odom', self.error @ self.odom)
        if self.ekf:
            send_link(probe, 'odom', 'base_link', in_odom)
        wheels = Odometry(child_frame_id='base_link')
        wheels.header.frame_id, wheels.header.stamp = (
            self.frame,
            probe.node.get_clock().now().to_msg(),
        )
        write_pose(wheels.pose.pose.position, wheels.pose.pose.orientation, self.drift @ in_odom)
        probe.publisher('odom', Odometry).publish(wheels)


def send_costmap(probe, occupancy):
    """Publish as Nav2 does: stamped and latched, beside a publisher of updates."""
    from map_msgs.msg import OccupancyGridUpdate

    probe.publisher('map_updates', OccupancyGridUpdate, LATCHED)
    message = map_to_message(occupancy)
    message.header.stamp = probe.node.get_clock().now().to_msg()
    probe.publisher('map', type(message), LATCHED).publish(message)
