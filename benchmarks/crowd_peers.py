"""ORCA and MPPI from libraries, in place of the safety filter, with its tracks and its model."""

import cmath
import math

import numpy as np
import torch
from pytorch_mppi import MPPI
from support.people import NEARLY_THERE

from koopman_reach_safe.control.planar import rollout
from koopman_reach_safe.control.planar.giving_way import GivingWay
from koopman_reach_safe.control.planar.steering import PlanarSteering
from koopman_reach_safe.control.steering import Choice
from koopman_reach_safe.sensing.memory import cell_keys
from koopman_reach_safe.sensing.view import BLIND_SPEED
from koopman_reach_safe.simulation.orca import orca_velocities

torch.set_num_threads(1)


class _Peer(PlanarSteering):
    """It has the same delay predictor and limits, and no final check. It need not park."""

    def choose(self, now):
        if math.dist(now.measured[:2], self.config.goal[:2]) < NEARLY_THERE - 0.05:
            return Choice(None, 'arrived', arrived=True)
        simulator = self._filter._simulator
        simulator.begin(now)
        return Choice(simulator.within_reach(np.array([self._inputs_for(now)]))[0].tolist(), 'peer')


class Orca(_Peer):
    """RVO2 steers a point ahead of the axle, as in Snape et al. (2010). What stands is discs."""

    # In s, m and m.
    HORIZON, PADDING, AHEAD = 2.0, 0.1, 0.3

    def _inputs_for(self, now):
        facing, top, movers = cmath.rect(1, now.state[2]), self.config.u_max[0], now.movers
        place = complex(*now.state[:2]) + self.AHEAD * facing
        marks = now.world.seen[abs(now.world.seen - place) < 4]
        marks = marks[np.unique(cell_keys(marks, 0.2), return_index=True)[1]]
        forward, _, turn = now.momentum[0]
        own = facing * complex(forward, self.AHEAD * turn)
        velocities = np.concatenate([[own], movers.velocities, 0 * marks])
        wanted = velocities.copy()
        wanted[0] = cmath.rect(top, cmath.phase(complex(*self.config.goal[:2]) - place))
        reach = now.world.reach + self.AHEAD + self.PADDING
        radii = np.concatenate([[reach], movers.radii, np.full(len(marks), 0.14)])
        discs = np.concatenate([[place], movers.places, marks]), velocities, wanted, radii
        chosen = orca_velocities(*discs, np.full(len(radii), top), self.HORIZON, now.period)[0]
        return (chosen / facing).real, (chosen / facing).imag / self.AHEAD


class Mppi(_Peer):
    """pytorch_mppi at 10 Hz. Movers cost what they cost us, and its model is our compiled one."""

    SAMPLES, STEPS, STEP = 300, 20, 0.15
    # The temperature, the noise as a share of each input, and the cost of a m from the goal.
    TEMPERATURE, NOISE, URGENCY = 0.05, 0.5, 1.0

    def __init__(self, *arguments):
        super().__init__(*arguments)
        torch.manual_seed(0)
        low, high = np.array([-BLIND_SPEED, self.config.u_min[1]]), np.array(self.config.u_max)
        self._mppi = MPPI(
            self._dynamics,
            lambda states, inputs: torch.zeros(len(states), dtype=states.dtype),
            17,
            torch.diag(torch.tensor(self.NOISE * high) ** 2),
            self.SAMPLES,
            self.STEPS,
            terminal_state_cost=self._costs,
            lambda_=self.TEMPERATURE,
            u_min=torch.tensor(low),
            u_max=torch.tensor(high),
            U_init=torch.zeros(self.STEPS, 2, dtype=torch.float64),
        )
        self._giving_way, self._due, self._shift_at = GivingWay(self._chassis), 0.0, 0.0

    def _dynamics(self, states, inputs):
        """A state is the model's motion, and the last inputs."""
        simulator, states = self._filter._simulator, states.numpy()
        most = self.STEP * np.array(self.config.acceleration_limit)
        out = simulator._blank(len(states), [self.STEP])
        out.inputs[:, 0] = inputs.numpy().clip(states[:, 15:] - most, states[:, 15:] + most)
        out.motions[:] = states[:, :15].reshape(-1, 5, 3)
        rollout.roll_to_rest(simulator._robot, simulator._start, 1, 1.0, out)
        return torch.from_numpy(np.hstack([out.motions.reshape(-1, 15), out.inputs[:, 0]]))

    def _costs(self, states, inputs):
        now, poses = self._now, np.ascontiguousarray(states[0, :, :, :3].numpy())
        distances = np.linalg.norm(poses[..., :2] - self.config.goal[:2], axis=2)
        is_on_the_way = np.logical_and.accumulate(distances > NEARLY_THERE / 2, axis=1)
        clearance = now.world.clearance(poses.reshape(-1, 3)).reshape(distances.shape)
        rates = self.URGENCY * distances + 100 * (clearance < self.config.safety_margin)
        steps, ends = np.full(self.STEPS, self.STEP), self.STEP * is_on_the_way.sum(axis=1)
        nearness = self._giving_way.costs(now, poses, steps, ends - 2.0)  # it will not park
        return torch.from_numpy((rates * is_on_the_way) @ steps + nearness)

    def _inputs_for(self, now):
        if now.time >= self._due:
            self._now, self._due = now, now.time + 0.099
            if shifts := now.time >= self._shift_at:
                self._shift_at = max(self._shift_at, now.time - self.STEP) + self.STEP
            state = np.append(self._filter._simulator._start.motion, now.previous)
            self._inputs = self._mppi.command(torch.from_numpy(state), shifts).tolist()
        return self._inputs
