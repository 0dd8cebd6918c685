"""The derivatives of the θ-scheme's states in the parameters.

From R_k(y_k, y_{k+1}, u_k, p) = 0 follows D_k y′_{k+1} = E_k y′_k − ∂R_k/∂p − ∂R_k/∂u u′_k.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from newtonpod.arrays import Array
from newtonpod.errors import ConvergenceError
from newtonpod.linalg.factorization import Singular
from newtonpod.model.full import FullModel
from newtonpod.model.interface import Model
from newtonpod.model.named_terms import Kind, summed
from newtonpod.stepping.adjoint import solve_linear
from newtonpod.stepping.extrapolation import Extrapolation
from newtonpod.stepping.newton import Chord, NoConvergence
from newtonpod.stepping.step import Step
from newtonpod.stepping.steps import Steps

BATCH = 256  # steps of a reduced model whose matrices are held at once
ACCURACY = 1e-10  # of a solve on the mesh, as a share of the largest derivative so far


class Sensitivities:
    """For a model and all that `at` makes of it, in the parameters `names`."""

    def __init__(self, model: Model, names: Sequence[str]) -> None:
        stored = summed(term for term in model.terms if term.kind is Kind.STORAGE)
        outflow = summed(term for term in model.terms if term.kind is not Kind.STORAGE)
        implicit, explicit = model.scheme.sides(stored, outflow)
        self._names = names
        self._slopes = [(implicit.derivative(name), explicit.derivative(name)) for name in names]

    def of_outputs(self, model: Model, states: Array, control: Array, moved: Array) -> Array:
        """(steps + 1, outputs, parameters) along the states (steps + 1, size) under a control.

        `moved` (steps, parameters, controls) is the control's own derivative.
        """
        try:
            start = self._initial(model)
            march = self._on_mesh if isinstance(model, FullModel) else self._batched
            later = march(model, states, control, moved, start)
            matrix = model.outputs.matrix
            return np.array([matrix @ start.T, *(matrix @ slopes.T for slopes in later)])
        except (NoConvergence, Singular, np.linalg.LinAlgError):
            raise ConvergenceError(
                "the derivatives in the parameters do not exist here, since the steady state or "
                "a time step is singular; give problem.initial_state, or raise problem.steps"
            ) from None

    def _initial(self, model: Model) -> Array:
        """(parameters, size) the derivatives of the initial state."""
        given, values = model.given_start, model.parameters
        slopes = np.array([np.zeros(model.size) + given.shaped(values, n) for n in self._names])
        if given.steady is None:
            return slopes
        terms, steady = model.steady_terms, model.steady_state
        loads = np.array([terms.slope(steady, values, name) for name in self._names])
        if not loads.any():
            return slopes
        solver = model.factorize(terms.jacobian(steady, values), definite=False)
        return slopes - (given.steady @ solver(loads).T).T

    def _loads(self, step: Step, moved: Array) -> Array:
        """(..., parameters, size) −∂R/∂p − ∂R/∂u u′, of one step or of many."""
        inputs = step.equation.inputs(step.control, step.number, all_controls=True)
        loads = np.zeros((*step.after.shape[:-1], len(self._names), step.after.shape[-1]))
        for i, (implicit, explicit) in enumerate(self._slopes):
            loads[..., i, :] -= implicit.at(step.after, inputs).load
            loads[..., i, :] += explicit.at(step.before, inputs).load
        return loads + moved @ step.inputs if moved.any() else loads

    def _batched(
        self, model: Model, states: Array, control: Array, moved: Array, slopes: Array
    ) -> Iterator[Array]:
        """(parameters, size) after each step, by dense matrices."""
        for first in range(0, len(control), BATCH):
            own = slice(first, first + BATCH)
            steps = Steps(model, control[own], states[first : first + BATCH + 1], first)
            implicit, explicit = steps.blocks()
            inverses = np.linalg.inv(implicit)
            forced = self._loads(steps, moved[own]) @ inverses.mT
            for propagator, load in zip((inverses @ explicit).mT, forced, strict=True):
                slopes = slopes @ propagator + load
                yield slopes

    def _on_mesh(
        self, model: Model, states: Array, control: Array, moved: Array, slopes: Array
    ) -> Iterator[Array]:
        """The same, by iterative refinement on a factorisation that is kept."""
        chord = Chord(model.fom.first_solver, model.blocks)
        guesses = [Extrapolation(slope, exact=True) for slope in slopes]
        largest = np.zeros((len(slopes), model.blocks))
        for k, u in enumerate(control):
            step = Step(model, states[k], states[k + 1], u, k)
            known = self._loads(step, moved[k]) + step.explicit.apply(slopes)
            sizes = np.abs(slopes).reshape(*largest.shape, -1).max(axis=2)
            largest = np.maximum(largest, sizes)
            slopes = np.empty_like(slopes)
            for i, guess in enumerate(guesses):
                tolerance = ACCURACY * largest[i].min()
                slopes[i] = solve_linear(step, known[i], guess.next, chord, tolerance)
                guess.add(slopes[i])
            yield slopes
