"""A nonlinear term of the mesh that remembers its loads, and reduces itself with their help."""

import numpy as np

from newtonpod.arrays import Array
from newtonpod.bases.training import spread
from newtonpod.model.channels import MeshChannels
from newtonpod.model.integral import Integral, IntegralTangent
from newtonpod.model.named_terms import Kind
from newtonpod.reduction.corrected_rule import (
    POINTS_PER_STATE,
    TYPICAL_STATES,
    Assembled,
    LinearPart,
    corrected_term,
    sampled_rule,
)
from newtonpod.reduction.growth.space import GrowingSpace, SpaceProjection
from newtonpod.reduction.point_rule import term_on_all_points
from newtonpod.stepping.terms import Inputs, Term

STALE = 4  # the linear part is renewed once the term has met so many times as many states


class SampledTerm:
    """A `Term` for single states of the space. The first that it meets is the offset."""

    def __init__(
        self, kind: Kind, term: Integral[MeshChannels], space: GrowingSpace, nominal: Inputs
    ) -> None:
        self._kind, self._term, self._space = kind, term, space
        self.reads = term.reads
        rule, field = term.test.quadrature, term.test.channels[0].field
        self._rows = field * rule.unknowns + np.flatnonzero(np.bincount(rule.elements.ravel()))
        self._states: list[Array] = []  # as coordinates
        self._fresh: list[Array] = []  # the latest, as nodal values
        self._inputs: list[Inputs] = []
        self._loads: list[Array] = []  # in its own rows
        self._typical = LinearPart({}, None)
        self._typical_of = 0  # how many states it had met when that was chosen
        self.at(space.offset, nominal)

    def at(self, states: Array, inputs: Inputs) -> IntegralTangent:
        tangent = self._term.at(states, inputs)
        if np.isfinite(tangent.load).all():
            self._fresh.append(states)
            self._inputs.append(inputs)
            self._loads.append(tangent.load[self._rows])
        return tangent

    def derivative(self, name: str) -> Term:
        return self._term.derivative(name)

    def reduced(self, projection: SpaceProjection, count: int) -> Term:
        """On about `count` points, and exact at the latest states."""
        term, space = self._term, self._space
        if self._fresh:
            self._states += list(space.coordinates(np.array(self._fresh)))
            self._fresh = []
        if term.test.quadrature.size <= 2 * count or not self._states:
            return term_on_all_points(projection, term)
        if (met := len(self._states)) > STALE * self._typical_of:
            later = self._typical_of + spread(met - self._typical_of, TYPICAL_STATES)
            at = [(space.lift(space.padded(self._states[n])), self._inputs[n]) for n in later]
            self._typical = LinearPart.typical(self._kind, term, at)
            self._typical_of = met
        sizes = np.zeros(space.fom.size)
        sizes[self._rows] = np.abs(self._loads[-TYPICAL_STATES:] - self._loads[0]).sum(axis=0)
        rule = sampled_rule(term.test, sizes, space.interior.density, count, len(space))
        kept = [0, *range(max(met - count // POINTS_PER_STATE, 1), met)]
        tests = projection.tests
        tests = tests if len(self._rows) == tests.shape[1] else tests[:, self._rows]
        assembled = Assembled(
            projection.coefficients(np.array([space.padded(self._states[n]) for n in kept])),
            {name: np.array([[self._inputs[n][name]] for n in kept]) for name in self.reads},
            np.array([self._loads[n] for n in kept]) @ tests.T,
        )
        return corrected_term(projection, term, rule, self._typical, assembled)
