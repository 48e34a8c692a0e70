"""What a rollout costs, in the LP's units. Each cost is one function in `COSTS`."""

from typing import NamedTuple

import numpy as np

from koopman_reach_safe.control.planar.chassis import Chassis
from koopman_reach_safe.control.planar.rollout import Rollouts
from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.lp.planar.terrain_price import terrain_delay
from koopman_reach_safe.model.planar.braking import time_lost
from koopman_reach_safe.numerics.arrays import Floats

# In s. The cost of changing an input by its greatest value.
_ROUGHNESS = 0.1


class Batch(NamedTuple):
    """Rollouts, their clearance (c, k), and what they share. `top` has the LP's greatest inputs."""

    now: ControlContext
    chassis: Chassis
    top: Floats
    rollouts: Rollouts
    clearance: Floats


def _time_and_inputs(batch: Batch) -> Floats:
    config, rollouts = batch.chassis.config, batch.rollouts
    rates = config.state_cost + np.abs(rollouts.inputs) @ config.input_cost
    return np.asarray(rates * rollouts.durations)


def _places(batch: Batch) -> Floats:
    """Charge for walls, the map and terrain by distance, or a slowed robot would rather stand."""
    world, config, rollouts = batch.now.world, batch.chassis.config, batch.rollouts
    poses, model = rollouts.poses.reshape(-1, 3), batch.chassis.model
    rates = world.running_cost(config, poses, batch.clearance.ravel(), 0.0) - config.state_cost
    if world.ground:
        speeds = model.gains[0, 0] * rollouts.inputs[..., 0].ravel()
        rates += config.state_cost * terrain_delay(world.ground, model.gravity, poses, speeds)
    shares = np.abs(rollouts.inputs) / batch.top
    pace = shares[..., 0] if model.car else shares.max(axis=2)
    return np.asarray(rates.reshape(pace.shape) * pace * rollouts.durations)


def _tightness(batch: Batch) -> Floats:
    """Charge the time by which the final check will slow the robot."""
    config, rollouts = batch.chassis.config, batch.rollouts
    speeds = rollouts.swept / (rollouts.durations + 1e-9)
    lost = time_lost(batch.chassis.model, config, speeds, batch.clearance - config.safety_margin)
    return np.asarray(config.state_cost * lost * rollouts.durations)


def _slow_zones(batch: Batch) -> Floats:
    """Charge the time by which the final check will slow the robot in a zone."""
    config, rollouts = batch.chassis.config, batch.rollouts
    speeds = abs(batch.chassis.model.gains[0, 0] * rollouts.inputs[..., 0]).ravel()
    delay = batch.now.world.zone_delay(config, rollouts.poses.reshape(-1, 3), speeds, 0.0)
    return np.asarray(config.state_cost * delay.reshape(batch.clearance.shape) * rollouts.durations)


def _roughness(batch: Batch) -> Floats:
    changes = np.abs(np.diff(batch.rollouts.inputs, axis=1, prepend=batch.rollouts.inputs[:, :1]))
    changes[:, 0] = np.abs(batch.rollouts.inputs[:, 0] - batch.now.momentum[1])
    weights = _ROUGHNESS * batch.chassis.config.state_cost / batch.top
    return np.asarray(changes @ weights * (batch.rollouts.durations > 0))


COSTS = _time_and_inputs, _places, _tightness, _slow_zones, _roughness
