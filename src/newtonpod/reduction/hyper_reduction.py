"""The model on a basis's leading modes, and the choice of how to evaluate its nonlinear terms."""

import warnings
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from newtonpod.arrays import Array
from newtonpod.bases.basis import Basis, is_affine
from newtonpod.bases.sketched_remainder import row_of
from newtonpod.bases.stiff_fields import keeps_apart
from newtonpod.bases.training import leverages
from newtonpod.errors import InputError
from newtonpod.model.channels import Channel, MeshChannels
from newtonpod.model.full import FullModel
from newtonpod.model.integral import Integral
from newtonpod.model.named_terms import LOSSES, Kind
from newtonpod.problem.trees import ONE
from newtonpod.reduction.auto import auto_basis
from newtonpod.reduction.corrected_rule import (
    LEAST_POINTS,
    POINTS_PER_STATE,
    POINTS_PER_VECTOR,
    TYPICAL_STATES,
    Assembled,
    Corrected,
    LinearPart,
    corrected_term,
    sampled_rule,
)
from newtonpod.reduction.empirical_quadrature import Training, empirical_term
from newtonpod.reduction.galerkin import reduced_terms
from newtonpod.reduction.point_rule import term_on_all_points
from newtonpod.reduction.projection import Projection
from newtonpod.reduction.reduced import ReducedModel
from newtonpod.reduction.tensor import TensorTerm, tensor_entries
from newtonpod.stepping.terms import Sum, Term

KINDS = ("auto", "tensor", "quadrature", "none")
AUTOMATIC_ENTRIES = 700_000  # a cubic on 40 vectors; past it empirical quadrature is much faster
MOST_ENTRIES = 200_000_000
# Tables give these terms kinks, for which empirical quadrature would need thousands of points.
MATERIAL = (Kind.STORAGE, Kind.DIFFUSION, Kind.FLOW, Kind.CONTACT)
TRAINING_SEED = 104_729
SHARE_OF_BASIS_ERROR = 0.3
LEAST_SHARE, MOST_SHARE = 1e-4, 3e-3  # limits on the relative error of the remainder


def leading_model(
    fom: FullModel, basis: Basis, size: int, hyper_reduction: str, refinement: int = 1
) -> ReducedModel:
    """The Galerkin model on the first `size` modes, with `refinement` times the usual points."""
    affine = is_affine(fom) or basis.likely is not None
    offset = basis.centre(fom) if affine else np.zeros(fom.size)
    projection = Projection.of(fom, basis.modes[:size], basis.weights, offset)
    rates = None
    if fom.symmetric and not fom.storage.pairs:
        at_y_bar = fom.outflow.at(basis.centre(fom), fom.inputs(fom.problem.steady_control))
        rates, turn = np.linalg.eigh(projection.test_matrix(at_y_bar.matrices()))
        projection = projection.turned(turn)
    reduction = HyperReduction(fom, projection, basis, hyper_reduction, refinement)
    terms = reduced_terms(fom, projection, reduction.form)
    symmetric = fom.symmetric and not any(isinstance(term.form, Corrected) for term in terms)
    return ReducedModel(
        fom, basis, projection, terms, reduction.kind, symmetric, rates if symmetric else None
    )


class HyperReduction:
    """Reduces a model's nonlinear terms, for the controls that a basis is meant for.

    Attributes:
        kind: how the nonlinear terms are evaluated. A control's shape may have another way.
    """

    def __init__(
        self, fom: FullModel, projection: Projection, basis: Basis, requested: str, refinement: int
    ) -> None:
        self._fom, self._projection, self._basis = fom, projection, basis
        self._requested = requested
        self._refinement = refinement
        own = [term for term in fom.terms if term.kind is not Kind.CONTROL]
        pointwise = (t.integral for t in own if t.kind in LOSSES or t.form is t.integral)
        self.kind = self._kind([integral for integral in pointwise if integral is not None])

    def form(self, term_kind: Kind, form: Integral[MeshChannels]) -> Term:
        """The same in the reduced model's unknowns."""
        projection = self._projection
        kind = self._kind([form]) if term_kind is Kind.CONTROL else self.kind
        if kind == "tensor":
            return self._tensor(form)
        if kind == "none":
            return term_on_all_points(projection, form)
        if term_kind in MATERIAL or keeps_apart(self._fom, self._basis):
            return self._corrected(term_kind, form)
        other = partial(self._corrected, term_kind, form)
        return empirical_term(projection, form, self._training, other, self._refinement)

    def _corrected(self, kind: Kind, term: Integral[MeshChannels]) -> Sum:
        """Exact at likely states, which are drawn by their leverage."""
        projection = self._projection
        count = self._refinement * max(POINTS_PER_VECTOR * projection.size, LEAST_POINTS)
        if term.test.quadrature.size <= 2 * count:
            return Sum([(ONE, term_on_all_points(projection, term))])
        training, random = self._training, np.random.default_rng(0)
        likely, wanted = training.likely, min(count // POINTS_PER_STATE, len(training.likely))
        drawn = random.choice(len(likely), wanted, replace=False, p=leverages(likely))
        states = np.vstack([training.centre, likely[drawn]])
        inputs = training.inputs(random.uniform(0, self._fom.problem.t_end, len(states)))
        at = [
            (projection.lift(y), row_of(inputs, row))
            for row, y in enumerate(states[: 1 + TYPICAL_STATES])
        ]
        loads = np.array(
            [term.at(y, row_of(inputs, row)).load for row, y in enumerate(projection.lift(states))]
        )
        sizes = np.abs(loads[: len(at)] - loads[0]).sum(axis=0)
        rule = sampled_rule(term.test, sizes, (projection.modes**2).sum(axis=0), count)
        assembled = Assembled(states, inputs, projection.test(loads))
        return corrected_term(
            projection, term, rule, LinearPart.typical(kind, term, at[1:]), assembled
        )

    def _kind(self, terms: Sequence[Integral[MeshChannels]]) -> str:
        """How these terms are evaluated together."""
        entries = max(map(self._entries, terms), default=0)
        if self._requested == "tensor" and entries > MOST_ENTRIES:
            raise InputError(
                "tensors need one field with a polynomial reaction, a linear diffusion, "
                "constant Dirichlet values and a small basis; use hyper_reduction='quadrature'"
            )
        if self._requested == "auto":
            # Tensors take longer to build than the default basis, which brings its own states.
            most = AUTOMATIC_ENTRIES if self._basis.likely is None else 0
            return "tensor" if entries <= most else "quadrature"
        return self._requested

    def _entries(self, term: Integral[MeshChannels]) -> float:
        plain = self._fom.blocks == 1 and not len(self._fom.boundary.moving)
        values = {*term.test.channels, *term.trial.channels} == {Channel(0)}
        if plain and values and not term.reads and term.integrand.degree is not None:
            return tensor_entries(self._projection.size, term.integrand.degree)
        return np.inf

    def _tensor(self, term: Integral[MeshChannels]) -> TensorTerm:
        rule, projection = term.test.quadrature, self._projection
        # With one field, the tests are a multiple of the modes.
        factor = np.vdot(projection.tests, projection.modes) / np.vdot(*[projection.modes] * 2)
        series = term.integrand.coefficients(rule.values(projection.offset))
        return TensorTerm(rule, {p: factor * c for p, c in series.items()}, projection.modes)

    @cached_property
    def _training(self) -> Training:
        centre = self._projection.project(self._basis.centre(self._fom))
        return Training(self._fom, self._basis.excitation, centre, *self._likely())

    def _likely(self) -> tuple[Array, float]:
        """Reduced states (n, size) under random controls, and the error allowed in a remainder."""
        fom, basis, projection = self._fom, self._basis, self._projection
        if basis.likely is not None:
            states = projection.likely(basis)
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
        share = SHARE_OF_BASIS_ERROR * missed / (moved or 1)
        return states, min(max(share, LEAST_SHARE), MOST_SHARE)
