"""The full-field model of any control-affine system, with its delay and its coverage."""

import math
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.errors.limits import MAX_DIMENSIONS, MAX_GRAM_ENTRIES, MAX_INPUTS
from koopman_reach_safe.learning.field.transitions import Transitions
from koopman_reach_safe.learning.signals import LONGEST_DELAY, Commands, Track, clean_track
from koopman_reach_safe.logs.log import Log
from koopman_reach_safe.model.evidence import GAIN_ERRORS, Evidence
from koopman_reach_safe.model.field import FieldModel
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.parameters.axes import per_axis, state_corners
from koopman_reach_safe.parameters.config import FitConfig

# The RBFs are as many as leaves this many samples for each weight, which averages out noise.
_SAMPLES_PER_UNKNOWN = 20
# In samples: the weight that a node's RBF must have gathered to count as having data.
_COVERED = 0.25
# In steps: the length of a check, which fits into a recording's run, and of a block held out.
_STEPS_AHEAD, _BLOCK = 10, 50
_HOW_TO_RECORD = 'Record all over the state space, and vary each input on its own.'


def _basis(config: FitConfig, log: Log) -> Grid:
    """Lay out the RBFs, and refuse too many before any is built."""
    count, width = log.states.shape[1], 1 + log.commands.shape[1]
    if count > MAX_DIMENSIONS or width > MAX_INPUTS + 1:
        raise ReachSafeError(
            f'The system has {count} states and {width - 1} inputs, and the limits are '
            f'{MAX_DIMENSIONS} and {MAX_INPUTS}. Model fewer of them.'
        )
    finite = log.states[np.isfinite(log.states).all(axis=1)]
    if not len(finite) or not np.ptp(finite, axis=0).all():
        raise ReachSafeError(f'A state never moved, or is never finite. {_HOW_TO_RECORD}')
    low, high = finite.min(axis=0), finite.max(axis=0)
    if config.state_min or config.state_max or config.periodic_axes:
        low, high = map(np.array, state_corners(config, count))
    affordable = math.floor((MAX_GRAM_ENTRIES / (5**count * width**2)) ** (1 / count))
    filled = math.floor((len(finite) / (_SAMPLES_PER_UNKNOWN * width)) ** (1 / count))
    shape = config.basis_nodes or (max(5, min(filled, affordable, 60)),) * count
    per_axis(shape, count, 'basis_nodes', 'state')
    if math.prod(shape) > affordable**count:
        raise ReachSafeError(
            f"'basis_nodes' asks for {math.prod(shape):,} RBFs, and the limit here is "
            f'{affordable**count:,}. Set it to {[affordable] * count} or fewer.'
        )
    if any(axis >= count or shape[axis] < 5 for axis in config.periodic_axes):
        raise ReachSafeError(
            f"'periodic_axes' must name states from 0 to {count - 1}, each with 5 or more "
            "'basis_nodes'. Correct them."
        )
    return Grid.spanning(low.tolist(), high.tolist(), shape, config.periodic_axes)


def _transitions(track: Track, first: Ints, acting: Commands) -> Transitions:
    starts, ends = track.times[first], track.times[first + 1]
    inputs = acting.mean(starts, ends)
    return Transitions(track.states[first], track.states[first + 1], inputs, ends - starts)


def _find_delay(track: Track, first: Ints, sent: Commands, grid: Grid) -> float:
    """Try delays on a polynomial stand-in for the model, which is cheap to fit many times."""
    first = first[:: math.ceil(len(first) / 4000)]
    data = _transitions(track, first, sent)
    middle = 0.5 * (np.array(grid.lower) + grid.upper)
    x = grid.difference(0.5 * (data.before + data.after), middle) / (middle - grid.lower)
    linear = np.column_stack([np.ones(len(x)), x])
    cubes = combinations_with_replacement(linear.T, 3)
    drift = np.linalg.qr(np.column_stack([a * b * c for a, b, c in cubes]))[0]
    rest = data.velocities - drift @ (drift.T @ data.velocities)
    rest /= rest.std(axis=0) + 1e-6 * data.velocities.std(axis=0) + 1e-12

    def error(delay: float) -> float:
        inputs = sent.mean(track.times[first] - delay, track.times[first + 1] - delay)
        terms = (inputs[:, :, None] * linear[:, None]).reshape(len(x), -1)
        terms -= drift @ (drift.T @ terms)
        return float(np.mean((rest - terms @ np.linalg.lstsq(terms, rest, rcond=None)[0]) ** 2))

    coarse = min(np.arange(0, LONGEST_DELAY, 0.02).tolist(), key=error)
    return float(min(np.maximum(coarse + np.arange(-10, 11) * 0.002, 0).tolist(), key=error))


def _fit_fields(grid: Grid, data: Transitions, estimator: str) -> tuple[Floats, Bools]:
    # Here, so that a planar fit and a refusal do not wait for Numba to load.
    from koopman_reach_safe.learning.field.banded import fit_banded
    from koopman_reach_safe.learning.field.coordinates import fit_coordinates

    if estimator == 'banded':
        # K has no entries beyond a node's neighbours, so it cannot hold a longer step.
        data = data.subset(np.abs((data.after - data.before) / grid.spacing).max(axis=1) < 1)
        fields = fit_banded(grid, data).first_moments()
    else:
        fields = fit_coordinates(grid, data)
    weight = np.zeros(grid.size)
    for batch in np.array_split(data.before, len(data.before) // 20_000 + 1):
        numbers, values = grid.lift(batch)
        shares = values / values.sum(axis=1, keepdims=True)
        weight += np.bincount(numbers.ravel(), shares.ravel(), grid.size)
    return fields, weight >= _COVERED


def _check_ahead(
    model: FieldModel, track: Track, unseen: Ints, acting: Commands
) -> tuple[float, str]:
    """Predict some steps ahead from held-out states. Return the relative error, and a note."""
    runs = unseen[: 1 - _STEPS_AHEAD]
    runs = runs[unseen[_STEPS_AHEAD - 1 :] - runs == _STEPS_AHEAD - 1]
    if not len(runs):
        return 0.2, 'The log has no stretch long enough to hold out, so the model is unchecked.'
    runs = runs[:: math.ceil(len(runs) / 2000)]
    states = track.states[runs]
    for step in range(_STEPS_AHEAD):
        data = _transitions(track, runs + step, acting)
        half = states + 0.5 * data.durations[:, None] * model.velocity(states, data.inputs)
        states = states + data.durations[:, None] * model.velocity(half, data.inputs)
    ends = track.states[runs + _STEPS_AHEAD]
    error, motion = (np.linalg.norm(ends - x, axis=1).mean() for x in (states, track.states[runs]))
    horizon = np.median(track.times[runs + _STEPS_AHEAD] - track.times[runs])
    return float(error / motion), (
        f'Mean state error after {horizon:.2g} s on held-out stretches: {error:.3g}, '
        f'against {motion:.3g} if the state is assumed to stay.'
    )


def fit_field(log: Log, config: FitConfig) -> FieldModel:
    """Fit f and g at every node of an RBF grid."""
    grid, delay = _basis(config, log), config.known_delay
    periods = {axis: grid.upper[axis] - grid.lower[axis] for axis in config.periodic_axes}
    track, sent = clean_track(log, periods), Commands(log.command_times, log.commands)
    usable = (np.diff(track.breaks) == 0) & grid.contains(track.states[:-1])
    usable &= sent.known(track.times[:-1] - (delay or 0.0), track.times[1:])
    first = np.flatnonzero(usable)
    if len(first) < 100:
        raise ReachSafeError(
            f"Only {len(first)} steps of the log have a known command and lie between 'state_min' "
            f"and 'state_max', and a fit needs 100 or more. {_HOW_TO_RECORD}"
        )
    inputs = _transitions(track, first, sent).inputs
    spread = inputs.std(axis=0)
    if spread.min() < 1e-9 or np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(inputs.T)))[0] < 1e-3:
        raise ReachSafeError(
            'The log cannot identify the system: an input never changed, or only together with '
            f'another. {_HOW_TO_RECORD}'
        )
    delay = _find_delay(track, first, sent, grid) if delay is None else delay
    acting = Commands(sent.times + delay, sent.values)
    data, unseen = _transitions(track, first, acting), np.arange(len(first)) // _BLOCK % 5 == 1

    low, high = sent.supported_range()
    trained = _fit_fields(grid, data.subset(~unseen), config.estimator)
    trial = FieldModel(delay, low, high, Evidence(), grid, *trained)
    relative_error, verdict = _check_ahead(trial, track, first[unseen], acting)
    fields, covered = _fit_fields(grid, data, config.estimator)
    notes = (
        f'Delay: {delay:.3f} s.',
        f'Fitted {" × ".join(map(str, grid.shape))} RBFs to {len(first):,} steps with the '
        f"'{config.estimator}' estimator.",
        f'Coverage: {covered.mean():.1%} of the RBFs have data. A policy keeps out of the rest.',
        f'The log supports inputs from {low.round(3).tolist()} to {high.round(3).tolist()}.',
        verdict,
    )
    excerpt = data.subset(np.flatnonzero(unseen)[:300])
    evidence = Evidence(
        float(np.clip(relative_error, *GAIN_ERRORS)),
        0.0,
        float(track.noise.min()),
        (*log.notes, *track.notes, *notes),
        tuple(f'{label} per s' for label in trial.kind.state_labels(config, grid.ndim)),
        excerpt.durations.cumsum(),
        excerpt.velocities,
        trial.velocity(0.5 * (excerpt.before + excerpt.after), excerpt.inputs),
    )
    return replace(trial, evidence=evidence, fields=fields, covered=covered)
