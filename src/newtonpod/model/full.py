"""The full-order finite element model."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sparse

from newtonpod.arrays import Array, Matrix
from newtonpod.errors import ConvergenceError, InputError
from newtonpod.fem.mesh import Mesh
from newtonpod.fem.probe import probe
from newtonpod.fem.quadrature import VALUE
from newtonpod.linalg.factorization import Singular, compressed
from newtonpod.linalg.solver import SparseSolver, mass_solver
from newtonpod.model import small_meshes
from newtonpod.model.assembly import Assembly, block_diagonal, function_space
from newtonpod.model.given_states import GivenState
from newtonpod.model.interface import Model, Trajectory
from newtonpod.model.named_terms import Kind, NamedTerm
from newtonpod.model.outputs import Outputs
from newtonpod.model.pitfalls import warn_of_mesh
from newtonpod.problem.expressions import Expression
from newtonpod.problem.problem import Problem
from newtonpod.stepping.adjoint import MarchedSolution
from newtonpod.stepping.equation import Horizon
from newtonpod.stepping.linearized import kept_solver
from newtonpod.stepping.marching import march
from newtonpod.stepping.newton import Solver
from newtonpod.stepping.solution import Solution
from newtonpod.stepping.steady import SteadyProblem
from newtonpod.stepping.step import Step
from newtonpod.stepping.terms import Sum


class FullModel(Model):
    """A problem on a mesh. States hold the values at all `nodes`, field after field.

    Args:
        y_bar: (unknowns,) the linearisation point, where it is known already.

    Attributes:
        boundary: the Dirichlet values.
        free: the unknowns that are solved for: all but those with a constant Dirichlet value.
    """

    fom: "FullModel"

    def __init__(self, problem: Problem, mesh: Mesh, *, y_bar: Array | None = None) -> None:
        if not isinstance(problem, Problem) or not isinstance(mesh, Mesh):
            raise InputError("FullModel takes a Problem and a mesh from newtonpod.meshes")
        warn_of_mesh(problem, mesh)
        self.problem = problem
        self.mesh = mesh
        self.fom = self
        self.space = space = function_space(problem, mesh)
        self.nodes = space.nodes
        self.blocks = len(problem.fields)
        self.size = self.blocks * space.size
        self.mass = block_diagonal([space.mass] * self.blocks)
        self.parameters = dict(problem.expression.vocabulary.parameters)
        self.assembly = assembly = Assembly(problem, space)
        self.boundary, self.watches = assembly.dirichlet, assembly.watches
        self.free = np.union1d(self.boundary.free, self.boundary.moving)
        self.cheap_matrices = small_meshes.is_small(space, self.size)
        self._tabulated = small_meshes.tabulated(term.form for term in assembly.terms)
        self.adopt(assembly.terms, sparse.csr_array((self.size, self.size)))
        self.symmetric = self.blocks == 1 and all(map(_is_symmetric, self.terms))
        self.outputs = Outputs.on(problem, space)
        self._given_start = self._given("initial_state")
        self._given_point = self._given("linearize_at")
        if self.watches and len(self._given_start) == self.blocks:
            self.check(np.array([self.initial] * 2), problem.steady_control[None], warn=False)
        if y_bar is not None:
            self.y_bar = self.checked(y_bar, "y_bar", (self.size,))
            if not self._given_point and len(self._given_start) < self.blocks:
                self.steady_state = self.y_bar

    def __repr__(self) -> str:
        return f"FullModel(unknowns={self.size}, steps={self.problem.steps})"

    def _of(self, problem: Problem) -> Self:
        other = super()._of(problem)
        other.fom = other
        other.boundary = self.boundary.of(problem)
        other._given_start = other._given("initial_state")
        other._given_point = other._given("linearize_at")
        return other

    def _sides(self) -> tuple[Sum, Sum]:
        if not self.cheap_matrices:
            return super()._sides()
        enthalpy = small_meshes.dense(self.enthalpy, self._tabulated)
        outflow = small_meshes.dense(self.outflow, self._tabulated)
        return self.scheme.sides(enthalpy, outflow)

    def part(self, field: str) -> slice:
        """Where a field's values lie among the unknowns."""
        name = self.problem.expression.field(field, "the call")
        first = list(self.problem.fields).index(name) * self.space.size
        return slice(first, first + self.space.size)

    def probe(self, points: Any, label: str = "points") -> Matrix:
        """The sparse matrix (n, unknowns) from nodal values to those at points (n, dimension).

        With several fields the points are {field: points}, and the rows come in that order.
        A list may also hold the names of the problem's outputs.
        """
        points = [points] if _is_name(points) else points
        if isinstance(points, list | tuple) and any(map(_is_name, points)):
            rows = [self._probe_of(entry, f"{label}[{i}]") for i, entry in enumerate(points)]
            return sparse.vstack(rows, format="csr")
        fields = list(self.problem.fields)
        if not isinstance(points, Mapping) and self.blocks == 1:
            return probe(self.space, points, label)
        if not isinstance(points, Mapping) or not points:
            raise InputError(f"{label} must name the field of each: {{{fields[0]!r}: [points], …}}")
        rows = []
        for name, own in points.items():
            number = fields.index(self.problem.expression.field(name, label))
            place = sparse.eye_array(1, self.blocks, k=number)
            rows.append(sparse.kron(place, probe(self.space, own, f"{label}.{name}"), format="csr"))
        return sparse.vstack(rows, format="csr")

    @cached_property
    def steady_state(self) -> Array:  # type: ignore[override]
        """(unknowns,) the steady state under the problem's `steady_control`."""
        return self.steady_under(self.problem.steady_control)

    def steady_under(self, u: Array) -> Array:
        """(unknowns,) the steady state under a control, the mean source and the values at t = 0."""
        known = self._own_source.mean(axis=0) + u @ self.loads
        fixed = self.boundary.at(0.0, u)
        hints = {**self._given_point, **self._given_start}
        start = self._state(hints, np.ones(self.size)) if hints else None
        return SteadyProblem(self, u, known, fixed, self.boundary.free).solve(start)

    @cached_property
    def y_bar(self) -> Array:  # type: ignore[override]
        if len(self._given_point) == self.blocks:
            return self._state(self._given_point)
        try:
            return self._state(self._given_point, self.steady_state)
        except ConvergenceError:
            if len(self._given_start) < self.blocks:
                raise
        warnings.warn(
            "no steady state was found, so the problem is linearised at its initial state; "
            "problem.linearize_at chooses the point without this warning",
            stacklevel=3,
        )
        return self._state(self._given_point, self.initial)

    @cached_property
    def initial(self) -> Array:  # type: ignore[override]
        complete = len(self._given_start) == self.blocks
        return self._state(self._given_start, None if complete else self.steady_state)

    @cached_property
    def given_start(self) -> GivenState:  # type: ignore[override]
        return self._moving(self._given_start)

    @cached_property
    def given_point(self) -> GivenState:
        """How ȳ moves with the parameters."""
        return self._moving(self._given_point)

    @cached_property
    def h1(self) -> Matrix:
        """W, the H¹ product."""
        return block_diagonal([self.space.h1] * self.blocks)

    @cached_property
    def weighted_mass(self) -> Matrix:
        """∫ c φ φ for each field, with c at the initial state."""
        state = {}
        if self.storage.pairs or any(field.enthalpy for field in self.problem.fields.values()):
            state = {name: self.initial[self.part(name)] for name in self.problem.fields}
        forms = self.assembly.forms.values()
        return block_diagonal([form.weighted_mass(state, self.parameters) for form in forms])

    def norm(self, y: Trajectory | Array) -> float:
        """The norm of a trajectory in L²(0,T;H¹)."""
        return float(np.linalg.norm(self.field_norms(self.checked(y, "the trajectory"))))

    def field_norms(self, states: Array) -> Array:
        """(fields,) the norm of each field of states (steps + 1, unknowns)."""
        squares = self.problem.time_weights(self.problem.steps) @ (states * (states @ self.h1))
        return np.sqrt(np.abs(squares.reshape(self.blocks, -1).sum(axis=1)))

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

    @cached_property
    def solve_mass(self) -> Solver:
        """Maps loads to their L² representatives, which vanish on the Dirichlet boundary."""
        return mass_solver(self.mass, self.boundary.free, self.space.dissection)

    def tested(self, loads: Array) -> Array:
        """Loads (..., unknowns) as a right-hand side that moves no boundary value."""
        return loads if self.boundary.tested is None else self.boundary.tested * loads

    def advance(
        self,
        control: Array,
        horizon: Horizon,
        guess: Array | None = None,
        tolerance: float = 0.0,
        previous: Solution | None = None,
    ) -> Solution:
        states = march(self, control, horizon, self.first_solver, guess, tolerance)
        return MarchedSolution(self, control, states, horizon.first, self.first_solver)

    def factorize(self, matrix: Matrix, definite: bool = True) -> SparseSolver:
        if isinstance(matrix, np.ndarray):
            matrix = compressed(matrix)
        return SparseSolver(matrix, self.free, self.space.dissection, definite, self.symmetric)

    def lift(self, coefficients: Array) -> Array:
        return coefficients

    def project(self, states: Array) -> Array:
        return states

    def observe(self, state: Array) -> tuple[Array, float]:
        admissible = self.boundary.values.copy()
        admissible[self.free] = state[self.free]
        return admissible, 0.0

    def restrict(self, loads: Array) -> Array:
        return loads

    def restrict_matrix(self, matrix: Matrix) -> Matrix:
        return matrix

    @cached_property
    def first_solver(self) -> Solver | None:
        """For a first step from the initial state; the linearisation's, if ȳ is given as that."""
        fields = self.problem.fields.values()
        start = self.initial
        try:
            if all(_same(field.initial_state, field.linearize_at) for field in fields):
                return self.linearized.solver
            return kept_solver(Step(self, start, start, self.problem.steady_control, None))
        except (Singular, InputError):
            return None

    def _probe_of(self, entry: Any, label: str) -> Matrix:
        """For an output's name, a point, or {field: points}."""
        if _is_name(entry):
            return self.outputs.matrix[[self.outputs.number(entry, label)]]
        return self.probe(entry if isinstance(entry, Mapping) else [entry], label)

    def _given(self, key: str) -> dict[str, Expression]:
        """The fields' expressions for a state, checked on the mesh; steady fields have none."""
        states = {name: getattr(field, key) for name, field in self.problem.fields.items()}
        given = {name: state for name, state in states.items() if state is not None}
        for state in given.values():
            if state.variables:
                self.space.cells.sample(state)
        return given

    def _state(self, given: Mapping[str, Expression], rest: Array | None = None) -> Array:
        """(unknowns,) L² projections that take the Dirichlet values; `rest` in other fields."""
        state = np.zeros(self.size) if rest is None else rest.copy()
        fixed = self.boundary.values
        for name, expression in given.items():
            part = self.part(name)
            level = expression.tree.value
            held = np.delete(fixed[part], self._free_in(part))
            if not expression.variables and (held == level).all():
                state[part] = level  # exactly, and with no solve
            else:
                load = self.assembly.load({name: expression}) - self.mass @ fixed
                state[part] = (fixed + self.solve_mass(load))[part]
        return state

    def _moving(self, given: Mapping[str, Expression]) -> GivenState:
        """The parts of `_state` that depend on the parameters."""
        steady = [float(name not in given) for name in self.problem.fields]
        steady_rows = np.repeat(steady, self.space.size)
        boundary = [
            (factor, values - self.solve_mass(self.mass @ values))
            for factor, values in (self.boundary.parametric if given else ())
        ]
        return GivenState.of(given, self.parameters, boundary, steady_rows, self._projected)

    def _projected(self, given: Mapping[str, Expression]) -> Array:
        """(unknowns,) L² projections that vanish on the Dirichlet boundary."""
        return self.solve_mass(self.assembly.load(given))

    def _free_in(self, part: slice) -> Array:
        free = self.boundary.free
        return free[(part.start <= free) & (free < part.stop)] - part.start


def _same(state: Expression | None, other: Expression | None) -> bool:
    """Whether two states are given alike; None stands for the steady one."""
    return (state and state.tree) is (other and other.tree)


def _is_name(given: Any) -> bool:
    return isinstance(given, str) and given.isidentifier()


def _is_symmetric(term: NamedTerm) -> bool:
    """For a single field. A coefficient that holds it makes transport unsymmetric."""
    if term.kind in (Kind.FLOW, Kind.VALUE):
        return False
    if term.kind not in (Kind.DIFFUSION, Kind.CONTACT) or term.integral is None:
        return True
    return all(channel.operator != VALUE for channel in term.integral.trial.channels)
