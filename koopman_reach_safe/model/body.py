"""Something that moves under inputs: a model that is run, or a simulated plant."""

from abc import ABC, abstractmethod

from koopman_reach_safe.numerics.arrays import Vector


class Body(ABC):
    """One run of a system. It may have more to it than its state, such as momentum."""

    @abstractmethod
    def advance(self, state: Vector, command: Vector, duration: float) -> Vector:
        """Return the state after a short time under a command whose dead time is over."""

    def measure(self, state: Vector) -> Vector:
        """Return the state as its sensors have it, before white noise."""
        return state
