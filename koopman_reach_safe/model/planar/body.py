"""One run of a ground robot's model, with or without the errors of its log."""

from collections.abc import Callable

from koopman_reach_safe.geometry.pose import follow_arc
from koopman_reach_safe.model.body import Body
from koopman_reach_safe.model.planar.inertia import Motion
from koopman_reach_safe.model.planar.replay import Replay
from koopman_reach_safe.numerics.arrays import Floats, Vector

Step = Callable[[Motion, Vector, float, complex], Motion]


class PlanarBody(Body):
    """The model, from rest."""

    def __init__(self, step: Step, rest: Motion, saturation: Floats, replay: Replay | None) -> None:
        self._step, self._replay, self._time = step, replay, 0.0
        self._motion, self._limits = rest, saturation.T.tolist()

    def advance(self, state: Vector, command: Vector, duration: float) -> Vector:
        """Step the model, and add its slip."""
        limits = zip(command, self._limits, strict=True)
        followed = [min(max(value, low), high) for value, (low, high) in limits]
        motion = self._motion._replace(pose=state)
        self._motion = self._step(motion, followed, duration, self.attitude.pull)
        self._time += duration
        if not self._replay:
            return self._motion.pose
        slip = self._replay.slip(self._time, self._motion.twist)
        return follow_arc(self._motion.pose, slip, duration)

    def measure(self, state: Vector) -> Vector:
        """Add the wander."""
        if not self._replay:
            return state
        return [a + b for a, b in zip(state, self._replay.pose_error(self._time), strict=True)]
