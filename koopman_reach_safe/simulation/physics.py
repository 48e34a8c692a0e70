"""Robots in MuJoCo, on a plane or on terrain. Obstacles are not in it: the map judges contact."""

import math
from abc import abstractmethod
from itertools import product

import mujoco

from koopman_reach_safe.geometry.attitude import Attitude
from koopman_reach_safe.geometry.pose import compose, frame_of, wrap_angle
from koopman_reach_safe.model.body import Body
from koopman_reach_safe.numerics.arrays import Floats, Vector
from koopman_reach_safe.simulation.height_field import HeightField
from koopman_reach_safe.simulation.vehicles import Ackermann, SkidSteer

# In s. The longest step of the physics, and the longest between two updates of the driver.
_STEP, _DRIVER_PERIOD = 0.005, 0.025
_GRAVITY = 9.81
# The share of the mass that is in each wheel.
_WHEEL_MASS = 0.04
# In m/s at the rim. A motor gives all its torque when it is this far behind.
_SERVO_BAND = 0.1
# In s. For the robot to sink into its tyres before a run begins, and for a steering servo to act.
_SETTLING, _SERVO_TIME = 0.2, 0.02
# In s. A wheel that is held returns to its place in about this time.
_HOLDING_TIME = 0.1
# On uneven ground two wheels hang in the air, so each side's are linked to share their torque.
_BELTS = '<joint joint1="wheel0" joint2="wheel1"/><joint joint1="wheel2" joint2="wheel3"/>'


def _wheel(robot: SkidSteer | Ackermann, name: str, x: float, y: float, joints: str) -> str:
    return f"""
      <body name="{name}" pos="{x} {y} 0">
        {joints}
        <geom size="{robot.wheel_radius}" mass="{_WHEEL_MASS * robot.mass}" contype="1"/>
      </body>"""


def _driven_wheels(robot: SkidSteer | Ackermann, places: list[Vector]) -> tuple[str, str]:
    """Describe wheels with a motor each, and those motors."""
    radius, wheels, motors = robot.wheel_radius, '', ''
    torque = robot.traction * robot.mass * _GRAVITY * radius / len(places)
    for number, (x, y) in enumerate(places):
        name, rotor = f'wheel{number}', robot.rotor * robot.mass * radius**2
        axle = f'<joint name="{name}" axis="0 1 0" armature="{rotor}"/>'
        wheels += _wheel(robot, name, x, y, axle)
        motors += f"""
          <velocity joint="{name}" kv="{torque * radius / _SERVO_BAND}"
                    forcerange="{-torque} {torque}"/>"""
    return wheels, motors


def _description(
    robot: SkidSteer | Ackermann,
    centre: Vector,
    wheels: str,
    motors: str,
    field: HeightField | None,
    belts: str = '',
) -> str:
    radius, mass = robot.wheel_radius, (1 - 4 * _WHEEL_MASS) * robot.mass
    asset, floor = (field.asset, field.geom) if field else ('', 'type="plane" size="0 0 1"')
    return f"""
      <mujoco>
        <option timestep="{_STEP}" cone="elliptic" integrator="implicitfast"/>
        <default><geom friction="{robot.friction}" contype="0" conaffinity="0"/></default>
        <asset>{asset}</asset>
        <worldbody>
          <geom {floor} conaffinity="1"/>
          <body pos="0 0 {radius}">
            <freejoint/>
            <geom name="chassis" type="box" pos="{centre[0]} {centre[1]} {radius / 3}" mass="{mass}"
                  size="{0.75 * robot.wheelbase} {0.4 * robot.track} {radius / 2}"/>
            {wheels}
          </body>
        </worldbody>
        <actuator>{motors}</actuator>
        <equality>{belts}</equality>
      </mujoco>"""


class _PhysicalBody(Body):
    """One run of a robot, from rest. Its pose is at an offset on its chassis."""

    feels_the_ground = True

    def __init__(
        self,
        description: str,
        field: HeightField | None,
        start: Vector,
        offset: Vector,
        ramps: Vector,
    ) -> None:
        self._offset, self._ramps, self._inputs = (*offset, 0.0), ramps, [0.0, 0.0]
        self._model = mujoco.MjModel.from_xml_string(description)
        self._data = mujoco.MjData(self._model)
        self._motors = self._model.actuator_biasprm[:, 1] == 0  # a steering servo has a stiffness
        self._play = _HOLDING_TIME * _SERVO_BAND / self._model.geom_size[-1, 0]
        self._held_at: Floats | None = None
        self._field, (x, y, yaw) = field, frame_of(start, self._offset)
        if field:
            field.set_down(self._model, self._data, (x, y, yaw))
        mujoco.mj_step(self._model, self._data, round(_SETTLING / _STEP))
        if field:
            self._feel(field)
        else:
            self._data.qpos[:2] = x, y
            self._data.qpos[3:7] = math.cos(yaw / 2), 0.0, 0.0, math.sin(yaw / 2)

    def _feel(self, field: HeightField) -> None:
        self.attitude = Attitude.of(self._data.xmat[1].reshape(3, 3))
        self.is_grounded = self.is_grounded or field.touches(self._model, self._data, 'chassis')

    def _hold(self) -> None:
        """Keep wheels that are told to stand where they are, as a driver does on a slope."""
        if self._data.ctrl[self._motors].any():
            self._held_at = None
            return
        angles = self._data.actuator_length[self._motors]
        self._held_at = angles if self._held_at is None else self._held_at
        # Wheels that were still rolling are not wound back.
        self._held_at = self._held_at.clip(angles - self._play, angles + self._play)
        self._data.ctrl[self._motors] = (self._held_at - angles) / _HOLDING_TIME

    def set_friction(self, friction: float) -> None:
        """Put the robot on other ground."""
        self._model.geom_friction[:, 0] = friction

    def _ramp_to(self, targets: Vector, duration: float) -> Vector:
        for axis, limit in enumerate(self._ramps):
            change, most = targets[axis] - self._inputs[axis], limit * duration
            self._inputs[axis] += min(max(change, -most), most)
        return self._inputs

    @abstractmethod
    def _controls(self, command: Vector, duration: float) -> Vector:
        """Run the driver for a while, and return what it asks of each actuator."""

    def advance(self, state: Vector, command: Vector, duration: float) -> Vector:
        """Step the physics. Yaw is not wrapped."""
        updates = math.ceil(duration / _DRIVER_PERIOD - 1e-6) or 1
        steps = math.ceil(duration / updates / _STEP - 1e-6) or 1
        self._model.opt.timestep = duration / updates / steps
        for _ in range(updates):
            self._data.ctrl[:] = self._controls(command, duration / updates)
            if self._field:
                self._hold()
            mujoco.mj_step(self._model, self._data, steps)
        if self._field:
            self._feel(self._field)
        x, y, _, w, i, j, k = self._data.qpos[:7].tolist()
        yaw = math.atan2(2 * (w * k + i * j), 1 - 2 * (j * j + k * k))
        return compose((x, y, state[2] + wrap_angle(yaw - state[2])), self._offset)


class SkidSteerBody(_PhysicalBody):
    """Four driven wheels that do not steer."""

    def __init__(self, robot: SkidSteer, start: Vector, field: HeightField | None) -> None:
        self._robot, corners = robot, product((1, -1), repeat=2)
        places: list[Vector] = [(x * robot.wheelbase / 2, y * robot.track / 2) for y, x in corners]
        description = _description(
            robot,
            robot.centre_of_mass,
            *_driven_wheels(robot, places),
            field,
            _BELTS if field else '',
        )
        super().__init__(description, field, start, robot.pose, robot.ramps)

    def _controls(self, command: Vector, duration: float) -> Vector:
        robot, (speed, turn) = self._robot, self._ramp_to(command, duration)
        aside = turn * robot.track * robot.track_factor / 2
        left, right = (speed - aside) / robot.wheel_radius, (speed + aside) / robot.wheel_radius
        return left, left, right, right


class CarBody(_PhysicalBody):
    """Two driven wheels, and two that a servo steers round the same centre."""

    def __init__(self, car: Ackermann, start: Vector, field: HeightField | None) -> None:
        self._car, self._sides = car, (car.track / 2, -car.track / 2)
        wheels, motors = _driven_wheels(car, [(0.0, side) for side in self._sides])
        inertia = 0.01 * car.mass * car.wheelbase**2
        for number, side in enumerate(self._sides):
            name = f'steered{number}'
            joints = (
                f'<joint name="{name}" axis="0 0 1" armature="{inertia}"/><joint axis="0 1 0"/>'
            )
            wheels += _wheel(car, name, car.wheelbase, side, joints)
            motors += f"""
              <position joint="{name}" kp="{4 * inertia / _SERVO_TIME**2}"
                        kv="{4 * inertia / _SERVO_TIME}"/>"""
        description = _description(
            car, (car.centre_of_mass * car.wheelbase, 0.0), wheels, motors, field
        )
        super().__init__(
            description, field, start, (car.pose_ahead, 0.0), (car.ramp, car.steering_rate)
        )

    def _controls(self, command: Vector, duration: float) -> Vector:
        car, (speed, angle) = self._car, command
        if not car.takes_angle:
            angle = math.atan(car.wheelbase * angle / speed) if speed else 0.0
        speed, angle = self._ramp_to((speed, min(max(angle, -car.lock), car.lock)), duration)
        bend = math.tan(angle + car.trim) / car.wheelbase
        rear = [speed * (1 - bend * side) / car.wheel_radius for side in self._sides]
        return rear + [math.atan2(bend * car.wheelbase, 1 - bend * side) for side in self._sides]
