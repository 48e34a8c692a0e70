"""From a motion that is wanted to the command that holds it."""

import numpy as np

from koopman_reach_safe.model.planar.axes import direct_axes
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Floats, Vector
from koopman_reach_safe.parameters.config import CommandConfig

# Commands in the table between zero and each bound, by the number of inputs.
_STEPS = {2: 20, 3: 6}
# Of commands that do the same, as in a dead band or past a motor's bend, the smallest wins by this.
_THRIFT = 1e-4
# The table's command is then scaled by no more than this, which is about the step to the next.
_FINEST = 1.12


class Inverse:
    """Undoes the model's gains, within the input bounds.

    A motion is the body velocity along the axes that the inputs ask for: [forward, turn], or
    [forward, left, turn]. RBFs may fold or flatten, so with them it is looked up in a table.

    Attributes:
        least: The motion under each least input alone, or each greatest if that is less, (m,).
        most: The other one.
    """

    def __init__(self, model: PlanarModel, config: CommandConfig) -> None:
        self._model, self._config = model, config
        self._axes = direct_axes(model.input_count)
        ends = [np.diag(self._motions(np.diag(bound))) for bound in (config.u_min, config.u_max)]
        self.least, self.most = np.min(ends, axis=0).tolist(), np.max(ends, axis=0).tolist()
        self._undo = np.linalg.pinv(model.gains[self._axes]).tolist()
        self._turn_gain = float(model.gains[2, -1])
        if model.slip:
            self._tabulate()

    def _motions(self, commands: Floats) -> Floats:
        return self._model.twists(commands)[:, self._axes]

    def _tabulate(self) -> None:
        low, high = np.array(self._config.u_min), np.array(self._config.u_max)
        shares = np.linspace(0, 1, 1 + _STEPS[len(low)]) ** 2
        levels = [np.unique(np.outer(ends, shares)) for ends in zip(low, high, strict=True)]
        commands = np.stack(np.meshgrid(*levels), axis=-1).reshape(-1, len(low))
        self._scale = 1 / (np.maximum(np.abs(self.least), self.most) + 1e-9)
        motions = self._motions(commands) * self._scale
        sizes = np.square(commands / (np.maximum(-low, high) + 1e-9)).sum(axis=1)
        # |motion - wanted|², less the part that is the same for all.
        self._offsets = np.square(motions).sum(axis=1) + _THRIFT * sizes
        self._slopes, self._commands = -2 * motions * self._scale, commands
        self._on_the_spot = np.where(commands[:, :-1].any(axis=1), np.inf, self._offsets)

    def motion_of(self, command: Vector) -> list[float]:
        """Return the motion that a command holds."""
        twist = self._model.twist(command)
        return [twist[axis] for axis in self._axes]

    def command_for(self, motion: Vector) -> list[float]:
        """Return the command that comes nearest to a motion. A turn on the spot has no speed."""
        drives = any(motion[:-1])
        if not self._model.slip or not any(motion):
            command = [0.0] * (len(motion) - 1) + [motion[-1] / self._turn_gain]
            if drives:
                command = [sum(map(float.__mul__, row, motion)) for row in self._undo]
            return self._config.clip([round(value, 12) for value in command])
        errors = self._slopes.dot(motion) + (self._offsets if drives else self._on_the_spot)
        command = self._commands[errors.argmin()].tolist()
        for axis, (wanted, held) in enumerate(zip(motion, self.motion_of(command), strict=True)):
            if wanted * held > 0:
                command[axis] *= min(max(wanted / held, 1 / _FINEST), _FINEST)
        return self._config.clip(command)
