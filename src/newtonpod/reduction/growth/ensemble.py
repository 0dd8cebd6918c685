"""Many runs of one equation side by side, each with its own control and parameters."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from newtonpod.arrays import Array, Indices, Matrix
from newtonpod.linalg.factorization import Singular
from newtonpod.model.named_terms import TRANSPORT, Kind, NamedTerm, summed
from newtonpod.problem.problem import Problem
from newtonpod.stepping.equation import Equation
from newtonpod.stepping.extrapolation import Extrapolation
from newtonpod.stepping.marching import ACCUMULATION, solve_step
from newtonpod.stepping.newton import TRUSTED, Chord
from newtonpod.stepping.step import Step
from newtonpod.stepping.terms import Load, MovingLoad

MOST_JACOBIANS = 50  # in one step; latent heat takes a third of that, and each is dear


class Ensemble(Equation):
    """Named terms in which the controls and the parameters stay inputs.

    `zero` is a matrix of the sort that the terms have. `level` is as in `Equation`.
    """

    symmetric = False

    def __init__(
        self, problem: Problem, terms: Sequence[NamedTerm], zero: Matrix, level: float = 0.0
    ) -> None:
        self.problem, self.size, self.level = problem, zero.shape[0], level
        self.parameters = dict(problem.expression.vocabulary.parameters)
        self.loads = np.zeros((len(problem.controls), self.size))
        outflow = [term for term in terms if term.kind is not Kind.STORAGE]
        self._sources = summed(t for t in outflow if isinstance(t.form, Load | MovingLoad))
        forces = [term for term in outflow if not isinstance(term.form, Load | MovingLoad)]
        storage = [term for term in terms if term.kind is Kind.STORAGE]
        self.compose(zero, zero, summed(storage), summed(forces))
        self.transport = summed(term for term in forces if term.kind in TRANSPORT)
        self.acting = list(range(len(problem.controls)))
        self._jacobians = 0  # in the current step

    def source(self, inputs: Mapping[str, Any]) -> Array:
        """(..., size) the loads of all terms that do not read the state."""
        return -self._sources.at(self.loads[:0], inputs).load

    def march(
        self,
        initial: Array,
        controls: Array,
        first: Indices,
        parameters: Mapping[str, Array],
        guess: Array | None,
        tolerance: float,
    ) -> Array:
        """(steps + 1, runs, size) the states, or NoConvergence.

        Args:
            initial, controls: (runs, size) and (steps, runs, controls).
            first, parameters: (runs,) the number of each one's first step, and (runs, 1) values.
            guess: states near the solution.
        """
        states = np.empty((len(controls) + 1, *initial.shape))
        states[0] = initial
        guess = np.zeros(states.shape) if guess is None else guess
        chord, errors = Chord(), Extrapolation(initial - guess[0], exact=False)
        for k, control in enumerate(controls):
            step = Step(self, states[k], guess[k + 1] + errors.next, control, first + k, parameters)
            source = self.source(step.values)
            self._jacobians = 0
            chord.unchecked = TRUSTED  # some control jumps in most steps, so no earlier rate holds
            states[k + 1] = solve_step(step, source, chord, tolerance / ACCUMULATION)
            errors.add(states[k + 1] - guess[k + 1])
        return states

    def factorize(self, matrix: Matrix, definite: bool = True) -> "Inverses":
        self._jacobians += 1
        if self._jacobians > MOST_JACOBIANS:
            raise Singular
        return Inverses(matrix)


class Inverses:
    """A `Solver` for one matrix (n, n), or for one (runs, n, n) for each run."""

    def __init__(self, matrices: Array) -> None:
        if not np.isfinite(matrices).all():
            raise Singular
        try:
            self._matrices, self._inverses = matrices, np.linalg.inv(matrices)
        except np.linalg.LinAlgError:
            raise Singular from None

    def __call__(self, loads: Array, transposed: bool = False) -> Array:
        return ((self._inverses.mT if transposed else self._inverses) @ loads[..., None])[..., 0]

    def backward_error(self, solution: Array, residual: Array) -> float:
        terms = (np.abs(self._matrices) @ np.abs(solution)[..., None])[..., 0]
        return float((np.abs(residual) / (terms + 1e-300)).max())
