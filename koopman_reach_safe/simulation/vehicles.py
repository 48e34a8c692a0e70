"""How the simulated robots with mass are built."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SkidSteer:
    """A chassis on four driven wheels, and its driver.

    Attributes:
        mass: In kg.
        wheelbase: In m, as are the track and the wheel's radius.
        track_factor: The driver takes the track for this much wider, to make up for skidding.
        centre_of_mass: Ahead of the pose and to its left, in m.
        friction: Between the wheels and the ground.
        traction: The greatest force of all motors at the ground, as a share of the weight.
        rotor: The inertia of each geared motor, as a share of the mass at the wheel's rim.
        ramps: The driver's limits on the change of v and ω, in m/s² and rad/s².
        pose: Ahead of the middle between the wheels and to its left, in m.
    """

    mass: float
    wheelbase: float
    track: float
    wheel_radius: float
    track_factor: float
    centre_of_mass: tuple[float, float]
    friction: float = 0.8
    traction: float = 1.0
    rotor: float = 0.25
    ramps: tuple[float, float] = 3.0, 6.0
    pose: tuple[float, float] = 0.0, 0.0


@dataclass(frozen=True)
class Ackermann:
    """A car with steered front wheels and driven rear ones, and its driver.

    Attributes:
        mass: In kg.
        wheelbase: In m, as are the track and the wheel's radius.
        lock: The greatest angle of a front wheel in the middle, in rad.
        steering_rate: In rad/s.
        takes_angle: Whether the second command is that angle, or else a turn rate.
        trim: What a bent linkage adds to the angle, in rad.
        pose_ahead: Of the rear axle, in m.
        centre_of_mass: Ahead of the rear axle, as a share of the wheelbase.
        friction: As for `SkidSteer`, as are the traction and the rotor.
        ramp: The driver's limit on the change of speed, in m/s².
    """

    mass: float
    wheelbase: float
    track: float
    wheel_radius: float
    lock: float
    steering_rate: float = 3.0
    takes_angle: bool = True
    trim: float = 0.0
    pose_ahead: float = 0.0
    centre_of_mass: float = 0.45
    friction: float = 0.9
    traction: float = 0.6
    rotor: float = 0.1
    ramp: float = 2.5


CARS = {'car_like': Ackermann(4.0, 0.325, 0.22, 0.05, 0.4)}
SKID_STEERS = {
    'husky_like': SkidSteer(50.0, 0.512, 0.571, 0.17, 1.875, (0.03, 0.0)),
    'jackal_like': SkidSteer(17.0, 0.262, 0.376, 0.098, 1.5, (-0.015, 0.0), ramps=(4.0, 8.0)),
}
