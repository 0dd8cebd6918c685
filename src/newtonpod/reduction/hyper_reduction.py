"""The choice of how a reduced model evaluates its nonlinear terms."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from newtonpod.arrays import Array
from newtonpod.bases.sampled import contracting_iterate
from newtonpod.errors import InputError
from newtonpod.model.terms import PointwiseTerm, PolynomialFunction, Term
from newtonpod.reduction.empirical_quadrature import empirical_term, term_on_points
from newtonpod.reduction.tensor import TensorTerm, tensor_entries

if TYPE_CHECKING:
    from newtonpod.reduction.reduced import ReducedModel

KINDS = ("auto", "tensor", "quadrature", "none")
AUTOMATIC_ENTRIES = 700_000  # a cubic on 40 vectors; past it empirical quadrature is much faster
MOST_ENTRIES = 200_000_000
TRAINING_SEED = 104_729


class HyperReduction:
    """Reduces the terms of a model whose modes are set."""

    def __init__(self, rom: "ReducedModel", requested: str) -> None:
        self._rom, self._requested = rom, requested

    def kind(self, term: PointwiseTerm) -> str:
        entries = np.inf
        if isinstance(term.function, PolynomialFunction):
            entries = tensor_entries(self._rom.size, term.function.degree)
        if self._requested == "tensor" and entries > MOST_ENTRIES:
            raise InputError(
                "tensors need a polynomial reaction and a small basis; "
                "use hyper_reduction='quadrature'"
            )
        if self._requested == "auto":
            return "tensor" if entries <= AUTOMATIC_ENTRIES else "quadrature"
        return self._requested

    def reduce(self, term: PointwiseTerm) -> Term:
        rom, kind = self._rom, self.kind(term)
        if kind == "tensor":
            assert isinstance(term.function, PolynomialFunction)
            return TensorTerm(
                term.rule, term.function.about(term.rule.values(rom.offset)), rom.modes
            )
        if kind == "quadrature":
            return empirical_term(rom, term, *self._likely_states)
        return term_on_points(rom, term, np.arange(len(term.rule.weights)), term.rule.weights)

    @cached_property
    def _likely_states(self) -> tuple[Array, Array]:
        """Two sets (n, unknowns) of states under different random controls."""
        fom = self._rom.fom
        count = 7 + len(fom.problem.controls)
        stride = -(-count * fom.problem.steps // 400)
        states = []
        for i, u in enumerate(
            self._rom.basis.excitation.controls(fom.problem, count, TRAINING_SEED)
        ):
            iterate, contracted = contracting_iterate(fom, u, 3)
            states.append(
                (iterate if contracted else fom.solve(u).states)[i % stride :: stride].copy()
            )
        return np.vstack(states[2:]), np.vstack(states[:2])
