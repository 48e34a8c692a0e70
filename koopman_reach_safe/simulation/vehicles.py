"""How the simulated robots with mass are built."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SkidSteer:
    """A chassis on four driven wheels, and its driver. The pose is midway between the wheels.

    Attributes:
        mass: In kg.
        wheelbase: In m, as are the track and the wheel's radius.
        track_factor: The driver takes the track for this much wider, to make up for skidding.
        centre_of_mass: Ahead of the pose and to its left, in m.
        friction: Between the wheels and the ground.
        traction: The greatest force of all motors at the ground, as a share of the weight.
        rotor: The inertia of each geared motor, as a share of the mass at the wheel's rim.
        ramps: The driver's limits on the change of v and ω, in m/s² and rad/s².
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


SKID_STEERS = {
    'husky_like': SkidSteer(50.0, 0.512, 0.571, 0.17, 1.875, (0.03, 0.0)),
    'jackal_like': SkidSteer(17.0, 0.262, 0.376, 0.098, 1.5, (-0.015, 0.0), ramps=(4.0, 8.0)),
}
