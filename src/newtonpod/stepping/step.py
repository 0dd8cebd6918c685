"""One step of the θ-scheme, with its residual and its first and second derivatives."""

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations_with_replacement
from operator import add
from typing import Any

import numpy as np

from newtonpod.arrays import Array
from newtonpod.linalg.factorization import Singular
from newtonpod.stepping.equation import Equation
from newtonpod.stepping.newton import Solver
from newtonpod.stepping.terms import LinearMap, Sum, Tangent


@dataclass(frozen=True)
class StepCurvature:
    """The second derivatives of adjoint · R. None stands for zero.

    Attributes:
        after, before: in each of the two states. No term reads both.
        mixed_after, mixed_before: (..., controls, size) in the control and in each state.
        controls: (..., controls, controls).
    """

    after: LinearMap | None
    before: LinearMap | None
    mixed_after: Array | None
    mixed_before: Array | None
    controls: Array | None


class Step:
    """R = E(after) − E(before) + Δt (θ F(after) + (1 − θ) F(before) − s − Σ_i u_i f_i).

    Both values of F are taken with the step's own control, and with t in its middle. The states
    (..., size) and the control (..., controls) may be those of many steps, which are not coupled.
    Each part is computed when it is first needed, so the arrays must not change before that.

    Args:
        number: that of the step, as `Equation.inputs` takes it.
        parameters: further inputs, or other values of the parameters that the terms read.
    """

    def __init__(
        self,
        equation: Equation,
        before: Array,
        after: Array,
        control: Array,
        number: Any,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self.equation, self.control = equation, control
        self.before, self.after = before, after
        self.number = number
        self.values = equation.inputs(control, number)
        self.values.update(parameters or {})

    @cached_property
    def implicit(self) -> Tangent:
        """E + Δt θ F at `after`. Its derivative is that of R."""
        return self.equation.implicit.at(self.after, self.values)

    @cached_property
    def explicit(self) -> Tangent:
        """E − Δt (1 − θ) F at `before`. Its derivative is that of −R."""
        return self.equation.explicit.at(self.before, self.values)

    def known(self, source: Array) -> Array:
        """(..., size) what `implicit` must come to, under the loads s (..., size)."""
        loads = source + self.control.dot(self.equation.loads)
        return self.explicit.load + self.equation.problem.dt * loads

    def residual(self, source: Array) -> Array:
        """(..., size) R under the loads s (..., size)."""
        return self.implicit.load - self.known(source)

    def stored(self, state: Array) -> Tangent:
        """E at any state."""
        return self.equation.enthalpy.at(state, self.values)

    def mean(self, function: Callable[[Array], Array]) -> Array:
        """Of a function of the state, with the weights that the scheme gives F."""
        ends = self.equation.scheme.ends(self.before, self.after)
        return reduce(add, (weight * function(state) for weight, state in ends))

    def to(self, after: Array) -> "Step":
        """The same step with another end."""
        other = copy(self)
        other.after = after
        other.implicit = self.equation.implicit.at(after, self.values)
        vars(other).pop("inputs", None)
        return other

    def solver(self, definite: bool = True, inertia: float = 0.0) -> Solver:
        """Factorises ∂R/∂after; raises Singular if the step is too long for the growth there.

        `inertia` times the derivative of E is added first.
        """
        equation = self.equation
        matrix = self.implicit.matrices()
        if inertia:
            matrix = matrix + inertia * self.stored(self.after).matrices()
        try:
            return equation.factorize(matrix, definite)
        except Singular:
            if not definite or not equation.transport.pairs:
                raise
        # A steep conductivity also costs the matrix its definiteness, and that is no growth.
        transport = equation.transport.at(self.after, self.values).matrices()
        without_transport, _ = equation.scheme.sides(matrix, -transport)
        equation.factorize(without_transport)  # raises Singular if there is growth too
        return equation.factorize(matrix, definite=False)

    @cached_property
    def inputs(self) -> Array:
        """−∂R/∂u: (controls, size) if F reads no control, and else (..., controls, size)."""
        equation = self.equation
        inputs = equation.problem.dt * equation.loads
        if equation.acting:
            inputs = np.tile(inputs, (*self.after.shape[:-1], 1, 1))
        for i in equation.acting:
            inputs[..., i, :] -= self.slope(equation.problem.control_symbols[i])
        return inputs

    def slope(self, *names: str) -> Array:
        """(..., size) the derivative of the terms of R in inputs, one after the other."""
        after, before = self._derivatives(names)
        return after.at(self.after, self.values).load - before.at(self.before, self.values).load

    def curvature(self, adjoint: Array) -> StepCurvature:
        """Of adjoint · R, for an adjoint (..., size)."""
        states = self.implicit.curvature(adjoint), self.explicit.curvature(-adjoint)
        acting, symbols = self.equation.acting, self.equation.problem.control_symbols
        if not acting:
            return StepCurvature(*states, None, None, None)
        stack = adjoint.shape[:-1]
        count = len(symbols)
        mixed_after, mixed_before = np.zeros((2, *stack, count, self.equation.size))
        for i in acting:
            after, before = self._derivatives([symbols[i]])
            mixed_after[..., i, :] = after.at(self.after, self.values).apply(adjoint, True)
            mixed_before[..., i, :] = -before.at(self.before, self.values).apply(adjoint, True)
        controls = np.zeros((*stack, count, count))
        for i, j in combinations_with_replacement(acting, 2):
            if symbols[j] in self.equation.implicit.derivative(symbols[i]).reads:
                second = (adjoint * self.slope(symbols[i], symbols[j])).sum(axis=-1)
                controls[..., i, j] = controls[..., j, i] = second
        return StepCurvature(*states, mixed_after, mixed_before, controls)

    def _derivatives(self, names: Iterable[str]) -> tuple[Sum, Sum]:
        after, before = self.equation.implicit, self.equation.explicit
        for name in names:
            after, before = after.derivative(name), before.derivative(name)
        return after, before
