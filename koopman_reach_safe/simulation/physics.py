"""A skid-steer robot in MuJoCo, on a plane. Obstacles are not in it: the map judges contact."""

import math
from itertools import product

import mujoco

from koopman_reach_safe.geometry.pose import wrap_angle
from koopman_reach_safe.model.body import Body
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.simulation.vehicles import SkidSteer

# In s. The longest step of the physics, and the longest between two updates of the driver.
_STEP, _DRIVER_PERIOD = 0.005, 0.025
_GRAVITY = 9.81
# The share of the mass that is in each wheel.
_WHEEL_MASS = 0.04
# In m/s at the rim. A motor gives all its torque when it is this far behind.
_SERVO_BAND = 0.1
# In s. For the robot to sink into its tyres before a run begins.
_SETTLING = 0.2


def _description(robot: SkidSteer) -> str:
    radius, mass = robot.wheel_radius, robot.mass
    torque = robot.traction * mass * _GRAVITY * radius / 4
    wheels = motors = ''
    for number, (side, end) in enumerate(product((1, -1), repeat=2)):
        wheels += f"""
          <body pos="{end * robot.wheelbase / 2} {side * robot.track / 2} 0">
            <joint name="wheel{number}" axis="0 1 0" armature="{robot.rotor * mass * radius**2}"/>
            <geom size="{radius}" mass="{_WHEEL_MASS * mass}" contype="1"/>
          </body>"""
        motors += f"""
          <velocity joint="wheel{number}" kv="{torque * radius / _SERVO_BAND}"
                    forcerange="{-torque} {torque}"/>"""
    ahead, left = robot.centre_of_mass
    return f"""
      <mujoco>
        <option timestep="{_STEP}" cone="elliptic" integrator="implicitfast"/>
        <default><geom friction="{robot.friction}" contype="0" conaffinity="0"/></default>
        <worldbody>
          <geom type="plane" size="0 0 1" conaffinity="1"/>
          <body pos="0 0 {radius}">
            <freejoint/>
            <geom type="box" pos="{ahead} {left} {radius / 3}" mass="{(1 - 4 * _WHEEL_MASS) * mass}"
                  size="{0.75 * robot.wheelbase} {0.4 * robot.track} {radius / 2}"/>
            {wheels}
          </body>
        </worldbody>
        <actuator>{motors}</actuator>
      </mujoco>"""


class PhysicalBody(Body):
    """One run of the robot, from rest."""

    def __init__(self, robot: SkidSteer, start: Vector) -> None:
        self._robot, self._inputs = robot, [0.0, 0.0]
        self._model = mujoco.MjModel.from_xml_string(_description(robot))
        self._data = mujoco.MjData(self._model)
        mujoco.mj_step(self._model, self._data, round(_SETTLING / _STEP))
        x, y, yaw = start
        self._data.qpos[:2] = x, y
        self._data.qpos[3:7] = math.cos(yaw / 2), 0.0, 0.0, math.sin(yaw / 2)

    def set_friction(self, friction: float) -> None:
        """Put the robot on other ground."""
        self._model.geom_friction[:, 0] = friction

    def _drive_wheels(self, command: Vector, duration: float) -> None:
        robot = self._robot
        for axis, limit in enumerate(robot.ramps):
            change, most = command[axis] - self._inputs[axis], limit * duration
            self._inputs[axis] += min(max(change, -most), most)
        speed, turn = self._inputs
        aside = turn * robot.track * robot.track_factor / 2
        left, right = (speed - aside) / robot.wheel_radius, (speed + aside) / robot.wheel_radius
        self._data.ctrl[:] = left, left, right, right

    def advance(self, state: Vector, command: Vector, duration: float) -> Vector:
        """Step the physics. Yaw is not wrapped."""
        updates = math.ceil(duration / _DRIVER_PERIOD - 1e-6) or 1
        steps = math.ceil(duration / updates / _STEP - 1e-6) or 1
        self._model.opt.timestep = duration / updates / steps
        for _ in range(updates):
            self._drive_wheels(command, duration / updates)
            mujoco.mj_step(self._model, self._data, steps)
        x, y, _, w, i, j, k = self._data.qpos[:7].tolist()
        yaw = math.atan2(2 * (w * k + i * j), 1 - 2 * (j * j + k * k))
        return x, y, state[2] + wrap_angle(yaw - state[2])
