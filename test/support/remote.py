"""A robot whose learner is at the far end of a `Link`."""

import multiprocessing
import os
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from support.checks import ROBOT
from support.network import FAR, NEAR, Link
from support.problems import BLIND, ROOM_GOAL, ROOM_START, room, unicycle
from support.ros import Probe, inputs

from koopman_reach_safe.errors import stops
from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.simulation.plant import Plant
from koopman_reach_safe.world.world import World


@cache
def _far_probe():
    probe = Probe(peers=[NEAR], name='far_probe')
    probe.heard = probe.listen('/diagnostics', DiagnosticArray)
    return probe


def _with_the_far_probe(function, *arguments):
    return function(_far_probe(), *arguments)


@contextmanager
def remote_learner(folder, learning, controlling):
    """Yield the link, a probe beside the controller, and what calls a function with a far probe.

    That has a process of its own, as DDS looks at a process's network once. Each side has its own
    map and goals, so that all else must cross.
    """
    spawning = multiprocessing.get_context('spawn')
    with (
        Link() as link,
        Probe(Path(folder), peers=[FAR]) as near,
        link.far(spawning.Pool, 1) as pool,
    ):
        near.start('controller_node', **controlling, **BLIND)
        os.environ['ROS_STATIC_PEERS'] = NEAR
        remaps = '-r', 'map:=far_map', '-r', 'goal_pose:=far_goal_pose'
        link.far(near.start, 'learner_node', *remaps, **learning)
        yield link, near, lambda *call: pool.apply(_with_the_far_probe, call)


def send_far_map(far, occupancy):
    far.send_map(occupancy, 'far_map', listeners=2)


def _whole_policy_size(far):
    policies = far.listen_for_policies()
    return len(far.until(lambda: policies)[-1].to_bytes())


class Driven:
    """A robot that moves in real time as it is told. `path` has its true poses."""

    def __init__(self, probe, start, commands, period=0.05):
        self.plant, self.path = Plant(unicycle((0.92, 0.88)), start), [start]

        def move():
            if commands:
                self.plant.send(inputs(commands[-1]))
            self.plant.run(period)
            probe.pose = self.plant.state
            self.path.append(probe.pose)

        probe.node.create_timer(period, move)
        probe.stand_at(start, period=period)


def drive_through_a_blackout(folder, model):
    """Set off by a remote learner's policy, lose the link, and get it back for the next goal."""
    with remote_learner(folder, {'model': model, 'solver': 'sweep', **ROBOT}, {}) as ends:
        link, near, far = ends
        commands = near.listen()
        robot, said = Driven(near, (3.6, 1.0, 0.0), commands), near.statuses['controller_node']

        def is_quiet():
            earlier = link.carried.value
            near.spin(1.0)
            return link.carried.value - earlier < 10_000

        near.send_map(room())
        far(send_far_map, room())
        near.until_status('Waiting for a goal', 'learner_node')
        near.until(is_quiet, 'the end of discovery')
        before = link.carried.value
        near.send('goal_pose', near.goal(ROOM_GOAL))
        near.until_status('density')
        link.loss.value, carried = 1.0, link.carried.value - before
        near.until_status('arrived')
        arrived_at = robot.path[-1]
        near.send('goal_pose', near.goal(ROOM_START), listeners=0)
        near.until(lambda: said[-1] == stops.SILENT_LEARNER, 'the reason')
        stood_at, link.loss.value = robot.path[-1], 0.02
        near.until(lambda: robot.path[-1][0] < 4.7, 'the next drive')
        size = far(_whole_policy_size)
    clearance = World(load_config(**ROBOT), 3, room()).clearance(np.array(robot.path)).min()
    return arrived_at, stood_at, clearance, carried / size
