"""What an optimiser needs of a solved state equation."""

from abc import ABC, abstractmethod

from newtonpod.arrays import Array


class Solution(ABC):
    """The states (steps + 1, size) under a control (steps, controls), and their adjoint."""

    states: Array
    control: Array

    @abstractmethod
    def adjoint(self, loads: Array, guess: Array | None = None) -> tuple[Array, Array]:
        """The gradient (steps, controls) of Σ_k loads_k · y_k, and the adjoint (steps, size).

        The loads are (steps + 1, size), and `guess` is an adjoint near this one.
        """
