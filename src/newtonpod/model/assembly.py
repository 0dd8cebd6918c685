"""A problem's equations on a finite element space, field after field."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import scipy.sparse as sparse

from newtonpod import limits
from newtonpod.arrays import Array, Matrix
from newtonpod.errors import InputError
from newtonpod.fem.boundary import Boundary, exact_order
from newtonpod.fem.coefficient import Coefficient
from newtonpod.fem.convection import convection
from newtonpod.fem.mesh import Mesh
from newtonpod.fem.quadrature import Quadrature
from newtonpod.fem.resolution import seen_share
from newtonpod.fem.space import Space, check_unknowns
from newtonpod.model.dirichlet import Dirichlet, integral
from newtonpod.model.functions import Function, PolynomialFunction, function_on
from newtonpod.model.terms import Affine, FieldRule, PointwiseTerm, Sum
from newtonpod.problem.expressions import Expression
from newtonpod.problem.field import Field
from newtonpod.problem.parts import Control
from newtonpod.problem.problem import Problem

MISSEEN = 0.02  # a shape's integral that is off by more than this share gets a warning


def function_space(problem: Problem, mesh: Mesh) -> Space:
    """The problem's elements, with a quadrature that is exact for its polynomials in y."""
    degree = int(problem.element[1])
    terms = [*(f.reaction for f in problem.fields.values()), *(F.shape for F in problem.controls)]
    space = Space(mesh, degree, exact_order(degree, terms, 2 * degree + 2))
    check_unknowns(size := space.size * len(problem.fields), mesh.dimension)
    if size * problem.steps > limits.TRAJECTORY_VALUES:
        raise InputError(
            f"{problem.steps:,} steps of {size:,} unknowns pass the limit of "
            f"{limits.TRAJECTORY_VALUES:,} values in a trajectory; lower problem.steps or the cells"
        )
    return space


def block_diagonal(blocks: Sequence[Matrix]) -> Matrix:
    """One matrix for all fields from one for each."""
    return blocks[0] if len(blocks) == 1 else sparse.csr_array(sparse.block_diag(blocks))


class Assembly:
    """The matrices, terms and loads of `Equation`.

    Attributes:
        weighted_mass: ∫ c φ φ, which `capacity` is in all rows but those of moving values.
        least_diffusion: the least a, over all fields.
        capacity_range: the least and the largest c of the last field.
        sources: (field, rule, factor, g), each of which adds ∫ factor g φ to the right-hand side.
        tested: (unknowns,) 0 in the rows of moving Dirichlet values and 1 elsewhere, or None.
    """

    def __init__(self, problem: Problem, space: Space) -> None:
        self._problem, self._space, self._names = problem, space, list(problem.fields)
        self.size, self.least_diffusion = len(self._names) * space.size, np.inf
        fields = problem.fields.items()
        boundaries = {name: Boundary(space, f.boundary, f.label) for name, f in fields}
        self.dirichlet = Dirichlet(problem, space, boundaries)
        self.tested: Array | None = None
        masses, operators = zip(*(self._matrices(f, boundaries[n]) for n, f in fields), strict=True)
        self.capacity = self.weighted_mass = block_diagonal(masses)
        self.operator = block_diagonal(operators)
        if len(self.dirichlet.moving):
            self.tested = np.ones(self.size)
            self.tested[self.dirichlet.moving] = 0
            kept, held = (
                sparse.diags_array(d, format="csr") for d in (self.tested, 1 - self.tested)
            )
            self.capacity = kept @ self.capacity + (1 - problem.theta) * held
            self.operator = kept @ self.operator + held / problem.dt

        terms: list[PointwiseTerm] = []
        self.sources: list[tuple[str, Quadrature, Array | float, Expression]] = []
        for name, field in fields:
            self.sources.append((name, space.cells, 1.0, field.source))
            losses = [(space.cells, field.reaction)]
            for rule, factor, flux in boundaries[name].fluxes:
                known, rest = flux.split()
                self.sources.append((name, rule, factor, known))
                losses.append((rule, -rest))
            terms += [self._term(name, rule, g) for rule, g in losses if not g.is_zero]
        self.timed = any(term.function.timed for term in terms)
        self.reaction = Sum(
            terms or [Affine(np.zeros(self.size), sparse.csr_array((self.size,) * 2))]
        )
        self.couplings: dict[int, PointwiseTerm] = {}
        self.loads = np.array([self._control(i, F) for i, F in enumerate(problem.controls)])

    @property
    def autonomous(self) -> bool:
        """Whether the sources and the boundary data are constant in time."""
        return not self.dirichlet.timed and not any("t" in g.variables for *_, g in self.sources)

    def source(self, first: int, count: int) -> Array:
        """(count, unknowns) the loads s_k of the steps from `first` on."""
        problem, moving = self._problem, self.dirichlet.moving
        times = problem.midpoints(first, 1 if self.autonomous else count)
        loads = np.zeros((len(times), self.size))
        for name, rule, factor, g in self.sources:
            timed = "t" in g.variables
            for k, t in enumerate([] if g.is_zero else times if timed else times[:1]):
                rows = k if timed else slice(None)
                loads[rows] += self.rule(name, rule).integrate(factor * rule.sample(g, t=t))
        for k in range(len(times) if len(moving) else 0):
            loads[k, moving] = (
                self.dirichlet.data((first + k + 1) * problem.dt)[moving] / problem.dt
            )
        return np.broadcast_to(loads, (count, self.size))

    def load(self, expressions: Mapping[str, Expression], **time: float) -> Array:
        """(unknowns,) ∫ g φ over the domain, for an expression g of each of some fields."""
        cells, load = self._space.cells, np.zeros(self.size)
        for name, g in expressions.items():
            load += self.rule(name, cells).integrate(cells.sample(g, **time))
        return load

    def _matrices(self, field: Field, boundary: Boundary) -> tuple[Matrix, Matrix]:
        space, label = self._space, field.label
        a = Coefficient(space.mesh, field.diffusion, f"{label}.diffusion", label != "problem")
        c = Coefficient(space.mesh, field.capacity, f"{label}.capacity")
        operator = space.stiffness(a, a.piecewise) + boundary.robin
        self.least_diffusion = min(self.least_diffusion, a.least)
        if field.velocity:
            operator = operator + convection(space, field.velocity, c, a, f"{label}.velocity")
        mass = c.mass(space)
        self.capacity_range = c.least, c.largest
        return mass, operator

    def rule(self, field: str, rule: Quadrature, reads: Sequence[str] = ()) -> FieldRule:
        """The rule that adds to a field's equation, and reads the given fields or that one."""
        numbers = tuple(map(self._names.index, reads or [field]))
        return FieldRule(rule, numbers, self._names.index(field), len(self._names), self.tested)

    def _term(
        self, field: str, rule: Quadrature, g: Expression, function: Function | None = None
    ) -> PointwiseTerm:
        return PointwiseTerm(self.rule(field, rule, g.fields), function or function_on(rule, g))

    def _control(self, i: int, control: Control) -> Array:
        """The load f_i. The part of the shape that holds the state goes to `couplings`."""
        shape, free = control.shape, self.dirichlet.free
        if control.sets_value:
            load = self.dirichlet.shapes[i] / self._problem.dt
            return self._effective(shape, load, self.dirichlet.moving)
        rule = self._space.where(control)
        function, own = function_on(rule, shape), self.rule(control.field, rule)
        if not isinstance(function, PolynomialFunction):
            self.couplings[i] = self._term(control.field, rule, shape, function)
            return np.zeros(self.size)
        powers = dict(function.coefficients)
        values = powers.pop(0, 0.0) * np.ones(rule.size)
        if powers:
            self.couplings[i] = self._term(control.field, rule, shape, PolynomialFunction(powers))
            return own.integrate(values)
        unknowns = own.writes * self._space.size + rule.elements
        if control.boundary is not None and not np.isin(unknowns, free).any():
            raise InputError(
                f"problem.controls[{i}] acts on the Dirichlet boundary {control.boundary!r} "
                "and so has no effect; make that boundary neumann or robin, or set the "
                "control's acts_on: value"
            )
        load = self._effective(shape, own.integrate(values), free)
        if control.normalize:
            return load / integral(shape, values * rule.weights)
        self._check_resolution(control, rule)
        return load

    def _effective(self, shape: Expression, load: Array, rows: Array) -> Array:
        # A literal 0 is meant: it is the "off" among switched modes.
        off = shape.is_zero and not all(F.shape.is_zero for F in self._problem.controls)
        if not load[rows].any() and not off:
            raise InputError(
                f"{shape} is zero everywhere on the mesh; check its region, or refine the mesh"
            )
        return load

    def _check_resolution(self, control: Control, rule: Quadrature) -> None:
        if control.shape.fields:
            return
        dimension = self._space.mesh.dimension - (control.boundary is not None)
        share = seen_share(self._space, rule, dimension, control.shape)
        if abs(share - 1) > MISSEEN:
            warnings.warn(
                f"{control.shape} is too small for the mesh, which integrates it to about "
                f"{share:.0%} of its true size; refine the mesh there, or give the control "
                "normalize: true",
                stacklevel=2,
            )
