"""All nonlinear terms of a model together."""

from typing import TYPE_CHECKING

from newtonpod.arrays import Array, Matrix
from newtonpod.model.terms import Tangent

if TYPE_CHECKING:
    from newtonpod.model.interface import Model


class Force:
    """reaction(y) − Σ_i u_i coupling_i(y) and its derivative, at states (..., size).

    The control is an argument because, for θ < 1, a state meets the controls of two intervals.
    """

    def __init__(self, model: "Model", states: Array) -> None:
        self.reaction = model.reaction.at(states)
        self.couplings: dict[int, Tangent] = {i: f.at(states) for i, f in model.couplings.items()}

    def load(self, control: Array) -> Array:
        total = self.reaction.load
        for i, coupling in self.couplings.items():
            total = total - control[..., i, None] * coupling.load
        return total

    def apply(self, directions: Array, control: Array) -> Array:
        total = self.reaction.apply(directions)
        for i, coupling in self.couplings.items():
            total = total - control[..., i, None] * coupling.apply(directions)
        return total

    def matrices(self, control: Array) -> Matrix:
        total = self.reaction.matrices()
        for i, coupling in self.couplings.items():
            weight = control[i] if control.ndim == 1 else control[:, i, None, None]
            total = total - weight * coupling.matrices()
        return total
