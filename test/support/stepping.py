"""Three shapes of robot, driven through `Controller.step` by their own model."""

import numpy as np
from support import robots, yards
from support.problems import car_model, planar_model

from koopman_reach_safe import Controller
from koopman_reach_safe.simulation.plant import Builder, Plant, PlantSpec

REVERSING = planar_model(low=(-0.5, -1))
ROBOTS = {
    'forward only': (planar_model(), {}),
    'footprint': (REVERSING, {'footprint': robots.box(0.25, 0.25, 0.35)}),
    'car': (car_model(), {'footprint': yards.SMALL_CAR}),
}


def plant_of(model, start):
    return Plant(PlantSpec(Builder(lambda at, _: model.body(at)), (1, 1), model.delay), start)


def run(policy, start, seconds=60, **arguments):
    """Return the true poses and the commands, up to an arrival. Arguments depend on the time."""
    controller, plant = Controller(policy), plant_of(policy.model, start)
    poses, commands = [], []
    while plant.time < seconds and not (commands and commands[-1].arrived):
        given = {name: at(plant.time) for name, at in arguments.items()}
        commands.append(controller.step(plant.time, plant.state, **given))
        poses.append(plant.state)
        plant.send(commands[-1].u.tolist())
        plant.run(0.05)
    return np.array(poses), commands
