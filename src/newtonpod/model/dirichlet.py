"""The Dirichlet values of all fields: constant, or moved by the time, controls or parameters."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from newtonpod.arrays import Array, Indices
from newtonpod.errors import InputError
from newtonpod.fem.space import Space
from newtonpod.model.named_terms import Kind, NamedTerm, factored
from newtonpod.model.shape_loads import AtNodes, ShapeLoad
from newtonpod.problem.expressions import SPACE, Expression
from newtonpod.problem.parts import DEFAULT, Control
from newtonpod.problem.problem import Problem
from newtonpod.problem.trees import ONE, Node, bound, number, substituted
from newtonpod.stepping.equation import END
from newtonpod.stepping.terms import Affine, Term

TRACE_TOLERANCE = 1e-7  # patterns under this share of the first are left out of `traces`


class _Summand(NamedTuple):
    """factor(t, u, p) × shape(t) in a field's values. `control` numbers its control, if any."""

    field: str
    factor: Expression
    shape: ShapeLoad
    control: int | None


class Dirichlet:
    """y = g(x, t, u) + Σ_i u_i shape_i(x, t) at the nodes of the Dirichlet boundary.

    Args:
        facets: for each field, those of each of its conditions.

    Attributes:
        free: the unknowns off that boundary.
        moving: those on it whose value is not constant.
        tested: (unknowns,) 0 in these and 1 elsewhere, or None if there are none.
        values: (unknowns,) at t = 0 under ū, and zero in the free unknowns.
    """

    def __init__(
        self, problem: Problem, space: Space, facets: Mapping[str, Mapping[str, Indices]]
    ) -> None:
        self._problem = problem
        self._space = space
        self._facets = facets
        self._size = len(facets) * space.size
        self._starts = dict(zip(facets, range(0, self._size, space.size), strict=True))
        data = list(self._data())
        controls = [(i, F) for i, F in enumerate(problem.controls) if F.sets_value]
        shapes = {i: self._support_of(i, control) for i, control in controls}
        fixed, moving = np.zeros((2, self._size), dtype=bool)
        for _, unknowns, g in data:
            fixed[unknowns] = True
            moving[unknowns] = not g.parametric.variables <= set(SPACE)
        for support in shapes.values():
            moving[support.unknowns] = True
        self.free, self.moving = np.flatnonzero(~fixed), np.flatnonzero(moving)
        self.tested = np.where(moving, 0.0, 1.0) if moving.any() else None

        self._constant = np.zeros(self._size)
        self._parts: list[_Summand] = []
        for field, unknowns, g in data:
            still, moved = unknowns[~moving[unknowns]], unknowns[moving[unknowns]]
            if len(still):
                self._constant += ShapeLoad(g, self._support(still))(0.0)
            if len(moved):
                self._parts += self._summands(field, ShapeLoad(g, self._support(moved)))
        for i, control in controls:
            load = ShapeLoad(control.shape, shapes[i], control.normalize)
            self._parts += self._summands(control.field, load, i)
        self.values = self.at(0.0, problem.steady_control)

    def at(self, t: float, control: Array) -> Array:
        """(unknowns,) the values at a time under a control, and zero in the free unknowns."""
        inputs = self._inputs(t, control)
        values = self._constant.copy()
        for _, factor, shape, _ in self._parts:
            values += factor.finite({name: inputs[name] for name in factor.variables}) * shape(t)
        return values

    def of(self, problem: Problem) -> "Dirichlet":
        """For the same problem with other values of its parameters."""
        other = copy(self)
        parameters = problem.expression.vocabulary.parameters
        other._parts = [part._replace(factor=part.factor.at(parameters)) for part in self._parts]
        other._problem = problem
        other.values = other.at(0.0, problem.steady_control)
        return other

    def forms_of(self, control: int) -> list[Term]:
        """The loads that make up the shape of the control with that number."""
        steps = self._problem.steps
        return [part.shape.form(END, steps) for part in self._parts if part.control == control]

    @property
    def parametric(self) -> Iterator[tuple[Node, Array]]:
        """The summands of `values` that hold parameters, as a factor and a shape (unknowns,)."""
        start = self._inputs(0.0, self._problem.steady_control)
        for _, factor, shape, _ in self._parts:
            if (tree := bound(factor.parametric, start)).variables:
                yield tree, shape(0.0)

    @property
    def terms(self) -> Iterator[NamedTerm]:
        """Those that make the scheme set each moving value to its data at the step's end."""
        problem = self._problem
        if self.tested is None:
            return
        rows = sparse.diags_array(1 - self.tested, format="csr")
        one = problem.expression(1, (), "problem.boundary")
        first = next(iter(problem.fields))
        yield NamedTerm(Kind.STORAGE, first, DEFAULT, one, Affine((1 - problem.theta) * rows))
        yield NamedTerm(Kind.VALUE, first, DEFAULT, one, Affine(rows / problem.dt))
        for field, factor, shape, _ in self._parts:
            late = substituted(factor.parametric, {Node("t"): Node(END)})
            scaled = factor.rewritten(number(-1 / problem.dt) * late)
            yield NamedTerm(Kind.VALUE, field, DEFAULT, scaled, shape.form(END, problem.steps))

    @cached_property
    def traces(self) -> Array:
        """(n, moving) orthonormal patterns that span the changes of the values up to t_end."""
        times = self._problem.times
        patterns = []
        timed = {field: np.zeros((len(times), len(self.moving))) for field, *_ in self._parts}
        for field, factor, shape, _ in self._parts:
            own = times if "t" in shape.shape.variables else times[:1]
            values = np.array([shape(t)[self.moving] for t in own])
            if factor.parametric.variables <= {"t"}:
                timed[field] += factor.finite({"t": times})[:, None] * values
            else:
                patterns.append(values)
        patterns += [values - values[0] for values in timed.values()]
        scaled = [part / np.linalg.norm(part) for part in patterns if part.any()]
        if not scaled:
            return np.zeros((0, len(self.moving)))
        _, sigma, traces = np.linalg.svd(np.vstack(scaled), full_matrices=False)
        return traces[sigma > TRACE_TOLERANCE * sigma[0]]

    @cached_property
    def spanned(self) -> bool:
        """Whether the traces are sure to hold the changes past t_end too."""
        for _, factor, shape, _ in self._parts:
            if "t" in shape.shape.variables:
                return False
            values = shape(0.0)[self.moving]
            held = np.sum((self.traces @ values) ** 2)
            if factor.variables and held < (1 - 1e-9) * (values @ values):
                return False
        return True

    def _inputs(self, t: float, control: Array) -> dict[str, float]:
        return {"t": t, **dict(zip(self._problem.control_symbols, control, strict=True))}

    def _data(self) -> Iterator[tuple[str, Indices, Expression]]:
        """The field, the unknowns and g of each condition. No unknown is in two."""
        for name, field in self._problem.fields.items():
            conditions = {boundary: field.boundary[boundary] for boundary in self._facets[name]}
            held = [boundary for boundary, c in conditions.items() if c.kind == "dirichlet"]
            owner = np.full(self._space.size, -1)
            for place, boundary in enumerate(held):
                owner[self._space.on_facets(self._facets[name][boundary]).elements] = place
            if owner.min() >= 0:
                raise InputError(
                    "every node of the mesh lies on a Dirichlet boundary; use more cells"
                )
            for place, boundary in enumerate(held):
                unknowns = self._starts[name] + np.flatnonzero(owner == place)
                yield name, unknowns, conditions[boundary].value

    def _summands(
        self, field: str, load: ShapeLoad, control: int | None = None
    ) -> Iterator[_Summand]:
        """Those of a condition's value, or of the shape of the control with that number."""
        g, problem = load.shape, self._problem
        multiplier = ONE if control is None else Node(problem.control_symbols[control])
        if load.normalize:
            yield _Summand(field, g.rewritten(multiplier), load, control)
            return
        inputs = ("t", *problem.control_symbols, *problem.parameters)
        for factor, (shape,) in factored([g.parametric], inputs):
            if held := sorted(shape.variables - {*SPACE, "t"}):
                raise InputError(
                    f"{g} does not come apart into factors that hold {held[0]} and shapes in x "
                    "and t, as a Dirichlet value must; take a robin condition with a large "
                    "coefficient"
                )
            part = ShapeLoad(g.rewritten(shape), load.support)
            yield _Summand(field, g.rewritten(multiplier * factor), part, control)

    def _support(self, unknowns: Indices, weights: Array | None = None) -> AtNodes:
        places = self._space.nodes[unknowns % self._space.size]
        points = dict(zip(SPACE, places.T, strict=False))
        weights = np.ones(len(unknowns)) if weights is None else weights
        return AtNodes(unknowns, self._size, points, weights)

    def _support_of(self, index: int, control: Control) -> AtNodes:
        """The nodes of a control that sets values."""
        assert control.boundary is not None
        conditions = self._problem.fields[control.field].boundary
        parts = self._facets[control.field].items()
        held = [facets for name, facets in parts if conditions[name].kind == "dirichlet"]
        facets = self._space.facets_of(control.boundary)
        if not np.isin(facets, np.concatenate([[], *held])).all():
            raise InputError(
                f"problem.controls[{index}] has acts_on: value, but the boundary "
                f"{control.boundary!r} is not Dirichlet; make it dirichlet, or use acts_on: flux"
            )
        rule = self._space.on_facets(facets)
        nodes = np.unique(rule.elements)
        return self._support(self._starts[control.field] + nodes, rule.integrate(np.ones(1))[nodes])


def for_backward_euler(terms: Sequence[NamedTerm], problem: Problem) -> list[NamedTerm]:
    """A model's terms for θ = 1 and any Δt, where the rows of moving values store nothing."""
    stored = (1 - problem.theta) * problem.dt
    cancelling = [
        replace(term, kind=Kind.STORAGE, form=term.form.scaled(-stored))
        for term in terms
        if term.kind is Kind.VALUE and isinstance(term.form, Affine)
    ]
    return [*terms, *cancelling]
