"""How far a ground robot may miss a rollout of its model."""

from itertools import pairwise
from typing import NamedTuple

from koopman_reach_safe.control.steering import Moment
from koopman_reach_safe.model.planar.braking import DELAY_SLACK, LEAST_OVERRUN, slowing_time
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.parameters.config import ControlConfig

# Two minutes hold few of the worst cases, so the measured errors are taken this many times.
_BEYOND_THE_LOG = 1.3
# Turning counts towards the measured error, up to this many times the way itself.
MOST_ACTIVITY = 3.0
# A robot that may use half the margin still keeps so many times the noise of the raw pose.
NOISE_SIGMAS = 1.5


class Doubt(NamedTuple):
    """How far the robot may miss a rollout, along its way and across, as shares of that way."""

    overrun: float
    spread: float


class Doubts:
    """The measured error of the way to a standstill, at each speed."""

    def __init__(self, model: PlanarModel, config: ControlConfig) -> None:
        self._dead_time, self._unseen = model.dead_time, model.dead_time + config.pose_filter
        accuracy, gain = model.accuracy, abs(model.gains[0, 0]) + 1e-9
        slowing = slowing_time(model, config)
        braking, lag = accuracy.speeds / gain * slowing, float(model.times.total_lags[0])
        # An overrun tells while the robot is still fast, and a swerve until it has stopped turning.
        horizons = zip(model.dead_time + lag + braking / 2, model.delay + braking, strict=True)
        self._speeds = accuracy.speeds.tolist()
        self._doubts = [
            Doubt(*(_BEYOND_THE_LOG * share for share in accuracy.shares_at(each, k)))
            for k, each in enumerate(horizons)
        ]

    def at(self, speed: float, now: Moment) -> Doubt:
        """Return the measured error at a speed, and more downhill or on ground unlike the log's."""
        doubt = self._doubts[0 if speed < self._speeds[0] else -1]
        for k, (slower, faster) in enumerate(pairwise(self._speeds)):
            if slower <= speed < faster:
                share, ends = (
                    (speed - slower) / (faster - slower),
                    zip(*self._doubts[k : k + 2], strict=True),
                )
                doubt = Doubt(*(a + share * (b - a) for a, b in ends))
        overrun = max(doubt.overrun, LEAST_OVERRUN) + 1 - now.trust
        return Doubt(overrun + (1 + overrun) * (now.stretch - 1), doubt.spread)

    def blind_time(self, now: Moment) -> float:
        """Return for how long the prediction has been erring, since the pose was measured."""
        return now.time - now.measured_at + self._unseen

    def hold(self, now: Moment, doubt: Doubt) -> float:
        """Return for how long a command may act before the next one brakes."""
        late = now.period + DELAY_SLACK + doubt.overrun * self._dead_time
        return late + (doubt.overrun - LEAST_OVERRUN) * self.blind_time(now)
