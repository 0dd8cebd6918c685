"""What an optimiser needs of a solved state equation."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from newtonpod.arrays import Array


class Solution(ABC):
    """A solved state equation, and its derivatives in the control.

    Attributes:
        states: (steps + 1, size).
        error: an estimate of the largest error that the iteration has left in them.
    """

    states: Array
    control: Array
    error: float

    @abstractmethod
    def adjoint(
        self, loads: Array, guess: Array | None = None, accuracy: float = 0.0
    ) -> tuple[Array, Array]:
        """The gradient (steps, controls) of Σ_k loads_k · y_k, and the adjoint (steps, size).

        The adjoint's error is `accuracy` times its distance from `guess`, or round-off.
        """

    @abstractmethod
    def predict(self, change: Array) -> Array:
        """(steps + 1, size) about how the states answer to a change of the control."""

    @abstractmethod
    def sensitivities(self) -> Iterator[tuple[int, Array]]:
        """Pairs (k, S): S[j·controls + i, l] is ∂y_{k+l}/∂u_{j,i}, for all j that can matter."""
