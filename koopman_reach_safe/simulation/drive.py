"""One closed-loop drive of the real controller against a plant."""

import math
import random
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from koopman_reach_safe.control.pilot import Pilot
from koopman_reach_safe.errors.stops import is_stop
from koopman_reach_safe.geometry.pose import gap
from koopman_reach_safe.numerics.arrays import Bools, Floats, Vector
from koopman_reach_safe.parameters.config import GoalConfig
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.simulation.plant import Plant, PlantSpec
from koopman_reach_safe.simulation.rules import SKIPPED, broken_rule, passes
from koopman_reach_safe.world.world import World

REACHED, COLLIDED, TIMED_OUT = 'reached', 'collided', 'timed out'
MISSED = 'arrived, but at rest outside the tolerances'
DETOUR, LEANED = 'detour', 'leaned past a limit'
# In rad: 3°. A robot rocks by more than any map can tell, and its limits must leave room for that.
ROCKING = math.radians(3)
# In s. A stop that lasts longer has ended the drive.
_LASTING_STOP = 3.0
# In m and rad a second. Slower is at rest, which a robot has this many seconds to come to.
_AT_REST, _LONGEST_COASTING = 0.003, 10.0
# In s. Progress is enforced, so only a controller that is broken could drive for longer.
_LONGEST_DRIVE = 3600.0
# In s. Just past the default `state_timeout`, so that some dropouts stop the robot.
_LONGEST_DROPOUT = 0.7


@dataclass(frozen=True)
class Trial:
    """Where a drive starts and what it is up against.

    Attributes:
        start: The first state.
        plant: The system that is driven.
        seed: Of the noise and the dropouts.
        dropouts: How often the odometry drops out, for up to 0.7 s, per second.
        traced: Whether to keep every state and input.
    """

    start: Vector
    plant: PlantSpec
    seed: int = 0
    dropouts: float = 0.0
    traced: bool = False


@dataclass(frozen=True, eq=False)
class Drive:
    """How a drive went.

    Attributes:
        start: The first state.
        outcome: 'reached', 'collided', 'timed out', `MISSED`, `LEANED`, a rule that it broke, or
            why a stop lasted.
        duration: In s, up to rest.
        parking: The seconds of that from the target's edge on.
        steps: How many steps had each mode and each warning, and how many were on a `DETOUR`.
        cost: The LP's running cost, summed up to the target's edge.
        least_clearance: Of the true state.
        end: The last true state.
        lean: The greatest true roll and pitch, in rad.
        trace: Rows of time, true state and input, if the trial was traced or leaned too far.
        attitudes: The roll and the pitch at each of those, (k, 2).
    """

    start: Vector
    outcome: str
    duration: float
    parking: float
    steps: Counter[str]
    cost: float
    least_clearance: float
    end: Vector
    lean: Vector
    trace: Floats = field(repr=False)
    attitudes: Floats = field(repr=False)


def _in_target(policy: Policy, states: Floats) -> Bools:
    """Tell which states are within `goal_radius`, once every waypoint is passed."""
    inside, rows = (
        policy.distance_to_goal(states) <= policy.config.goal_radius,
        passes(policy, states[:, :2]),
    )
    inside[: max(rows, default=0) if len(rows) == policy.route.left else len(states)] = False
    return inside


def _cost_to_target(policy: Policy, world: World, trace: Floats) -> float:
    config, count = policy.config, policy.model.state_count
    states, inputs = trace[:, 1 : 1 + count], trace[:, 1 + count :]
    outside = ~np.logical_or.accumulate(_in_target(policy, states))
    rates = world.running_cost(config, states[outside], world.level.clearance(states[outside]), 0.0)
    return (
        float(rates.sum() + (np.abs(inputs[outside]) @ config.input_cost).sum())
        / config.control_rate
    )


def _is_parked(config: GoalConfig, pose: Vector) -> bool:
    distance, turn = gap(pose, config.goal)
    return distance <= config.goal_tolerance and turn <= config.heading_tolerance


def _coast(plant: Plant, nothing: Vector, period: float) -> list[Vector]:
    """Return the rows of a robot that is told to stand, up to where it does."""
    rows: list[Vector] = []
    plant.send(nothing)
    for _ in range(math.ceil(_LONGEST_COASTING / period)):
        before = plant.state
        plant.run(period)
        if math.dist(before, plant.state) < _AT_REST * period:
            break
        rows.append((plant.time, *plant.state, *nothing, *plant.body.attitude))
    return rows


def _run(policy: Policy, trial: Trial, world: World, steps: Counter[str]) -> tuple[Floats, str]:
    """Return rows of time, true state, input and attitude, and why the drive ended."""
    pilot, plant = Pilot(policy, {}), Plant(trial.plant, trial.start, trial.seed, world.ground)
    chance = random.Random(-trial.seed - 1)  # noqa: S311 (dropouts, not secrets)
    period, kind = 1 / policy.config.control_rate, policy.model.kind
    rows: list[Vector] = []
    measured, measured_at, silent_until, moving_at = trial.start, 0.0, 0.0, 0.0
    attitude = plant.body.attitude
    for count in range(math.ceil(_LONGEST_DRIVE / period)):
        time = count * period
        if time >= silent_until:
            measured, measured_at, attitude = plant.measure(), time, plant.body.attitude
            if trial.dropouts and chance.random() < trial.dropouts * period:
                silent_until = time + chance.uniform(0, _LONGEST_DROPOUT)
        command = pilot.step(time, measured, measured_at, attitude)
        u = command.u.tolist()
        rows.append((time, *plant.state, *u, *plant.body.attitude))
        if plant.body.is_grounded:
            return np.array(rows), COLLIDED
        moving_at = moving_at if is_stop(command.mode) else time
        steps.update(filter(None, (command.mode, command.warning, DETOUR * pilot.is_recovering)))
        if command.arrived and kind.parks:
            rows += _coast(plant, u, period)
            return np.array(rows), REACHED if _is_parked(policy.config, plant.state) else MISSED
        if command.arrived or time - moving_at > _LASTING_STOP:
            return np.array(rows), REACHED if command.arrived else command.mode
        plant.send(u)
        plant.run(period)
    return np.array(rows), TIMED_OUT


def has_leaned(world: World, lean: Vector) -> bool:
    """Tell whether a greatest roll and pitch pass the terrain's limits by more than `ROCKING`."""
    return bool(world.ground and (np.subtract(lean, ROCKING) > world.ground.limits[:2]).any())


def describe_lean(world: World, lean: Vector) -> list[str]:
    """Put a greatest roll and pitch beside their limits, if there is terrain."""
    if not world.ground:
        return []
    angles = np.degrees([lean, world.ground.limits[:2]]).T.ravel()
    return [
        'Worst roll: {:.1f}°, of {:.1f}° allowed. Worst pitch: {:.1f}°, of {:.1f}°.'.format(*angles)
    ]


def drive(policy: Policy, trial: Trial, world: World | None = None) -> Drive:
    """Drive until rest at the goal, a lasting stop, or contact in `world` or else the policy's."""
    world, count = world or policy.world, policy.model.state_count
    modes: Counter[str] = Counter()
    trace, outcome = _run(policy, trial, world, modes)
    trace, attitudes = np.hsplit(trace[np.isfinite(trace).all(axis=1)], [-2])
    lean = np.abs(attitudes).max(axis=0)
    if outcome != COLLIDED and has_leaned(world, lean.tolist()):
        outcome = LEANED
    states = trace[:, 1 : 1 + count]
    # Between two steps too, so that no corner is cut unseen.
    steps = np.diff(states, axis=0, prepend=states[:1])
    clearance = np.min(
        [world.level.clearance(states - back * steps) for back in (0, 1 / 3, 2 / 3)], axis=0
    )
    if (clearance <= 0).any():
        outcome, trace = COLLIDED, trace[: np.argmax(clearance <= 0) + 1]
    if outcome == REACHED and len(passes(policy, states[:, :2])) < policy.route.left:
        outcome = SKIPPED
    if outcome not in (COLLIDED, LEANED):
        outcome = broken_rule(policy, world, trace[:, 0], states) or outcome
    inside = _in_target(policy, states[: len(trace)])
    return Drive(
        trial.start,
        outcome,
        float(trace[-1, 0]),
        float(trace[-1, 0] - trace[inside.argmax(), 0]) if inside.any() else 0.0,
        modes,
        _cost_to_target(policy, world, trace),
        float(clearance[: len(trace)].min()),
        states[len(trace) - 1].tolist(),
        lean.tolist(),
        *(
            rows[: len(trace) * (trial.traced or outcome == LEANED)].copy()
            for rows in (trace, attitudes)
        ),
    )
