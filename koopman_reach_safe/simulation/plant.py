"""True dynamics, and a plant that follows commands late, sluggishly and not quite as told."""

from __future__ import annotations

import math
import random
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.geometry.pose import follow_arc
from koopman_reach_safe.kinds import KINDS, check_layouts
from koopman_reach_safe.model.body import Body
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.axes import per_axis
from koopman_reach_safe.parameters.config import PlantConfig
from koopman_reach_safe.simulation.vehicles import CARS, SKID_STEERS, Ackermann, SkidSteer
from koopman_reach_safe.world.terrain import Terrain

if TYPE_CHECKING:
    from koopman_reach_safe.world.ground import Ground

# From a state, an input in effect and a short time, to the next state.
Dynamics = Callable[[Vector, Vector, float], Vector]

# In s. Short beside the time constants of every scenario.
_LONGEST_STEP = 0.05
_VEHICLES: dict[str, SkidSteer | Ackermann] = {**SKID_STEERS, **CARS}


def runge_kutta(rates: Callable[[Vector, Vector], Vector]) -> Dynamics:
    """Integrate ẋ = rates(x, u) with the classic fourth-order method."""

    def advance(x: Vector, u: Vector, step: float) -> Vector:
        slopes = [rates(x, u)]
        for part in (step / 2, step / 2, step):
            slopes.append(rates([a + part * b for a, b in zip(x, slopes[-1], strict=True)], u))
        return [
            start + step * (a + 2 * b + 2 * c + d) / 6
            for start, a, b, c, d in zip(x, *slopes, strict=True)
        ]

    return advance


_TRUE_DYNAMICS: dict[str, Dynamics] = {
    'unicycle': lambda x, u, step: follow_arc(x, (u[0], 0.0, u[1]), step),
    'holonomic': follow_arc,
    'integrator': lambda x, u, step: [a + step * b for a, b in zip(x, u, strict=True)],
    'double_integrator': runge_kutta(lambda x, u: [*x[len(u) :], *u]),
    'van_der_pol': runge_kutta(lambda x, u: [x[1], -x[0] + x[1] * (1 - x[0] * x[0]) + u[0]]),
}


class _Stateless(Body):
    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics

    def advance(self, state: Vector, command: Vector, duration: float) -> Vector:
        return self._dynamics(state, command, duration)


@dataclass(frozen=True)
class Builder:
    """Makes a new body for each run, from its start and its seed."""

    build: Callable[[Vector, int], Body]


@dataclass(frozen=True)
class PlantSpec:
    """A plant, apart from its state.

    Attributes:
        dynamics: How it moves under the inputs in effect, or what builds it if it has momentum.
        gains: Factor on each input.
        delay: Seconds before a command starts to act.
        lag: Time constant with which the inputs then follow it, in s.
        noise: Standard deviation of each measured state.
    """

    dynamics: Dynamics | Builder
    gains: tuple[float, ...]
    delay: float = 0.0
    lag: float = 0.0
    noise: float = 0.0


def physical(robot: SkidSteer | Ackermann, terrain: Terrain | None = None) -> Builder:
    """Return a robot in MuJoCo, or say how to install that."""
    try:
        from koopman_reach_safe.simulation.height_field import HeightField
        from koopman_reach_safe.simulation.physics import CarBody, SkidSteerBody
    except ImportError as error:
        raise ReachSafeError(
            f'This robot is simulated in MuJoCo, which does not load ({error}). Install the extra '
            "'physics', as in: pip install 'mujoco>=3.2'."
        ) from None
    field = HeightField(terrain, robot.wheel_radius) if terrain else None
    if isinstance(robot, Ackermann):
        return Builder(lambda start, seed: CarBody(robot, start, field))
    return Builder(lambda start, seed: SkidSteerBody(robot, start, field))


def scenario_plant(config: PlantConfig, terrain: Terrain | None = None) -> PlantSpec:
    """Return the plant that the `sim_` parameters describe."""
    if not config.sim_dynamics:
        raise ReachSafeError(
            "There is nothing to simulate: set 'sim_dynamics', or name a scenario."
        )
    states = len(config.state_fields)
    states, inputs = {
        'unicycle': (3, 2),
        'holonomic': (3, 3),
        **dict.fromkeys(_VEHICLES, (3, 2)),
        'integrator': (states, states),
        'double_integrator': (states, states // 2),
        'van_der_pol': (2, 1),
    }[config.sim_dynamics]
    KINDS[config.system].check_simulated(config.sim_dynamics)
    check_layouts(config, states or 1, inputs or 1)
    per_axis(config.sim_start, states, 'sim_start', 'state')
    gains = per_axis(config.sim_gains or (1.0,) * inputs, inputs, 'sim_gains', 'input')
    dynamics = _TRUE_DYNAMICS.get(config.sim_dynamics) or physical(
        _VEHICLES[config.sim_dynamics], terrain
    )
    return PlantSpec(dynamics, gains, config.sim_delay, config.sim_lag, config.sim_noise)


class Plant:
    """A running plant. Like many bases, it holds its last command for ever.

    Attributes:
        time: Seconds since its start.
        state: Its true state.
        body: What moves.
    """

    def __init__(
        self, spec: PlantSpec, start: Vector, seed: int = 0, ground: Ground | None = None
    ) -> None:
        self._spec, self._random = spec, random.Random(seed)  # noqa: S311 (noise, not secrets)
        self.time, self.state = 0.0, start
        moves = spec.dynamics
        self.body = moves.build(start, seed) if isinstance(moves, Builder) else _Stateless(moves)
        self._ground = None if self.body.feels_the_ground else ground
        self._lean()
        self._pending: deque[tuple[float, Vector]] = deque()
        self._asked: Vector = (0.0,) * len(spec.gains)
        self._inputs: Vector = self._asked

    def _lean(self) -> None:
        if self._ground:
            self.body.attitude = self._ground.attitude(self.state)

    def send(self, command: Vector) -> None:
        """Take a command now."""
        scaled = [gain * value for gain, value in zip(self._spec.gains, command, strict=True)]
        self._pending.append((self.time + self._spec.delay, scaled))

    def measure(self) -> Vector:
        """Return the state with noise."""
        noise, gauss = self._spec.noise, self._random.gauss
        sensed = self.body.measure(self.state)
        return [gauss(value, noise) for value in sensed] if noise else sensed

    def run(self, duration: float) -> None:
        """Let time pass."""
        end, lag = self.time + duration, self._spec.lag
        while self.time < end - 1e-9:
            while self._pending and self._pending[0][0] <= self.time + 1e-9:
                self._asked = self._pending.popleft()[1]
            until = min(end, self._pending[0][0]) if self._pending else end
            step, mean = min(until - self.time, _LONGEST_STEP), self._asked
            if lag:
                left = math.exp(-step / lag)
                pairs = list(zip(self._asked, self._inputs, strict=True))
                mean = [to + (now - to) * (1 - left) * lag / step for to, now in pairs]
                self._inputs = [to + (now - to) * left for to, now in pairs]
            self.state = self.body.advance(self.state, mean, step)
            self.time += step
            self._lean()
