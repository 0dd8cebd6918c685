"""The steady state under constant loads: by Newton's method, or else by ever longer time steps."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from newtonpod.arrays import Array, Indices, Matrix
from newtonpod.errors import ConvergenceError
from newtonpod.linalg.solver import SparseSolver
from newtonpod.stepping.continuation import Continuation
from newtonpod.stepping.equation import Equation
from newtonpod.stepping.newton import Chord, Gauge, NoConvergence, Solver, largest
from newtonpod.stepping.terms import Tangent

SHORTEST = 1e-3  # of the problem's own time step: where such a step fails, the state blows up
LONG, LONGEST = 100, 2e9  # in horizons: a step that shows whether the state rests, and the limit
SETTLED = 1e-9  # the relative change in a long step, at which it does


@dataclass(frozen=True)
class SteadyProblem:
    """F(y, u) = known in the rows `free`, with y = fixed in all others.

    The control u is (controls,), and `known` and `fixed` are (size,).
    """

    equation: Equation
    u: Array
    known: Array
    fixed: Array
    free: Indices

    def solve(self, initial: Array | None) -> Array:
        """(size,) a solution. Where there are several, `initial` helps to choose."""
        failures = []
        with np.errstate(all="ignore"):
            for start, marches in self._attempts(initial):
                try:
                    return self._march(start) if marches else self._newton(start)
                except NoConvergence as failure:
                    failures.append(str(failure))  # the exception would keep its factors alive
        raise ConvergenceError(
            f"Newton's method did not converge to a steady state: {failures[0]}. If the steady "
            "problem is singular or has no solution, give problem.initial_state, and "
            "problem.linearize_at if it is to differ, as expressions in x"
        )

    def _attempts(self, initial: Array | None) -> Iterator[tuple[Array, bool]]:
        """Where to start, and whether to march from there."""
        zero, one = self._level(0.0), self._level(1.0)
        # Under Neumann conditions the Jacobian of y³ is singular at 0, though not at the solution.
        starts = [zero, one] if self._nonlinear else [zero]
        if initial is None and self.equation.problem.why_not_semilinear:
            initial = self._boundary_levels()
        near = one
        if initial is not None:
            near = self._level(initial[self.free])
            if self.equation.blocks > 1:  # no one level suits fields in different units
                starts = [near]
            elif self._is_idle(zero, one):
                yield near, True
                starts = []
            elif self.equation.problem.why_not_semilinear:  # real materials may end above 0
                starts.insert(0, near)
            elif self._nonlinear:
                starts.append(near)
        yield from ((start, False) for start in starts)
        if self._nonlinear or self.equation.blocks > 1:
            yield near, True
            yield self._level(-1.0), False

    def _boundary_levels(self) -> Array | None:
        """(size,) each field at the mean of its Dirichlet values, where its materials are known."""
        held = np.ones(len(self.fixed))
        held[self.free] = 0
        sums, counts = (v.reshape(self.equation.blocks, -1).sum(axis=1) for v in (self.fixed, held))
        levels = np.repeat(sums / np.maximum(counts, 1), len(held) // self.equation.blocks)
        return levels if levels.any() else None

    @property
    def _nonlinear(self) -> bool:
        return bool(self.equation.forces.pairs)

    def _is_idle(self, zero: Array, one: Array) -> bool:
        """Whether 0 solves the equation only as any cold level does, as in an insulated part."""
        return not self._residual(zero).any() and self._solves(one)

    def _solves(self, y: Array) -> bool:
        """Whether the residual is no more than the round-off of the linear terms."""
        size = (abs(self.equation.operator) @ np.abs(y))[self.free]
        return bool((np.abs(self._residual(y)[self.free]) <= 1e-14 * size).all())

    def _level(self, values: Array | float) -> Array:
        state = self.fixed.copy()
        state[self.free] = values
        return state

    def _residual(self, y: Array) -> Array:
        defect = np.zeros(len(y))
        defect[self.free] = (self._outflow(y).load - self.known)[self.free]
        return defect

    def _jacobian(self, y: Array) -> Matrix:
        return self._outflow(y).matrices()

    def _outflow(self, y: Array) -> Tangent:
        return self.equation.outflow.at(y, self.equation.inputs(self.u))

    def _newton(self, start: Array) -> Array:
        solver: Solver | None = None

        def factorize(y: Array) -> Solver:
            nonlocal solver
            if isinstance(solver, SparseSolver):
                solver.update(self._jacobian(y))
            else:
                solver = self.equation.factorize(self._jacobian(y), definite=False)
            return solver

        return self._chord().solve(self._residual, factorize, start)

    def _chord(self) -> Chord:
        """Damping compares corrections, so they are more accurate here than in a time step."""
        return Chord(blocks=self.equation.blocks, accuracy=0.01)

    def _march(self, start: Array) -> Array:
        """Backward Euler, which finds a stable state from afar and keeps what is conserved."""
        if self._solves(start):
            return start
        blocks = self.equation.blocks
        scale = largest(start, blocks)  # a field may be on its way to 0
        most = self.equation.problem.steps / SHORTEST
        continuation = Continuation(rise=8, fall=10, least=1 / LONGEST, most=most, attempts=60)
        last = start
        for y, inertia in continuation.states(self._relaxed, start, 1.0):
            gauge = Gauge(y, scale, blocks)
            if inertia <= 1 / LONG and gauge(y - last) <= SETTLED * gauge.magnitude:
                return y
            last = y
            if inertia < continuation.fall / LONGEST:
                break
        raise NoConvergence("the state does not settle", last, self._residual(last))

    def _relaxed(self, start: Array, inertia: float) -> Array:
        """(size,) the state after one step of backward Euler, of length t_end / inertia."""
        equation = self.equation
        step = equation.problem.t_end / inertia

        def stored(y: Array) -> Tangent:
            return equation.enthalpy.at(y, equation.parameters)

        def residual(y: Array) -> Array:
            if equation.storage.pairs:
                change = stored(y).load - stored(start).load
            else:
                change = stored(y - start).load  # without the round-off of a difference
            return change / step + self._residual(y)

        def factorize(y: Array) -> Solver:
            return equation.factorize(stored(y).matrices() / step + self._jacobian(y))

        return self._chord().solve(residual, factorize, start)
