"""How far a ground robot and its pose strayed from the model, on stretches that were held out."""

from dataclasses import dataclass, field

import numpy as np

from koopman_reach_safe.numerics.arrays import Floats, Vector

# In s. The horizons of `shares`, which span the stopping times of most robots.
HORIZONS = 0.75, 1.5, 3.0
# In s. The window of `largest`, the step of `residuals`, and the span over which `wander` is seen.
WATCH, RESIDUAL_STEP, WANDER_TIME = 1.0, 0.5, 2.0
# In rad, and rad/s. The turning over which `overturn` is summed, and the least rate that counts.
TURN_SPAN, LEAST_TURN = 1.0, 0.12
# A pose's wander stays within so many of its standard deviations, in 99 cases of 100.
WANDER_SIGMAS = 3.0
# In standard deviations. A tolerance holds the wander, and room to park in. The safety margin
# holds wander and noise, and the LP keeps twice that margin.
_PARKING_WANDERS, _GUARDED_WANDERS, _GUARDED_NOISE = WANDER_SIGMAS + 1.5, 2.3, 2.5
# In m for each rad, to weigh a turn against a drive.
LEVER = 0.35


@dataclass(frozen=True, eq=False)
class Accuracy:
    """The measured error. All zeros is that of a model whose file does not hold it.

    Attributes:
        speeds: The typical speed of each of s classes, in m/s, rising.
        shares: Position error along the way and across it, as a share of that way, which 99% of
            stretches stayed within: (horizons, s, 2).
        largest: The greatest error of each body velocity, as a mean over `WATCH`, (3,).
        overturn: The most that it turned beyond the model within `TURN_SPAN`, in rad, (1,).
        residuals: Error of the body velocities every `RESIDUAL_STEP`, (k, 3), with forward
            in the gear of the time. Most of it may be the pose's: `own` is the robot's share.
        activity: The speed then, with turning counted at `LEVER`, (k,).
        own: For each body velocity, the share of the residuals that is real motion, (3,).
        noise: Standard deviation of the pose's white noise, in m and in rad.
        wander: That of its slow error, in m and in rad.
    """

    speeds: Floats = field(default_factory=lambda: np.ones(1))
    shares: Floats = field(default_factory=lambda: np.zeros((len(HORIZONS), 1, 2)))
    largest: Floats = field(default_factory=lambda: np.zeros(3))
    overturn: Floats = field(default_factory=lambda: np.zeros(1))
    residuals: Floats = field(default_factory=lambda: np.zeros((0, 3)))
    activity: Floats = field(default_factory=lambda: np.zeros(0))
    own: Floats = field(default_factory=lambda: np.zeros(3))
    noise: Floats = field(default_factory=lambda: np.zeros(2))
    wander: Floats = field(default_factory=lambda: np.zeros(2))

    def __post_init__(self) -> None:
        shapes = {
            'shares': (len(HORIZONS), len(self.speeds), 2),
            'overturn': (1,),
            'residuals': (len(self.activity), 3),
            **dict.fromkeys(('largest', 'own'), (3,)),
            **dict.fromkeys(('noise', 'wander'), (2,)),
        }
        for name, array in vars(self).items():
            if array.shape != shapes.get(name, array.shape) or not np.isfinite(array).all():
                raise ValueError(f"the model's '{name}' is malformed")

    def allowances(self) -> dict[str, float]:
        """Return the least value of each parameter that leaves room for the pose's error."""
        position, heading = (self.noise + _PARKING_WANDERS * self.wander).tolist()
        margin = _GUARDED_WANDERS * self.wander[0] + _GUARDED_NOISE * self.noise[0]
        return {
            'goal_tolerance': position,
            'heading_tolerance': heading,
            'goal_radius': position,
            'safety_margin': float(margin),
        }

    def drift(self) -> float:
        """Return the robot's usual error in position, as a share of the way that it drives."""
        if not self.activity.any():
            return 0.0
        errors = np.linalg.norm((self.own * self.residuals)[:, :2], axis=1)
        return float(np.sqrt(np.mean(errors**2)) / self.activity.mean())

    def shares_at(self, horizons: Vector, speed_class: int) -> list[float]:
        """Return the error along and across the way, each for its own horizon in s."""
        columns = zip(horizons, self.shares[:, speed_class].T, strict=True)
        return [float(np.interp(horizon, HORIZONS, each)) for horizon, each in columns]
