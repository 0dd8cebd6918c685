"""What each round of growth does on the mesh: residuals at a few steps, and their corrections."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sparse

from newtonpod.arrays import Array
from newtonpod.bases.basis import Basis, liftings
from newtonpod.bases.excitation import Excitation
from newtonpod.bases.subspace import NOISE
from newtonpod.bases.training import spread
from newtonpod.errors import ConvergenceError
from newtonpod.linalg.factorization import Singular
from newtonpod.linalg.solver import SparseSolver
from newtonpod.model.full import FullModel
from newtonpod.model.integral import Integral
from newtonpod.model.named_terms import NamedTerm
from newtonpod.reduction.corrected_rule import LEAST_POINTS
from newtonpod.reduction.galerkin import reduced_terms
from newtonpod.reduction.growth.ensemble import Ensemble
from newtonpod.reduction.growth.sampled_term import SampledTerm
from newtonpod.reduction.growth.space import GrowingSpace, SpaceProjection
from newtonpod.reduction.reduced import ReducedModel
from newtonpod.reduction.sweep import field_peaks
from newtonpod.stepping.step import Step

MOST_VECTORS = 150  # for each field; a state that needs more does not reduce
MOST_ROUNDS = 30
BREAK_EVEN = 50  # vectors with which a time step costs as much as on the smallest mesh
OVERHEAD = 1_000  # unknowns whose work equals that of such a step
SHARE = 3e-3  # of the largest correction, under which others wait for a later round
SEEDS = 6  # directions that each of the first solves may add
ROUGH = 0.1  # the accuracy of an iterative solve; later rounds mend the rest


class Pace(NamedTuple):
    """A round adds to each field a `share` of the vectors that it has, and at `least` so many."""

    least: int
    share: float

    def vectors(self, space: GrowingSpace) -> int:
        return max(self.least, int(self.share * len(space) / space.fom.blocks))

    @staticmethod
    def residuals(vectors: int) -> int:
        """How many are taken for them; more, so that there are leading directions to choose."""
        return vectors * 3 // 2


def relative_cost(fom: FullModel, vectors: Any) -> Any:
    """About that of a reduced time step with its Jacobian, against one on the mesh."""
    return (vectors / BREAK_EVEN) ** 3 / (1 + fom.size / OVERHEAD)


class Growth:
    """A space about `offset`, and the one factorisation of S = C + τ J that extends it.

    τ = √(T Δt)/2 lies between the time step and the horizon, so that one matrix serves both.
    C and J are those at the initial state, under the `control` (controls,).

    Args:
        points: how many of a nonlinear term's quadrature points each vector gets.

    Attributes:
        movement: (fields,) the size of the latest states, less the offset.
    """

    def __init__(self, fom: FullModel, offset: Array, control: Array, points: int) -> None:
        self.fom = fom
        self._points = points
        self._solver = _factorized(fom, control)
        self.space = GrowingSpace(fom, offset, liftings(fom, self._solver))
        self.movement = np.zeros(fom.blocks)
        nominal = fom.inputs(control)
        nominal.update(zip(fom.problem.control_symbols, control, strict=True))
        self._sampled = {
            term.form: SampledTerm(term.kind, term.form, self.space, nominal)
            for term in fom.terms
            if isinstance(term.form, Integral)
        }
        terms = [replace(term, form=self._sampled.get(term.form, term.form)) for term in fom.terms]  # type: ignore[call-overload]
        self._equation = Ensemble(fom.problem, terms, sparse.csr_array((fom.size, fom.size)))

    @property
    def is_full(self) -> bool:
        return bool(np.bincount(self.space.interior.owners, minlength=1).max() >= MOST_VECTORS)

    def seed(self, controls: Array) -> Array:
        """Starts with the first responses to the sources and to controls (n, controls).

        It returns (fields,) their nodal size, a first guess at the range of the states.
        """
        fom, y = self.fom, self.fom.initial
        self.space.include((y - self.space.offset)[None])
        count = max(len(controls), 3)  # the first step, the last, and one between
        steps = np.resize(spread(fom.problem.steps, count), count)
        controls = np.resize(controls, (count, controls.shape[1]))
        probes = [Step(fom, y, y, u, k) for u, k in zip(controls, steps, strict=True)]
        sources = fom.horizon.source[steps]
        residuals = -np.array(list(map(Step.residual, probes, sources)))
        responses = self._solver(fom.tested(residuals), accuracy=ROUGH)
        self.movement = self.space.interior.sizes(responses + y - self.space.offset)
        round_off = 1e3 * NOISE * field_peaks(fom, y[None])
        real = [(field_peaks(fom, response[None]) > round_off).any() for response in responses]
        self.extend_twice(np.vstack([residuals[real], probes[0].inputs]))
        return field_peaks(fom, responses) * fom.problem.steps**0.5

    def extend_twice(self, loads: Array, transposed: bool = False) -> None:
        """By the responses to loads (n, unknowns) of any sizes, and by where these spread next."""
        peaks = np.abs(loads).max(axis=1, keepdims=True, initial=0.0)
        loads = (loads / np.where(peaks > 0, peaks, 1.0))[peaks[:, 0] > 0]
        if len(loads) > 2 * SEEDS:
            loads = np.random.default_rng(0).normal(size=(2 * SEEDS, len(loads))) @ loads
        known = len(self.space.interior)
        lifts = self.space.lifts[: 0 if transposed else None]
        loads = np.vstack([loads, (self.fom.weighted_mass @ lifts.T).T])
        self.extend(loads, SEEDS, transposed, scaled=True)
        fresh = self.space.interior.vectors[known:]
        self.extend((self.fom.weighted_mass @ fresh.T).T, SEEDS // 2, transposed, scaled=True)

    def meet(
        self, states: Array, controls: Array, parameters: Sequence[Mapping[str, float]]
    ) -> None:
        """Makes the nonlinear terms exact at nodal states (n, unknowns) of the space.

        Each takes a step of the controls (runs, steps, controls), and that run's parameters.
        """
        random = np.random.default_rng(0)
        for y in states:
            run, k = random.integers(controls.shape[:2])
            inputs = {**self._equation.inputs(controls[run, k], k), **parameters[run]}
            for term in self._sampled.values():
                term.at(y, inputs)

    def residual(
        self, states: Array, control: Array, number: int, parameters: Mapping[str, float]
    ) -> Array:
        """(unknowns,) that of the step between nodal states (2, unknowns).

        The nonlinear terms of all later models are exact at these states.
        """
        step = Step(self._equation, states[0], states[1], control, number, parameters)
        return step.residual(self._equation.source(step.values))

    def extend(
        self, residuals: Array, most: int, transposed: bool = False, scaled: bool = False
    ) -> None:
        """Adds the leading directions of the corrections for residuals (n, unknowns), by field.

        Those of the adjoint are `transposed`. With `scaled`, each counts alike.
        """
        residuals = residuals[np.isfinite(residuals).all(axis=1)]
        if not len(residuals):
            return
        tested = self.fom.tested
        corrections = tested(self._solver(tested(residuals), transposed, ROUGH))
        if scaled or transposed:
            corrections = self._as_states(corrections, axis=2 if scaled else (0, 2))
        self.add(corrections, most)

    def add(self, changes: Array, most: int) -> None:
        """At `most` so many leading directions of changes (n, unknowns) for each field."""
        self.space.add(changes, most, SHARE, self.movement)

    def terms(self) -> tuple[SpaceProjection, list[NamedTerm]]:
        """The projection on the space as it is now, and the equation's terms in its unknowns."""
        if not len(self.space.interior):
            raise ConvergenceError("nothing moves the state")
        projection = self.space.projection(self.movement)
        count = max(self._points * projection.size, LEAST_POINTS)
        return projection, reduced_terms(
            self.fom, projection, lambda _, form: self._sampled[form].reduced(projection, count)
        )

    def model(
        self, likely: Array, excitation: Excitation, error: Array | None = None
    ) -> ReducedModel:
        """The reduced model, for states like those with the coordinates `likely` (n, m).

        `error` (fields,) is the nodal one that it is meant to have.
        """
        fom, (projection, terms) = self.fom, self.terms()
        basis = Basis(
            method="adaptive",
            modes=projection.modes,
            singular_values=np.zeros(0),
            error=0.0,
            excitation=excitation,
            mesh=fom.mesh.fingerprint,
            weights=projection.weights,
            likely=projection.coefficients(likely),
            constants=fom.problem.equation_constants,
            offset=projection.offset,
        )
        kind = "quadrature" if self._sampled else "tensor"
        symmetric = fom.symmetric and not self._sampled
        return ReducedModel(fom, basis, projection, terms, kind, symmetric, error=error)

    def _as_states(self, corrections: Array, axis: int | tuple[int, int]) -> Array:
        """Each field at the size of its states: in each correction, or over all of them."""
        by_field = corrections.reshape(len(corrections), self.fom.blocks, -1)
        peaks = np.abs(by_field).max(axis=axis, keepdims=True)
        sizes = np.maximum(self.movement, self.space.level)
        sizes = np.where(sizes > 0, sizes, 1.0)[:, None] / self.fom.space.mass.sum() ** 0.5
        return (by_field * sizes / np.where(peaks > 0, peaks, 1.0)).reshape(corrections.shape)


def _factorized(fom: FullModel, control: Array) -> SparseSolver:
    """Where the equation is unstable, τ is shortened until S is definite, or down to Δt."""
    problem, inputs = fom.problem, fom.inputs(control)
    capacity, jacobian = (
        side.at(fom.initial, inputs).matrices() for side in (fom.enthalpy, fom.outflow)
    )
    for tau in _shifts(problem.dt, problem.steps):
        try:
            return fom.factorize(capacity + tau * jacobian)
        except Singular:
            continue
    raise ConvergenceError("the time step is too long for the growth at the initial state")


def _shifts(dt: float, steps: int) -> Iterator[float]:
    tau = dt * steps**0.5 / 2
    while tau > dt:
        yield tau
        tau /= 4
    yield dt / 2
