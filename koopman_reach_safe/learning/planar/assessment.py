"""A ground robot's fit in plain words, and how far it can be trusted."""

import math
from collections.abc import Iterator

import numpy as np

from koopman_reach_safe.learning.planar.errors import SCORED_AFTER, Score
from koopman_reach_safe.learning.planar.inertia import LONGEST_LAG, LONGEST_RAMP
from koopman_reach_safe.learning.planar.regression import BLOCK
from koopman_reach_safe.learning.planar.windows import Windows
from koopman_reach_safe.learning.signals import LONGEST_DELAY
from koopman_reach_safe.model.evidence import GAIN_ERRORS
from koopman_reach_safe.model.planar.axes import AXES, UNITS, direct_axes, input_names
from koopman_reach_safe.model.planar.car import Car
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Floats

# A block with less than this share of the usual motion says little about a gain.
_ACTIVE = 0.2
# A search that ends above this share of its limit has been stopped by it.
_AT_THE_LIMIT = 0.97
# Shares of the way driven. A model that errs by more is poor, or little better than none.
_POOR, _USELESS = 0.15, 0.45
# The mean length of an error that has a standard deviation of 1 along both axes.
_MEAN_LENGTH = math.sqrt(math.pi / 2)
# In m. A robot that turns about a point nearer to its pose turns on the spot.
_NOTABLE_PIVOT = 0.01
# An input of this share of the greatest is small, and a gain that differs by this share is notable.
_SMALL, _NOTABLE = 0.15, 0.2


def gain_error(windows: Windows, predicted: Floats) -> float:
    """Return the share by which the gains stray, in nine blocks of the log out of ten."""
    block = np.unique(windows.starts // BLOCK, return_inverse=True)[1]
    strays = []
    for axis in (0, 2):
        energy = np.bincount(block, predicted[:, axis] ** 2)
        overlap = np.bincount(block, predicted[:, axis] * windows.velocities[:, axis])
        active = energy > _ACTIVE * energy.mean()
        strays.append(np.percentile(np.abs(overlap[active] / energy[active] - 1), 90))
    return float(np.clip(max(strays), *GAIN_ERRORS))


def _named_inputs(model: PlanarModel) -> list[tuple[str, str]]:
    """Return the symbol and the unit of each command."""
    if model.car and model.car.takes_angle:
        return [('v', 'm/s'), ('δ', 'rad')]
    count = model.input_count
    return list(zip(input_names(count), (UNITS[axis] for axis in direct_axes(count)), strict=True))


def _car(model: PlanarModel, car: Car) -> Iterator[str]:
    meaning = 'a steering angle' if car.takes_angle else 'a turn rate'
    yield (
        f'It is a car: it cannot turn at rest, and its least turning radius is '
        f'{model.least_radius:.2f} m. Its second command is {meaning}.'
    )
    if sweep := float(model.times.ramps[:, 1].sum() * model.reach[1]):
        yield f'Its steering rate takes it from lock to lock in {sweep:.2f} s.'
    else:
        yield 'Its steering rate shows no limit, beyond the lag.'
    both = model.u_min[0] < 0 < model.u_max[0]
    yield 'It may reverse.' if both else 'The log shows one gear only, so it will use no other.'
    if abs(ahead := model.pivot[0]) > _NOTABLE_PIVOT:
        side = 'behind' if ahead > 0 else 'ahead of'
        yield f'Its pose is {abs(ahead):.2f} m {side} the axle that does not steer.'
    if model.message:
        yield f"The controller will send {model.message}, on 'command_topic'."
    lifted = f' It is refined by {model.slip.grid.size} RBFs.' if model.slip else ''
    yield f'Gain: v {model.gains[0, 0]:.3f}.{lifted}'


def _timing(model: PlanarModel) -> Iterator[str]:
    yield f'Delay: {model.delay:.3f} s.'
    if model.times.total_lags[[0, 2]].any():
        forward, _, turn = model.times.total_lags
        yield (
            f'It starts to respond after {model.dead_time:.2f} s. Its speed then lags by '
            f'{forward:.2f} s, and its turning by {turn:.2f} s.'
        )
    ramped = _named_inputs(model)[: 1 if model.car else None]
    for (name, unit), ramps in zip(ramped, model.times.ramps.T, strict=False):
        rates = [
            f'{verb} by at most {1 / seconds:.2g} {unit}²'
            for verb, seconds in zip(('rises', 'falls'), ramps, strict=True)
            if seconds
        ]
        if rates:
            yield f'{name} {", and ".join(rates)}.'


def _gains(model: PlanarModel) -> Iterator[str]:
    axes, names = direct_axes(model.input_count), input_names(model.input_count)
    terms = [
        f'{name} {gain:.3f}' if axis == direct else f'{AXES[axis]} from {name} {gain:.3f}'
        for name, direct, column in zip(names, axes, model.gains.T, strict=True)
        for axis, gain in enumerate(column)
        if gain
    ]
    yield f'Gains: {", ".join(terms)}.'
    if model.slip:
        shape = ' × '.join(map(str, model.slip.grid.shape))
        yield f'They vary with the command, over {shape} RBFs.'
        reach = np.where(model.u_max >= -model.u_min, model.u_max, model.u_min)
        for name, axis, alone in zip(names, axes, np.diag(reach), strict=True):
            small, full = (
                model.twist((share * alone).tolist())[axis] / (share * alone.sum())
                for share in (_SMALL, 1.0)
            )
            if abs(small - full) > _NOTABLE * abs(full):
                yield (
                    f'Told {name} alone, it does {small:.0%} of a small command, and {full:.0%} of '
                    'the greatest.'
                )
    ahead, aside = model.pivot
    if math.hypot(ahead, aside) > _NOTABLE_PIVOT:
        yield (
            f'It turns about a point {abs(ahead):.2f} m {"ahead of" if ahead > 0 else "behind"} '
            f'its pose, and {abs(aside):.2f} m to the {"left" if aside > 0 else "right"}.'
        )


def describe(model: PlanarModel, timeout: float) -> list[str]:
    """Put a robot, its pose and the range of inputs that its log supports in words."""
    named = _named_inputs(model)
    notes = [*_timing(model), *(_car(model, model.car) if model.car else _gains(model))]
    if timeout < math.inf:
        notes.append(f'The robot stops {timeout:.2g} s after its last command.')
    for (name, unit), limits in zip(named, model.saturation.T, strict=True):
        if np.isfinite(limits).any():
            notes.append(f'{name} saturates beyond [{limits[0]:.3g}, {limits[1]:.3g}] {unit}.')
    wanders = zip(model.accuracy.wander, ('m', 'rad'), strict=True)
    if amounts := [f'{sigma:.2g} {unit}' for sigma, unit in wanders if sigma]:
        notes.append(f'Its pose wanders by about {" and ".join(amounts)}, even when it is calm.')
    ranges = (
        f'{name} in [{least:.3g}, {most:.3g}] {unit}'
        for (name, unit), least, most in zip(named, model.u_min, model.u_max, strict=True)
    )
    return [*notes, f'The log supports {", ".join(ranges)}.']


def scored(score: Score | None, model: PlanarModel) -> str:
    """Put the held-out error in words."""
    if not score:
        return 'The log is too short to hold any of it out.'
    error = (
        f'Mean position error after {SCORED_AFTER:g} s on held-out stretches: '
        f'{1000 * score.learned:.1f} mm'
    )
    if model.car and model.car.takes_angle:  # to obey an angle means nothing without a wheelbase
        return f'{error}, in {1000 * score.standing:.0f} mm of way.'
    return f'{error}, against {1000 * score.obeying:.1f} mm if the robot is assumed to obey.'


def doubts(
    model: PlanarModel, score: Score | None, unshown: list[str], searched_delay: bool
) -> list[str]:
    """List why the model may not be trusted. The first sentence of each can stand alone."""
    found, reach = [], model.reach
    searches = {
        'dead time': (model.dead_time * searched_delay, LONGEST_DELAY),
        'lag': (model.times.total_lags[[0, 2]].max(), LONGEST_LAG),
        'longest ramp': ((model.times.ramps * reach).max(), LONGEST_RAMP),
    }
    for name, (value, limit) in searches.items():
        if value > _AT_THE_LIMIT * limit:
            found.append(
                f'The search for the {name} ended at its limit of {limit:g} s. The robot may be '
                "slower still: check the clocks and 'command_topic', or set 'delay'."
            )
    if unshown:
        turns = 'full lock' if model.car else 'turns on the spot'
        found.append(
            f'The log never shows {" or ".join(unshown)}, so the model guesses that. Record a '
            f'drive with straight stretches, and {turns} both ways.'
        )
    if not score:
        return [*found, 'The model is unchecked. Record two minutes of driving, without gaps.']
    noise, wander = model.accuracy.noise[0], model.accuracy.wander[0]
    of_the_pose = _MEAN_LENGTH**2 * 2 * (noise**2 + wander**2)
    share = math.sqrt(max(score.learned**2 - of_the_pose, 0.0)) / score.standing
    if share > _POOR:
        verdict = 'little better than none' if share > _USELESS else 'poor'
        found.append(
            f'The model is {verdict}: it errs by {share:.0%} of the way driven. Record a drive '
            'with no bumps, no faster than the robot is to go, and with its best localisation.'
        )
    return found
