"""A simulated drive with random commands."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.geometry.attitude import Attitude
from koopman_reach_safe.kinds import KINDS
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.axes import per_axis, state_corners
from koopman_reach_safe.parameters.config import RecordConfig
from koopman_reach_safe.simulation.plant import Plant, PlantSpec, scenario_plant
from koopman_reach_safe.world.world import World

if TYPE_CHECKING:
    from koopman_reach_safe.world.ground import Ground

# In steps. The silence between two runs, which a fit must take for a gap.
_GAP = 15
# In s. The longest run on terrain, and the silence after it, in which any robot comes to rest.
_RUN, _GAP_ON_TERRAIN = 15.0, 4.0
# A run on terrain starts at one of so many poses, with so many m of clearance.
_TRIED, _ROOM = 2000, 0.1


class Row(NamedTuple):
    """A time, the state that was measured then, the command sent, and the true attitude."""

    time: float
    state: Vector
    command: Vector
    attitude: Attitude


def _set_down(world: World, ground: Ground, generator: np.random.Generator) -> Vector:
    """Return a safe pose on terrain. Slopes come up often, as they are what the log is to show."""
    terrain = ground.terrain
    places = terrain.to_frame(generator.uniform(0, terrain.cells.shape[::-1], (_TRIED, 2)))
    poses = np.column_stack([places, generator.uniform(-math.pi, math.pi, _TRIED)])
    poses = poses[world.clearance(poses) > _ROOM]
    if not len(poses):
        raise ReachSafeError(
            "The terrain has almost no room to record on. Check 'elevation' and the robot's limits."
        )
    chances = np.abs(ground.stances(poses).pull) ** 2 + 1e-9
    return list(generator.choice(poses, p=chances / chances.sum()).tolist())


def _is_in_trouble(plant: Plant, world: World, ground: Ground) -> bool:
    is_steep = math.hypot(*plant.body.attitude) > max(ground.limits[:2])
    return is_steep or plant.body.is_grounded or world.level.clearance_of(plant.state) <= 0


def logged_drive(config: RecordConfig, spec: PlantSpec, world: World | None) -> Iterator[Row]:
    """Drive at random for `record_duration`. On terrain, that is in runs from many places."""
    generator, ground = np.random.default_rng(config.sim_seed), world.ground if world else None
    plant, period = Plant(spec, config.sim_start, config.sim_seed, ground), 1 / config.control_rate
    low, high = (
        per_axis(getattr(config, name), len(spec.gains), name, 'input')
        for name in ('u_min', 'u_max')
    )
    kind, hold, run_ends = KINDS[config.system], 0, 0.0
    for step in range(math.ceil(config.record_duration / period)):
        if kind.run_steps and step % kind.run_steps == 0:
            plant.run(_GAP * period)
            plant.state = generator.uniform(*state_corners(config, len(plant.state))).tolist()
        if world and ground and (plant.time >= run_ends or _is_in_trouble(plant, world, ground)):
            if step:
                yield Row(plant.time, plant.measure(), [0.0] * len(low), plant.body.attitude)
            time, start = plant.time + _GAP_ON_TERRAIN, _set_down(world, ground, generator)
            plant, hold = Plant(spec, start, config.sim_seed + step, ground), 0
            plant.time, run_ends = time, time + _RUN
        if not hold:
            # The LP uses the bounds and zero, so those come up often.
            choices = np.array(
                [low, np.zeros(len(low)), high, *generator.uniform(low, high, (2, len(low)))]
            )
            command = choices[generator.integers(5, size=len(low)), range(len(low))].tolist()
            hold = kind.hold_steps(generator, period)
        hold -= 1
        yield Row(plant.time, plant.measure(), command, plant.body.attitude)
        plant.send(command)
        plant.run(period)


def random_drive(
    config: RecordConfig, spec: PlantSpec | None = None
) -> Iterator[tuple[float, Vector, Vector]]:
    """Yield the time, the measured state and the command sent then, on level ground."""
    return (row[:3] for row in logged_drive(config, spec or scenario_plant(config), None))
