"""The full-order finite element model."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from newtonpod import limits
from newtonpod.arrays import Array, Matrix
from newtonpod.errors import InputError
from newtonpod.fem.boundary import Boundary
from newtonpod.fem.factorization import Factorization, Singular
from newtonpod.fem.mesh import Mesh
from newtonpod.fem.quadrature import Quadrature
from newtonpod.fem.space import Space
from newtonpod.model.interface import Horizon, Model, Solution, Trajectory
from newtonpod.model.marching import MarchedSolution, march
from newtonpod.model.newton import Chord, Solver
from newtonpod.model.steady import steady_state
from newtonpod.model.terms import GeneralFunction, PointwiseTerm, PolynomialFunction
from newtonpod.problem.expressions import Expression
from newtonpod.problem.parts import DEFAULT
from newtonpod.problem.problem import Problem


class FullModel(Model):
    """A problem on a mesh. States hold the values at all `nodes`, the boundary's included.

    Args:
        y_bar: (unknowns,) the linearisation point, where it is known already.
    """

    reaction: PointwiseTerm
    couplings: Mapping[int, PointwiseTerm]

    def __init__(self, problem: Problem, mesh: Mesh, *, y_bar: Array | None = None) -> None:
        if not isinstance(problem, Problem) or not isinstance(mesh, Mesh):
            raise InputError("FullModel takes a Problem and a mesh from newtonpod.meshes")
        self.problem, self.mesh, self.fom = problem, mesh, self
        self.space = space = function_space(problem, mesh)
        self.size, self.nodes, self.mass = space.size, space.nodes, space.mass
        self.boundary = Boundary(space, problem.boundary)
        constant = not any(a.variables for a in problem.diffusion.values())
        self.operator = space.stiffness(self._diffusion, constant) + self.boundary.robin
        self.reaction = PointwiseTerm(space.cells, _function(problem.reaction, space.cells))
        self.loads, self.couplings = self._control_terms()
        self._sources = [(space.cells, 1.0, problem.source), *self.boundary.fluxes]
        self._own_source = self._assemble_source(0, problem.steps)
        if problem.initial_state is not None:
            self.initial = self.state_of(problem.initial_state)
        if y_bar is not None:
            self.y_bar = self.checked(y_bar, "y_bar", (self.size,))
            if problem.linearize_at is None:
                self.steady_state = self.y_bar
        elif problem.linearize_at is not None:
            self.y_bar = self.state_of(problem.linearize_at)

    def __repr__(self) -> str:
        return f"FullModel(unknowns={self.size}, steps={self.problem.steps})"

    @cached_property
    def steady_state(self) -> Array:
        """(unknowns,) the steady state under the problem's `steady_control`."""
        return steady_state(self, self.problem.steady_control)

    @cached_property
    def y_bar(self) -> Array:  # type: ignore[override]
        return self.steady_state

    @cached_property
    def initial(self) -> Array:  # type: ignore[override]
        return self.steady_state

    def norm(self, y: Trajectory | Array) -> float:
        """The norm of a trajectory in L²(0,T;H¹)."""
        states = self.checked(y, "the trajectory")
        squares = np.einsum("kn,nk->k", states, self.space.h1 @ states.T)
        return float(np.sqrt(self.problem.time_weights(self.problem.steps) @ squares))

    def distance(self, y: Trajectory | Array, z: Trajectory | Array) -> float:
        """The distance in L²(0,T;H¹) of two trajectories, of this model or of its reductions."""
        return self.norm(self.checked(y, "the trajectory") - self.checked(z, "the trajectory"))

    def checked(self, y: Any, label: str, shape: tuple[int, ...] | None = None) -> Array:
        """Nodal values that fit this model; by default a trajectory (steps + 1, unknowns)."""
        if isinstance(y, Trajectory):
            other = y.model.fom
            if other.mesh.fingerprint != self.mesh.fingerprint:
                raise InputError(f"{label} belongs to another mesh")
            if other.problem.t_end != self.problem.t_end:
                raise InputError(f"{label} ends at t = {other.problem.t_end:g}, not at this t_end")
        shape = shape or (self.problem.steps + 1, self.size)
        try:
            states = np.asarray(y, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{label} must be an array of shape {shape}") from None
        if states.shape != shape:
            raise InputError(f"{label} has shape {states.shape}, but this model needs {shape}")
        if not np.isfinite(states).all():
            raise InputError(f"{label} has values that are not finite")
        return states

    def state_of(self, expression: Expression) -> Array:
        """(unknowns,) the L² projection of an expression in x that takes the Dirichlet values."""
        cells, fixed = self.space.cells, self.boundary.values
        return fixed + self.solve_mass(
            cells.integrate(cells.sample(expression)) - self.mass @ fixed
        )

    @cached_property
    def solve_mass(self) -> Solver:
        """Maps loads to their L² representatives, which vanish on the Dirichlet boundary."""
        return self.factorize(self.mass)

    def advance(
        self,
        control: Array,
        horizon: Horizon,
        guess: Array | None = None,
        tolerance: float = 0.0,
        previous: Solution | None = None,
    ) -> Solution:
        states = march(self, control, horizon, Chord(self._first_solver), guess, tolerance)
        return MarchedSolution(self, control, states, tolerance, self._first_solver)

    def source(self, first: int, count: int) -> Array:
        if first + count <= self.problem.steps:
            return self._own_source[first : first + count]
        return self._assemble_source(first, count)

    @cached_property
    def autonomous(self) -> bool:
        """Whether the source and the boundary data are constant in time."""
        return not any("t" in g.variables for _, _, g in self._sources)

    def factorize(self, matrix: Matrix, definite: bool = True) -> Solver:
        return Factorization(matrix, self.boundary.free, definite)

    def lift(self, coefficients: Array) -> Array:
        return coefficients

    def project(self, states: Array) -> Array:
        return states

    def observe(self, state: Array) -> tuple[Array, float]:
        admissible = self.boundary.values.copy()
        admissible[self.boundary.free] = state[self.boundary.free]
        return admissible, 0.0

    def restrict(self, loads: Array) -> Array:
        return loads

    def restrict_matrix(self, matrix: Matrix) -> Matrix:
        return matrix

    @cached_property
    def _first_solver(self) -> Solver | None:
        try:
            return self.step_solver(self.initial, self.problem.steady_control)
        except Singular:
            return None

    def _assemble_source(self, first: int, count: int) -> Array:
        times = self.problem.midpoints(first, 1 if self.autonomous else count)
        loads = np.zeros((len(times), self.size))
        for rule, factor, g in self._sources:
            for k, t in enumerate([] if g.is_zero else times):
                loads[k] += rule.integrate(factor * rule.sample(g, t=t))
        return np.broadcast_to(loads, (count, self.size))

    def _diffusion(self, points: Mapping[str, Array]) -> Array:
        a = np.full(points["x1"].shape, np.nan)
        for name in sorted(self.problem.diffusion, key=lambda name: name != DEFAULT):
            cells = slice(None) if name == DEFAULT else self.mesh.cells_of(name)
            expression = self.problem.diffusion[name]
            a[cells] = expression.finite({x: values[cells] for x, values in points.items()})
            if a[cells].min() <= 0:
                raise InputError(
                    f"{expression} must be positive, but falls to {a[cells].min():.3g}"
                )
        if np.isnan(a).any():
            raise InputError(f"problem.diffusion leaves cells out; add the key {DEFAULT!r}")
        self.least_diffusion = float(a.min())
        return a

    def _control_terms(self) -> tuple[Array, dict[int, PointwiseTerm]]:
        loads, couplings, free = [], {}, self.boundary.free
        for i, control in enumerate(self.problem.controls):
            rule = self.space.where(control)
            shape = _function(control.shape, rule)
            assert isinstance(shape, PolynomialFunction)
            powers = dict(shape.coefficients)
            loads.append(rule.integrate(powers.pop(0, 0.0) * np.ones(len(rule.weights))))
            if powers:
                couplings[i] = PointwiseTerm(rule, PolynomialFunction(powers))
            elif control.boundary is not None and not np.isin(rule.elements, free).any():
                raise InputError(
                    f"problem.controls[{i}] acts on the Dirichlet boundary {control.boundary!r} "
                    "and so has no effect; make that boundary neumann or robin"
                )
            # A literal 0 is meant: it is the "off" among switched modes.
            elif not loads[-1][free].any() and not (control.shape.is_zero and self._switchable):
                raise InputError(
                    f"{control.shape} is zero everywhere on the mesh; check its region"
                )
        return np.array(loads), couplings

    @property
    def _switchable(self) -> bool:
        return not all(control.shape.is_zero for control in self.problem.controls)


def function_space(problem: Problem, mesh: Mesh) -> Space:
    """The problem's elements, with a quadrature that is exact for its polynomials in y."""
    degree = int(problem.element[1])
    terms = [problem.reaction, *(control.shape for control in problem.controls)]
    power = max(3 if term.degree is None else term.degree for term in terms)
    space = Space(mesh, degree, max((power + 1) * degree, 2 * degree + 2))
    if space.size * problem.steps > limits.TRAJECTORY_VALUES:
        raise InputError(
            f"{problem.steps:,} steps of {space.size:,} unknowns pass the limit of "
            f"{limits.TRAJECTORY_VALUES:,} values in a trajectory; lower problem.steps or the cells"
        )
    return space


def _function(expression: Expression, rule: Quadrature) -> PolynomialFunction | GeneralFunction:
    if expression.degree is not None:
        rule.sample(expression, y=1.0)
        return PolynomialFunction(expression.coefficients(rule.points))
    # It need not be finite for every y, as log(y) shows, but it must be for some.
    failures = []
    for y in (0.0, 0.5, 2.0, -0.5, 100.0):
        try:
            rule.sample(expression, y=y)
        except InputError as failure:
            failures.append(failure)
        else:
            return GeneralFunction(expression, rule.points)
    raise failures[0]
