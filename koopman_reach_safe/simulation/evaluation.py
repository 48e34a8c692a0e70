"""Evidence on a policy, from many closed-loop drives."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import betaincinv

from koopman_reach_safe.control.bounds import control_config
from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.files.installed import manual_page
from koopman_reach_safe.model.model import Model
from koopman_reach_safe.parameters.axes import per_axis
from koopman_reach_safe.parameters.config import ClutterConfig, PlantConfig
from koopman_reach_safe.parameters.effects import JUDGED, refuse_ineffective
from koopman_reach_safe.parameters.loading import Settings, overridden
from koopman_reach_safe.policy.findings import concerns, describe_world, unapplied
from koopman_reach_safe.policy.policy import Policy, driving_cost
from koopman_reach_safe.simulation.clutter import with_clutter
from koopman_reach_safe.simulation.drive import (
    COLLIDED,
    LEANED,
    MISSED,
    REACHED,
    Drive,
    Trial,
    describe_lean,
)
from koopman_reach_safe.simulation.fleet import drive_all, sample_starts
from koopman_reach_safe.simulation.plant import Builder, PlantSpec, scenario_plant
from koopman_reach_safe.simulation.rules import SKIPPED, SPEEDING, WRONG_WAY
from koopman_reach_safe.world.elevation_file import terrain_of
from koopman_reach_safe.world.map_file import load_maps, load_speed_mask
from koopman_reach_safe.world.terrain import Terrain
from koopman_reach_safe.world.world import World

NO_PROOF = (
    'This is evidence and no proof: it covers these starts, this map and this simulated plant. '
    'A real robot can differ in ways that its log did not show.'
)
_MOST_TRACES = 300
_CONFIDENCE = 0.95
# A share of the runs.
_MANY_STOPS = 0.02


def upper_bound(events: int, runs: int) -> float:
    """Return the one-sided Clopper-Pearson bound on the rate of an event, at 95%."""
    return 1.0 if events == runs else float(betaincinv(events + 1, runs - events, _CONFIDENCE))


def _shortfalls(stops: Counter[str], runs: int) -> Iterator[str]:
    if stops[MISSED]:
        yield (
            f'{stops[MISSED]:,} of {runs:,} runs said arrived outside the tolerances. Widen '
            "'goal_tolerance' and 'heading_tolerance', or use a better localisation."
        )
    if stops.total() - stops[MISSED] > _MANY_STOPS * runs:
        yield (
            f'Many runs stopped short: {stops.total() / runs:.0%}. '
            f'{manual_page("troubleshooting")} has the remedy for each reason.'
        )


def _unseen(config: ClutterConfig) -> Iterator[str]:
    if config.sim_lidar or config.has_people:
        yield (
            "These drives have no sensor, so they leave out 'sim_lidar' and the obstacles that "
            "only it would show. 'demo' drives among them."
        )
    elif config.has_surroundings:
        yield (
            "The map lacks 'sim_balls' and 'sim_boxes', and the robot has no sensor to see them. "
            "Solve with them as 'unsafe_balls' and 'unsafe_boxes'."
        )


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The drives of a policy, the world that judged them, their plant, and what they left out."""

    policy: Policy
    world: World
    plant: str
    drives: list[Drive]
    caveats: Sequence[str] = ()

    @property
    def _lean(self) -> list[float]:
        return list(np.max([drive.lean for drive in self.drives], axis=0).tolist())

    def figures(self) -> dict[str, Any]:
        """Return the counts and the costs, as `evaluate --json` prints them."""
        policy, runs = self.policy, len(self.drives)
        outcomes = Counter(drive.outcome for drive in self.drives)
        reached, collided = outcomes.pop(REACHED, 0), outcomes.pop(COLLIDED, 0)
        leaned = outcomes.pop(LEANED, 0)
        broken = {
            rule: outcomes.pop(rule) for rule in (SKIPPED, WRONG_WAY, SPEEDING) if rule in outcomes
        }
        arrivals = [drive for drive in self.drives if drive.outcome == REACHED]
        costs: dict[str, float | None] = {'mean_cost': None, 'predicted_cost': None}
        if arrivals:
            nodes = policy.grid.nearest(np.array([drive.start for drive in arrivals]))
            tables = policy.cost_to_go[nodes], policy.arrival[nodes]
            costs['mean_cost'] = float(np.mean([drive.cost for drive in arrivals]))
            costs['predicted_cost'] = float(driving_cost(*tables, policy.config.penalty).mean())
        warnings = [*_shortfalls(outcomes, runs), *self.caveats, *concerns(policy)]
        clearance = min(drive.least_clearance for drive in self.drives)
        roll, pitch = self._lean
        short_of_unsafe = 'doubtful' if outcomes or warnings else 'clear'
        return {
            'runs': runs,
            'reached': reached,
            'collided': collided,
            'leaned': leaned,
            'broken_rules': broken,
            'stopped': outcomes.total(),
            'stop_reasons': dict(outcomes),
            'arrival_rate_at_least': 1 - upper_bound(runs - reached, runs),
            'collision_rate_at_most': upper_bound(collided, runs),
            'stop_rate_at_most': upper_bound(outcomes.total(), runs),
            'least_clearance': clearance if math.isfinite(clearance) else None,
            **({'worst_roll': roll, 'worst_pitch': pitch} if self.world.ground else {}),
            **costs,
            'coverage': policy.summary['coverage'],
            'warnings': warnings,
            'verdict': 'unsafe' if collided or leaned or broken else short_of_unsafe,
        }

    def verdict(self) -> list[str]:
        """Return the findings in words, the most important first."""
        found = self.figures()
        runs, unit = found['runs'], self.policy.model.kind.length_unit
        if found['collided']:
            headline = f'Unsafe: {found["collided"]:,} of {runs:,} runs collided.'
        elif found['leaned']:
            headline = (
                f'Unsafe: {found["leaned"]:,} of {runs:,} runs leaned past a limit by over 3°.'
            )
        elif found['broken_rules']:
            counts = (
                f'{count:,} of {runs:,} runs {rule}'
                for rule, count in found['broken_rules'].items()
            )
            headline = f'Unsafe: {", and ".join(counts)}.'
        else:
            headline = f'No collision in {runs:,} runs, and {found["reached"]:,} arrived.'
        lines = [
            ' '.join([headline, *(text.partition('. ')[0] + '.' for text in found['warnings'])]),
            f'Arrived: {found["reached"]:,}. Collided: {found["collided"]:,}. '
            f'Stopped short: {found["stopped"]:,}.',
            *(f'{count:,} ended with "{why}".' for why, count in found['stop_reasons'].items()),
            f'With 95% confidence each, at least {found["arrival_rate_at_least"]:.1%} of such runs '
            f'arrive, at most {found["collision_rate_at_most"]:.1%} collide, and at most '
            f'{found["stop_rate_at_most"]:.1%} stop short.',
        ]
        if left := self.policy.route.left:
            lines.append(f'A run has arrived only if it passed all {left:,} waypoints, in order.')
        if found['least_clearance'] is not None:
            lines.append(f'Least clearance: {found["least_clearance"]:.3f}{unit}.')
        lines += describe_lean(self.world, self._lean)
        if found['reached']:
            lines.append(
                f'Mean cost to the target: {found["mean_cost"]:.1f}. '
                f'The LP predicts {found["predicted_cost"]:.1f} from the same starts'
                + (', with the price of the terrain.' if self.policy.world.ground else '.')
            )
        coverage = f'{self.policy.summary["coverage"]:.1%} of all starts can reach the goal'
        return [
            *lines,
            f'{coverage}, and only those are tried.',
            *(f'Warning: {text}' for text in found['warnings']),
            f'Contact is judged for {describe_world(self.world)}.',
            f'Plant: {self.plant}.',
            NO_PROOF,
        ]


def _perturbed(model: Model, config: PlantConfig, generator: np.random.Generator) -> PlantSpec:
    evidence, count = model.evidence, model.input_count
    strays = (1 + evidence.gain_error * generator.uniform(-1, 1, count)).tolist()
    gains = per_axis(config.sim_gains or (1.0,) * count, count, 'sim_gains', 'input')
    return PlantSpec(
        Builder(lambda start, seed: model.body(start, np.random.default_rng(seed))),
        tuple(gain * stray for gain, stray in zip(gains, strays, strict=True)),
        max(model.dead_time + evidence.delay_error * generator.uniform(-1, 1), 0.0)
        + config.sim_delay,
        config.sim_lag,
        max(evidence.state_noise, config.sim_noise),
    )


def _plants(
    model: Model,
    config: PlantConfig,
    runs: int,
    generator: np.random.Generator,
    terrain: Terrain | None,
) -> tuple[list[PlantSpec], str]:
    if not config.sim_dynamics:
        evidence = model.evidence
        words = (
            f'the learned model, with gains off by up to {evidence.gain_error:.0%}, the delay '
            f'by up to {evidence.delay_error:.2f} s, and noise of {evidence.state_noise:.2g}'
        )
        words += model.stand_in() and f', and {model.stand_in()}'
        if config.sim_gains or config.sim_delay or config.sim_lag or config.sim_noise:
            words += ', and the sim_ parameters on top'
        return [_perturbed(model, config, generator) for _ in range(runs)], words
    spec = scenario_plant(config, terrain)
    if (len(config.sim_start), len(spec.gains)) != (model.state_count, model.input_count):
        raise ReachSafeError(
            f'The policy has {model.state_count} states and {model.input_count} inputs, which '
            f"'{config.sim_dynamics}' has not. Name the scenario that it was solved for."
        )
    return [spec] * runs, f"the scenario's true dynamics, {config.sim_dynamics}"


def evaluate(policy: Policy, settings: Settings) -> Evaluation:
    """Drive a policy. The settings may describe a plant, and a world, other than its own."""
    fixed = policy.fixed | {'elevation': settings.get('elevation') or policy.config.elevation}
    refuse_ineffective(settings, fixed)
    config, model = overridden(policy.config, settings), policy.model
    config = replace(config, system=model.system, elevation=fixed['elevation'])
    in_force = replace(control_config(policy, settings), start_boxes=config.start_boxes)
    policy = replace(policy, config=in_force)
    others = {name: value for name, value in settings.items() if name not in JUDGED}
    caveats = [*_unseen(config), *unapplied(others, policy.config)]
    generator = np.random.default_rng(config.sim_seed)
    terrain = terrain_of(config) if settings.get('elevation') else policy.world.terrain
    plants, words = _plants(model, config, config.runs, generator, terrain)
    occupancy, keepout = load_maps(config)
    layers = occupancy or policy.world.map, keepout or policy.world.keepout
    world = World(
        # With no lidar, nothing keeps the robot from what the map lacks.
        config if config.sim_lidar else with_clutter(config, config),
        model.state_count,
        *layers,
        policy.world,
        policy.world.marks,
        terrain,
        load_speed_mask(config, config.map_frame) or policy.world.speed_mask,
    )
    starts = sample_starts(policy, config.runs, generator, config.safety_margin, world)
    trials = [
        Trial(start, plant, config.sim_seed + number, traced=number < _MOST_TRACES)
        for number, (start, plant) in enumerate(zip(starts.tolist(), plants, strict=True))
    ]
    return Evaluation(policy, world, words, drive_all(policy, trials, world), caveats)
