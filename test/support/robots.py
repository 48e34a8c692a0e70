"""Robots that the model's family does not hold: in MuJoCo, with odd drivers, or located by GPS."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from koopman_reach_safe import fit
from koopman_reach_safe.geometry.pose import follow_arc
from koopman_reach_safe.model.body import Body
from koopman_reach_safe.model.planar.inertia import ramp
from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.simulation.plant import Builder, PlantSpec, physical, scenario_plant
from koopman_reach_safe.simulation.random_drive import random_drive
from koopman_reach_safe.simulation.vehicles import CARS, SKID_STEERS


class Robot(NamedTuple):
    plant: PlantSpec
    u_min: tuple
    u_max: tuple
    radius: float
    footprint: str = ''
    least_radius: float = 0.0
    pose_ahead: float = 0.0


def learn(robot, seed=0):
    """Fit the robot's own two minutes of random driving."""
    bounds = {'u_min': robot.u_min, 'u_max': robot.u_max}
    config = load_config(sim_start=[0, 0, 0], sim_seed=seed, **bounds)
    return fit(*zip(*random_drive(config, robot.plant), strict=True))


def skid_steer(random, like=None):
    """Draw a build around a Husky's or a Jackal's."""
    like = like or random.choice(list(SKID_STEERS))
    base, size = SKID_STEERS[like], random.uniform(0.85, 1.2)
    wheelbase = base.wheelbase * size * random.uniform(0.85, 1.1)
    rate = random.uniform(0.8, 5.0)
    build = replace(
        base,
        mass=base.mass * random.uniform(0.7, 1.8),
        wheelbase=wheelbase,
        track=base.track * size,
        wheel_radius=base.wheel_radius * size,
        track_factor=base.track_factor * random.uniform(0.85, 1.15),
        centre_of_mass=(
            wheelbase * random.uniform(-0.12, 0.12),
            base.track * random.uniform(-0.04, 0.04),
        ),
        friction=random.uniform(0.5, 1.0),
        rotor=random.uniform(0.12, 0.35),
        ramps=(rate, rate * random.uniform(1.5, 3.0)),
    )
    build = replace(build, traction=build.friction * random.uniform(1.0, 1.8))
    top = random.uniform(0.8, 1.2) if like == 'husky_like' else random.uniform(1.2, 2.0)
    turn = top * random.uniform(1.0, 1.5)
    plant = PlantSpec(
        physical(build), (1, 1), random.uniform(0.02, 0.2), 0, random.uniform(0.005, 0.02)
    )
    radius = size * (0.6 if like == 'husky_like' else 0.3)
    return Robot(plant, (-top * random.choice([0, 0.5, 1]), -turn), (top, turn), radius)


def box(ahead, behind, width):
    half = width / 2
    return str([[ahead, half], [ahead, -half], [-behind, -half], [-behind, half]])


def car(random, reverses=True, takes_angle=None, size=None):
    """Draw a build from a 1/12 scale car to one of 1.2 m, with its pose on or ahead of the axle."""
    base, size = CARS['car_like'], size or random.choice([0.85, 1.0, 1.0, 1.3, 1.7, 2.4])
    build = replace(
        base,
        mass=base.mass * size**3 * random.uniform(0.7, 1.5),
        wheelbase=base.wheelbase * size * random.uniform(0.9, 1.1),
        track=base.track * size,
        wheel_radius=base.wheel_radius * size,
        lock=random.uniform(0.33, 0.55),
        steering_rate=random.uniform(1.0, 5.0),
        takes_angle=bool(random.integers(2)) if takes_angle is None else takes_angle,
        trim=random.uniform(-0.02, 0.02),
        pose_ahead=base.wheelbase * size * random.choice([0, 0, 0.5]),
        centre_of_mass=random.uniform(0.35, 0.55),
        friction=random.uniform(0.6, 1.1),
        traction=random.uniform(0.35, 0.8),
        ramp=random.uniform(1.0, 4.0),
    )
    top, radius = random.uniform(1.0, 2.0), build.wheelbase / math.tan(build.lock)
    steer = build.lock * random.choice([1, 1.3]) if build.takes_angle else top / radius
    plant = PlantSpec(
        physical(build), (1, 1), random.uniform(0.02, 0.2), 0, random.uniform(0.002, 0.01)
    )
    back = -top * random.choice([0.5, 1]) * reverses
    ahead, behind = float(0.41 * size - build.pose_ahead), float(0.09 * size + build.pose_ahead)
    footprint = box(ahead, behind, float(0.3 * size))
    return Robot(plant, (back, -steer), (top, steer), 0.0, footprint, radius, build.pose_ahead)


def scenario_robot(name):
    config = load_config(name)
    return Robot(scenario_plant(config), config.u_min, config.u_max, config.robot_radius)


class Slippery(Body):
    """A robot in MuJoCo whose friction falls to 0.25, once `falls(state, speed)` has been true."""

    def __init__(self, body, falls):
        self._body, self._falls = body, falls

    def advance(self, state, command, duration):
        after = self._body.advance(state, command, duration)
        if self._falls and self._falls(after, math.dist(state[:2], after[:2]) / duration):
            self._body.set_friction(0.25)
            self._falls = None
        return after


def slippery(plant, falls):
    build = plant.dynamics.build
    return replace(plant, dynamics=Builder(lambda *run: Slippery(build(*run), falls)))


class Driven(Body):
    """A driver's law, and then a lag. The pose may wander, as a Gauss-Markov process."""

    def __init__(self, law, lag, wander=0.0, memory=2.0, seed=0):
        self._law, self._lag, self._wander, self._memory = law, lag, wander, memory
        self._random, self._speeds = np.random.default_rng(seed), np.zeros(2)
        self._error = self._random.normal(0, wander, 2)

    def advance(self, state, command, duration):
        kept, before = math.exp(-duration / self._lag) if self._lag else 0.0, self._speeds
        target = np.array(self._law(*command))
        self._speeds = target + (before - target) * kept
        speed, turn = (target + (before - self._speeds) * self._lag / duration).tolist()
        if self._wander:
            kept = math.exp(-duration / self._memory)
            self._error = kept * self._error + self._random.normal(
                0, self._wander * math.sqrt(1 - kept**2), 2
            )
        return follow_arc(state, (speed, 0.0, turn), duration)

    def measure(self, state):
        return [*(self._error + state[:2]).tolist(), state[2]]


class WeakBrakes(Body):
    """A base that slows by only some m/s², and may be as slow to speed up."""

    def __init__(self, braking, acceleration):
        self._limits, self._speed = (1 / acceleration, 1 / braking), 0.0

    def advance(self, state, command, duration):
        before, self._speed = self._speed, ramp(self._speed, command[0], *self._limits, duration)
        return follow_arc(state, ((before + self._speed) / 2, 0.0, command[1]), duration)


def weak_brakes(braking=0.15, acceleration=10.0):
    builder = Builder(lambda start, seed: WeakBrakes(braking, acceleration))
    return PlantSpec(builder, (0.9, 0.9), 0.1, 0, 0.003)


def _driven(law, random, **pose):
    lag, top, turn = (
        random.choice([0, 0.05, 0.2]),
        random.uniform(0.4, 1.0),
        random.uniform(1.0, 2.0),
    )
    builder = Builder(lambda start, seed: Driven(law, lag, seed=seed, **pose))
    plant = PlantSpec(builder, (1, 1), random.uniform(0.02, 0.25), 0, random.uniform(0.001, 0.01))
    return Robot(plant, (-top * random.choice([0, 0.5, 1]), -turn), (top, turn), 0.25)


def dead_band(random):
    """Ignores v under 0.02 to 0.12 m/s, and ω under 0.1 to 0.4 rad/s."""
    least_v, least_w = random.uniform(0.02, 0.12), random.uniform(0.1, 0.4)
    return _driven(lambda v, w: (v * (abs(v) >= least_v), w * (abs(w) >= least_w)), random)


def open_loop_motors(random):
    """Wheels 0.4 to 0.6 m apart. Told s, each does 0.8·√((s - s₀)/0.7), s₀ from 0.05 to 0.14."""
    track, stall = random.uniform(0.4, 0.6), random.uniform(0.05, 0.14)

    def law(v, w):
        left, right = (
            math.copysign(0.8 * math.sqrt(max(abs(s) - stall, 0) / 0.7), s)
            for s in (v - w * track / 2, v + w * track / 2)
        )
        return (left + right) / 2, (right - left) / track

    return _driven(law, random)


def raised_turn(random):
    """At rest, raises any turn to between 0.5 and 1 rad/s."""
    least, rest = random.uniform(0.5, 1.0), random.choice([1e-6, 0.01, 0.03])

    def law(v, w):
        return v, math.copysign(max(abs(w), least), w) if abs(v) < rest and w else w

    return _driven(law, random)


def gps(random):
    """A pose that wanders by 0.04 to 0.15 m, over 1 to 4 s."""
    pose = {'wander': random.uniform(0.04, 0.15), 'memory': random.uniform(1, 4)}
    return _driven(lambda v, w: (0.95 * v, 0.9 * w), random, **pose)
