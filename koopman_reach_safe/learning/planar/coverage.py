"""Which inputs a log has shown a ground robot to hold."""

import numpy as np

from koopman_reach_safe.learning.planar.timeline import Timeline
from koopman_reach_safe.learning.signals import Commands
from koopman_reach_safe.model.planar.accuracy import LEVER
from koopman_reach_safe.model.planar.inertia import Inertia
from koopman_reach_safe.numerics.arrays import Floats

# A log that went less than this share as far one way as the other has left that way untried.
_ONE_SIDED = 0.25
# A share of the greatest input. A motion with less than this of another beside it is a pure one.
_ASIDE = 0.2
# In s. An input is shown by its mean over this long, looked at this often.
_HELD, _LOOK_EVERY = 0.5, 0.1
# The outline of what was shown is that of the inputs which go furthest in so many directions.
_DIRECTIONS = 5
# In s. A quicker change of an input counts as taking this long, as no log tells them apart.
_ABRUPT = 0.15
# Of the changes of an input, those beyond this quantile are too rare to count on.
_BRISK = 0.98


def input_range(acting: Commands) -> tuple[Floats, Floats]:
    """Return the least and greatest inputs (m,) that the log supports."""
    low, high = acting.supported_range()
    # Wheels turn a robot either way alike. Backwards it may be blind, so that must be shown.
    for column in range(1, len(low)):
        reach = max(-low[column], high[column])
        if min(-low[column], high[column]) < _ONE_SIDED * reach:
            low[column], high[column] = -reach, reach
    return low, high


def held_inputs(acting: Commands) -> Floats:
    """Return the inputs (k, m) that were held for long enough to show their effect."""
    starts = acting.times[np.unique(acting.times // _LOOK_EVERY, return_index=True)[1]]
    return np.asarray(acting.mean(starts, starts + _HELD)[acting.known(starts, starts + _HELD)])


def shown_acceleration(timeline: Timeline, inertia: Inertia) -> Floats:
    """Return how fast each input (m,) was changed in the log, as far as its ramps followed."""
    inputs, steps = timeline.inputs, round(_ABRUPT / timeline.step)
    changes = np.abs(inputs[steps:] - inputs[:-steps]) / _ABRUPT
    # A robot that mostly stands or cruises has still shown what it does in between.
    rates = np.array([np.quantile(x[x >= x.max() / 10], _BRISK) for x in changes.T])
    rates[-1] = max(rates[-1], rates[0] / LEVER)  # the same wheels turn it
    return np.asarray(np.minimum(rates, 1 / (inertia.ramps.min(axis=0) + 1e-9)).round(2).clip(0.01))


def unshown_motions(held: Floats, low: Floats, high: Floats, rolls: bool) -> list[str]:
    """Name the motions that every policy uses, and that the model has had to guess."""
    shares = held / np.maximum(-low, high)
    drives, turns = np.abs(shares[:, :-1]).max(axis=1), shares[:, -1]
    turns = turns * (drives > 0) if rolls else turns
    seen = {
        'a turn to the left': turns > _ONE_SIDED,
        'a turn to the right': turns < -_ONE_SIDED,
        'a turn on the spot': (np.abs(turns) > _ONE_SIDED) & (drives < _ASIDE) | rolls,
        'a straight drive': (drives > _ONE_SIDED) & (np.abs(turns) < _ASIDE),
    }
    return [name for name, rows in seen.items() if not rows.any()]


def shown_inputs(held: Floats, low: Floats, high: Floats) -> Floats:
    """Return inputs (k, m) whose convex hull was held, to the left or else to the right."""
    mirror = np.where(np.arange(len(low)), -1, 1)
    held = np.clip(np.vstack([held, held * mirror, np.diag(low), np.diag(high)]), low, high)
    steps = np.linspace(-1, 1, _DIRECTIONS)
    directions = np.stack(np.meshgrid(*[steps] * len(low)), axis=-1).reshape(-1, len(low))
    furthest = [np.argmax(held @ each) for each in directions / np.maximum(-low, high)]
    return np.unique(held[furthest], axis=0)
