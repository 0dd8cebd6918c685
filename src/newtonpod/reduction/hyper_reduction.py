"""The choice of how a reduced model evaluates its nonlinear terms."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from newtonpod.arrays import Array
from newtonpod.bases.auto import auto_basis
from newtonpod.bases.basis import Basis
from newtonpod.errors import InputError
from newtonpod.model.full import FullModel
from newtonpod.model.functions import PolynomialFunction
from newtonpod.model.terms import Affine, PointwiseTerm, Sum
from newtonpod.reduction.empirical_quadrature import empirical_term
from newtonpod.reduction.point_rule import term_on_points
from newtonpod.reduction.projection import Projection
from newtonpod.reduction.tensor import TensorTerm, tensor_entries

KINDS = ("auto", "tensor", "quadrature", "none")
AUTOMATIC_ENTRIES = 700_000  # a cubic on 40 vectors; past it empirical quadrature is much faster
MOST_ENTRIES = 200_000_000
TRAINING_SEED = 104_729
SHARE_OF_BASIS_ERROR = 0.3
FINEST, COARSEST = 1e-4, 3e-3  # limits on the relative error of the remainder


class HyperReduction:
    """Reduces the terms of a full-order model, for the controls that a basis is meant for."""

    def __init__(
        self, fom: FullModel, projection: Projection, basis: Basis, requested: str
    ) -> None:
        self._fom, self._projection, self._basis = fom, projection, basis
        self._requested = requested

    def kind(self, terms: Sequence[PointwiseTerm]) -> str:
        """How these terms are evaluated together."""
        entries = max(map(self._entries, terms), default=0)
        if self._requested == "tensor" and entries > MOST_ENTRIES:
            raise InputError(
                "tensors need one field with a polynomial reaction, Dirichlet values that are "
                "constant, and a small basis; use hyper_reduction='quadrature'"
            )
        if self._requested == "auto":
            # Tensors take longer to build than the default basis, which brings its own states.
            most = AUTOMATIC_ENTRIES if self._basis.likely is None else 0
            return "tensor" if entries <= most else "quadrature"
        return self._requested

    def reduce(self, terms: Sequence[PointwiseTerm]) -> Sum:
        """Their sum in the reduced model's unknowns."""
        projection, kind = self._projection, self.kind(terms)
        affine = Affine(np.zeros(projection.size), np.zeros((projection.size,) * 2))
        reduced: list[Any] = []
        for term in terms:
            rule = term.rule.quadrature
            if kind == "tensor":
                reduced.append(self._tensor(term))
            elif kind == "none":
                every = np.arange(len(rule.weights))
                reduced.append(term_on_points(projection, term, every, rule.weights))
            else:
                centre, t_end = projection.project(self._fom.y_bar), self._fom.problem.t_end
                sampled, rest = empirical_term(projection, term, centre, *self._likely, t_end)
                reduced.append(sampled)
                affine = Affine(affine.constant + rest.constant, affine.matrix + rest.matrix)
        return Sum([*reduced, affine] if kind == "quadrature" or not terms else reduced)

    def _entries(self, term: PointwiseTerm) -> float:
        plain = self._fom.blocks == 1 and not len(self._fom.boundary.moving)
        if plain and isinstance(term.function, PolynomialFunction):
            return tensor_entries(self._projection.size, term.function.degree)
        return np.inf

    def _tensor(self, term: PointwiseTerm) -> TensorTerm:
        assert isinstance(term.function, PolynomialFunction)
        rule, projection = term.rule.quadrature, self._projection
        # With one field, the tests are a multiple of the modes.
        factor = np.vdot(projection.tests, projection.modes) / np.vdot(*[projection.modes] * 2)
        series = term.function.about(rule.values(projection.offset)).coefficients
        function = PolynomialFunction({p: factor * c for p, c in series.items()})
        return TensorTerm(rule, function, projection.modes)

    @cached_property
    def _likely(self) -> tuple[Array, float]:
        """Reduced states (n, size) under random controls, and the error allowed in a remainder."""
        fom, basis, projection = self._fom, self._basis, self._projection
        if basis.likely is not None:
            leading = basis.modes[: projection.size]
            states = basis.likely[:, : projection.size] @ projection.project(fom.y_bar + leading)
            missed, moved = map(np.linalg.norm, (basis.likely[:, projection.size :], basis.likely))
        else:
            with warnings.catch_warnings(action="ignore"):  # rough states will do
                other = auto_basis(fom, basis.excitation, 7 + len(fom.loads), TRAINING_SEED)
            assert other.likely is not None
            nodal = fom.y_bar + other.likely @ other.modes
            states, scales = (
                projection.project(nodal),
                np.repeat(basis.weights**0.5, fom.space.size),
            )
            missed, moved = (
                np.linalg.norm(scales * (nodal - y)) for y in (projection.lift(states), fom.y_bar)
            )
        return states, min(max(SHARE_OF_BASIS_ERROR * missed / (moved or 1), FINEST), COARSEST)
