"""How hard a robot really brakes, and how much faster than its model it goes."""

import math

import numpy as np

# In m/s². The limits of acceleration that are tried, each about 1.3 times the last.
_RATES = np.geomspace(0.05, 4.0, 18)
# In s. Evidence fades over this time.
_MEMORY = 20.0
# In m²/s. Another hypothesis must explain this much more, as 0.15 m/s does over half a second.
_CONVINCING = 0.01
# In m/s. A robot that is only late to brake is not this much faster than its model.
_ROLLING = 0.25


class BrakingEstimator:
    """A bank of hypotheses: the true speed is the model's behind a rate limit, times a gain.

    Attributes:
        deceleration: Of the one that is believed, in m/s². It is infinite for the model itself.
        gain: Its gain, but at least 1.
    """

    def __init__(self) -> None:
        # In a tie the first wins: a robot that is slow to speed up may be as slow to stop.
        prompt = np.full(len(_RATES), math.inf)
        self._rises = np.concatenate([[math.inf], prompt, _RATES, _RATES])
        self._falls = np.concatenate([[math.inf], _RATES, _RATES, prompt])
        self._speeds, self._squares, self._products = np.zeros((3, len(self._rises)))
        self._believed, self.deceleration, self.gain = 0, math.inf, 1.0
        self._has_shown = False

    @property
    def speed(self) -> float:
        """That of the believed hypothesis, before its gain."""
        return float(self._speeds[self._believed])

    def note(self, duration: float, predicted: float, measured: float | None) -> None:
        """Take in the distances forward between two poses. With None, the poses prove nothing."""
        change = predicted / duration - self._speeds
        most = duration * np.where(change * self._speeds < 0, self._falls, self._rises)
        self._speeds += np.maximum(np.minimum(change, most), -most)
        if measured is not None:
            kept = math.exp(-duration / _MEMORY)
            self._squares = kept * self._squares + duration * self._speeds**2
            self._products = kept * self._products + measured * self._speeds

    def review(self, has_strayed: bool) -> bool:
        """Believe the hypothesis of least squared error, once a mismatch has shown.

        Tell whether the robot shows one now: it rolls on, and will for over a second more.
        """
        gains = np.maximum(self._products / (self._squares + _CONVINCING), 1 / 2)
        errors = gains * (gains * self._squares - 2 * self._products)
        best = int(errors.argmin())
        best = best if errors[best] < errors[self._believed] - _CONVINCING else self._believed
        rolls_on = abs(self._speeds[best]) - abs(self._speeds[0]) > max(self._falls[best], _ROLLING)
        self._has_shown |= has_strayed or bool(rolls_on)
        if self._has_shown:
            self._believed, self.deceleration = best, float(self._falls[best])
            self.gain = max(float(gains[best]), 1.0)
        return bool(rolls_on)
