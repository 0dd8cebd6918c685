"""The interface that the full-order and the reduced model share."""

import warnings
from abc import abstractmethod
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np

from newtonpod.arrays import Array, Matrix
from newtonpod.errors import InputError
from newtonpod.model.dirichlet import for_backward_euler
from newtonpod.model.given_states import GivenState
from newtonpod.model.named_terms import Folded, NamedTerm
from newtonpod.model.outputs import Outputs
from newtonpod.model.steady_terms import SteadyTerms
from newtonpod.model.time_steps import TimeError, study_steps
from newtonpod.model.validity import SLACK, Watch, enforce
from newtonpod.problem.checks import number, whole
from newtonpod.problem.problem import Problem, Signal
from newtonpod.stepping.equation import END, MIDDLE, Equation, Horizon
from newtonpod.stepping.linearized import Linearized
from newtonpod.stepping.marching import StepFailure
from newtonpod.stepping.solution import Solution


class Trajectory:
    """The states of a model on its time grid.

    Attributes:
        coefficients: (steps + 1, model.size) in the model's own unknowns.
        control: (steps, controls) the control that gave them.
    """

    def __init__(self, model: "Model", coefficients: Array, control: Array) -> None:
        self.model = model
        self.coefficients = coefficients
        self.control = control.copy()
        # Projections of a target are cached, so a trajectory must not change.
        self.coefficients.flags.writeable = self.control.flags.writeable = False

    def __repr__(self) -> str:
        return f"Trajectory(steps={len(self.control)}, size={self.model.size})"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.states, dtype=dtype, copy=copy)

    @cached_property
    def states(self) -> Array:
        """(steps + 1, unknowns) values at the finite element nodes, field after field."""
        return self.model.lift(self.coefficients)

    def field(self, name: str) -> Array:
        """(steps + 1, nodes) the values of one field."""
        return self.states[:, self.model.fom.part(name)]

    def output(self, name: str) -> Array:
        """(steps + 1,) the values of one of the problem's `outputs`."""
        outputs = self.model.outputs
        return outputs(self.coefficients)[:, outputs.number(name)]

    @property
    def times(self) -> Array:
        return self.model.problem.times


class Model(Equation):
    """An equation with its start and its sources, and the maps to and from the mesh.

    Attributes:
        fom: the full-order model, which may be this one.
        terms: those of the equation, by name.
        watches: what the states must keep to.
        mass: the L² product of this model's states.
        initial, y_bar: (size,) y0 and ȳ.
        given_start: how y0 moves with the parameters.
        steady_state: (size,) that under ū.
        autonomous: whether the sources and the boundary data are constant in time.
        orthonormal: whether `mass` is the identity.
        cheap_jacobians: whether Jacobians of all steps cost about as much as one solve.
    """

    fom: Any
    terms: Sequence[NamedTerm]
    watches: Sequence[Watch[Any]]
    outputs: Outputs
    mass: Matrix
    initial: Array
    y_bar: Array
    given_start: GivenState
    steady_state: Array
    cheap_jacobians: bool = False
    orthonormal: bool = False

    def adopt(self, terms: Sequence[NamedTerm], zero: Matrix) -> None:
        """Forms the equation from named terms. `zero` is a matrix of the sort that they have."""
        self.terms, self._zero = terms, zero
        folded = Folded(terms, self.problem.control_symbols, self.parameters, zero)
        self.compose(folded.capacity, folded.operator, folded.storage, folded.forces)
        self.transport = folded.transport
        self.loads, self._sources = folded.loads, folded.sources
        self.autonomous = not any(g.variables | load.reads for g, load in self._sources)
        self._own_source = self._evaluated_source(0, self.problem.steps)

    def at(self, /, **values: float) -> Self:
        """The model with other values of its parameters. Nothing is assembled again."""
        problem = self.problem.at(**values)
        return self if problem.constants == self.problem.constants else self._of(problem)

    def with_terms(self, terms: Sequence[NamedTerm]) -> Self:
        """A copy with another equation, but the same y0 and ȳ."""
        other = self._bare_copy()
        other.fom = other if self.fom is self else self.fom
        other.initial, other.y_bar = self.initial, self.y_bar
        other.adopt(terms, self._zero)
        return other

    def _of(self, problem: Problem) -> Self:
        """A copy for other values of the parameters."""
        other = self._bare_copy()
        other.problem = problem
        other.parameters = dict(problem.expression.vocabulary.parameters)
        other.adopt(self.terms, self._zero)
        return other

    def _bare_copy(self) -> Self:
        """With nothing that was computed on demand."""
        other = copy(self)
        for name in vars(self):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(other, name)
        return other

    @cached_property
    def steady_terms(self) -> SteadyTerms:
        return SteadyTerms(self.problem, self.terms)

    def solve(self, control: Signal = None, *, tolerance: float = 0.0) -> Trajectory:
        """The trajectory under a control: (steps, controls), or one expression in t each.

        Newton's method runs to round-off, or until its error is about `tolerance` times y0.
        """
        values = self.problem.sample(control)
        absolute = number(tolerance, "tolerance", 0, 1) * (np.abs(self.initial).max() + self.level)
        return Trajectory(self, self._checked_run(values, self.horizon, absolute), values)

    def step(self, state: Array, control: Any = (), step_number: int = 0) -> Array:
        """(unknowns,) the nodal values one time step after `state`, under a control (controls,).

        `step_number` counts the steps before this one, for all that depends on the time.
        """
        start = self.project(self.fom.checked(state, "the state", (self.fom.size,)))
        k = whole(step_number, "step_number", 0)
        u = self.problem.per_control(control, "the control")[None]
        return self.lift(self._checked_run(u, Horizon(start, self.source(k, 1), k))[1])

    def time_error(self, y: Trajectory) -> TimeError:
        """An estimate of the largest nodal error that the time steps leave in a trajectory.

        It takes a few runs of this model with shorter steps, under y's control. It warns if an
        error passes 1% of its field's or output's range, and if θ < 1 oscillates.
        """
        if not isinstance(y, Trajectory):
            raise InputError("time_error takes a trajectory from solve, which knows its control")
        if y.model is not self:
            self.fom.checked(y, "the trajectory")
            y = self.solve(y.control)
        study = study_steps(self, y.coefficients, y.control)
        for _, message in study.warnings():
            warnings.warn(message, stacklevel=2)
        return study.error

    def refined_run(self, control: Array, factor: int, guess: Array) -> Array:
        """(factor × steps + 1, size) backward Euler's states, with each step cut into `factor`."""
        fine = self._bare_copy()
        fine.problem = copy(self.problem)
        fine.problem.steps = factor * self.problem.steps
        fine.problem.theta = 1.0
        fine.initial = guess[0]
        # A run on the mesh needs no ȳ, which could cost a search for the steady state.
        fine.y_bar = guess[0] if self.fom is self else self.y_bar
        fine.adopt(for_backward_euler(self.terms, self.problem), self._zero)
        return fine.advance(np.repeat(control, factor, axis=0), fine.horizon, guess).states

    def check(self, states: Array, control: Array, first: int = 0, warn: bool = True) -> None:
        """Holds states (steps + 1, size) to the ranges in which the problem's formulas hold.

        A coefficient that is not positive is an InputError. A table that is read past its ends
        gets a warning, as does a negative base under a fractional power.
        """
        if self.watches:
            steps = np.arange(-1, len(control)).clip(0)  # the start goes with the first step
            inputs = self.inputs(control[steps], first + steps, all_controls=True)
            enforce(self.watches, states, inputs, warn)

    def doubt(self, states: Array, control: Array) -> str:
        """Why its states (n, size) under a control may be far from the full-order ones, or ""."""
        return ""

    def ripple(self) -> Array:
        """(fields,) about how far its nodal values stray from the full-order ones."""
        return np.zeros(len(self.problem.fields))

    def source(self, first: int, count: int) -> Array:
        """(count, size) the loads s_k of the steps from `first` on."""
        if first + count <= self.problem.steps:
            return self._own_source[first : first + count]
        return self._evaluated_source(first, count)

    def _evaluated_source(self, first: int, count: int) -> Array:
        rows = 1 if self.autonomous else count
        inputs = self.inputs(np.zeros((rows, len(self.loads))), first)
        source = np.zeros((rows, self.size))
        for signal, load in self._sources:
            times = {name: inputs[name] for name in (MIDDLE, END) if name in signal.variables}
            source -= signal.finite(times) * load.at(source, inputs).load
        return np.broadcast_to(source, (count, self.size))

    def _checked_run(self, control: Array, horizon: Horizon, tolerance: float = 0.0) -> Array:
        try:
            states = self.advance(control, horizon, None, tolerance).states
        except StepFailure as failure:
            # Newton's method stalls just short of where a coefficient vanishes, so look beyond.
            reached = failure.states.copy()
            reached[-1] += 5 * SLACK * (reached[-1] - reached[0])
            self.check(reached, control[: len(reached) - 1], horizon.first, warn=False)
            raise
        self.check(states, control, horizon.first)
        return states

    @cached_property
    def horizon(self) -> Horizon:
        """The problem's own run."""
        return Horizon(self.initial, self.source(0, self.problem.steps))

    @cached_property
    def linearized(self) -> Linearized:
        """The θ-scheme linearised at (ȳ, ū)."""
        return Linearized(self, self.y_bar)

    @abstractmethod
    def advance(
        self,
        control: Array,
        horizon: Horizon,
        guess: Array | None = None,
        tolerance: float = 0.0,
        previous: Solution | None = None,
    ) -> Solution:
        """Solves the state equation to an absolute `tolerance`, or to round-off.

        `guess` holds states near the solution; `previous` lends its factorisations.
        """

    @abstractmethod
    def lift(self, coefficients: Array) -> Array:
        """(..., size) → (..., unknowns) values at the finite element nodes."""

    @abstractmethod
    def project(self, states: Array) -> Array:
        """(..., unknowns) → (..., size), the nearest states in L², weighted by the capacity."""

    @abstractmethod
    def observe(self, state: Array) -> tuple[Array, float]:
        """A measured state (unknowns,) as one of this model's, and its relative distance in L²."""

    @abstractmethod
    def restrict(self, loads: Array) -> Array:
        """(..., unknowns) → (..., size): the transpose of `lift`, less its offset."""

    @abstractmethod
    def restrict_matrix(self, matrix: Matrix) -> Matrix:
        """The matrix of a quadratic form on the mesh, in this model's unknowns."""
