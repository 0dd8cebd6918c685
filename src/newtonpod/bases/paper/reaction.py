"""The paper's N: the polynomial terms of a semilinear model, point by point."""

from typing import Any, NamedTuple

import numpy as np

from newtonpod.arrays import Array
from newtonpod.errors import InputError
from newtonpod.fem.quadrature import Quadrature
from newtonpod.model.full import FullModel
from newtonpod.model.integrand import coefficients
from newtonpod.model.named_terms import LOSSES, Kind, NamedTerm, summed
from newtonpod.problem.trees import bound
from newtonpod.stepping.terms import Tangent


class PolynomialTerm(NamedTuple):
    """A loss ∫ g(y) φ, or the part of a control's shape that holds the state.

    Attributes:
        control: the number of that control, or None.
    """

    term: NamedTerm
    parameters: dict[str, float]
    control: int | None

    @property
    def rule(self) -> Quadrature:
        assert self.term.integral is not None
        return self.term.integral.test.quadrature

    def coefficients(self, centre: Any = None) -> dict[int, Any]:
        """Of each power of y − centre, at the rule's points. A shape's are those for u = 1."""
        assert self.term.integral is not None
        g, factor = self.term.integral.integrand, self.term.factor
        controls = dict.fromkeys(factor.variables, -1.0)
        tree = bound(factor.parametric * g.trees[0], {**self.parameters, **controls})
        return coefficients(tree, g.formulas.symbols, g.data, centre)


def polynomials(fom: FullModel) -> list[PolynomialTerm]:
    """The losses and then the controls' shapes, for the methods that need one field and these."""
    if reason := fom.problem.why_not_polynomial:
        methods = "'auto'" if fom.problem.why_not_semilinear else "'auto', or 'sampled' near ȳ"
        raise InputError(
            f"the paper and joint bases need one field with polynomial terms, but {reason}; "
            f"use the method {methods}"
        )
    found = []
    for term in _terms(fom):
        held = [i for i, u in enumerate(fom.problem.control_symbols) if u in term.factor.variables]
        found.append(PolynomialTerm(term, dict(fom.parameters), held[0] if held else None))
    return found


def reaction(fom: FullModel, state: Array, control: Array | None = None) -> Tangent:
    """∫ N(y) φ at states (..., unknowns), less the controls times their shapes' parts in y."""
    u = np.zeros(len(fom.loads)) if control is None else control
    return summed(_terms(fom)).at(state, fom.inputs(u, all_controls=True))


def _terms(fom: FullModel) -> list[NamedTerm]:
    kinds = (*LOSSES, Kind.ROBIN, Kind.CONTROL)
    pointwise = (term for term in fom.terms if term.integral is not None)
    return [term for term in pointwise if term.kind in kinds and not term.in_operator]
