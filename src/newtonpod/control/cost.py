"""Quadratic costs of a model's states, expanded about the target so that nothing cancels."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from newtonpod.arrays import Array, Matrix
from newtonpod.errors import InputError
from newtonpod.fem.factorization import Factorization
from newtonpod.model.interface import Model, Solution
from newtonpod.problem.expressions import Expression
from newtonpod.problem.parts import Placed


@dataclass(frozen=True, eq=False)
class Cost:
    """Σ_k (½ weights_k e_k·Q e_k + slope_k·e_k) + constant, with e = states − centre.

    Attributes:
        matrix: Q, or None for the identity.
        weights: (steps + 1,), equal but for the first and the last.
        centre, slope: (steps + 1, size).
        hessians: a cache of what depends on Q and the weights only.
    """

    matrix: Matrix | None
    weights: Array
    centre: Array
    slope: Array
    constant: float
    hessians: dict[str, Array] = field(default_factory=dict)

    def times_q(self, rows: Array) -> Array:
        return rows if self.matrix is None else (self.matrix @ rows.T).T

    def evaluate(self, states: Array) -> tuple[float, float, Array]:
        """The value, the sum of its terms' magnitudes, and the gradient (steps + 1, size)."""
        error = states - self.centre
        weighted = self.weights[:, None] * self.times_q(error)
        square, linear = np.vdot(error, weighted) / 2, np.vdot(error, self.slope)
        value = square + linear + self.constant
        return float(value), float(square + abs(linear) + abs(self.constant)), weighted + self.slope

    @cached_property
    def target_energy(self) -> float:
        """The quadratic term at zero states, which sets the level of round-off."""
        return float(self.weights @ np.vecdot(self.centre, self.times_q(self.centre)) / 2)

    def with_terminal(self, weight: float, centre: Array, slope: Array, rest: float) -> "Cost":
        """Adds weight × (½ e·Q e + slope·e + rest) with e = the last state − `centre`."""
        weights, shift = self.weights.copy(), self.centre[-1] - centre
        weights[-1] += weight
        pull = self.times_q(shift)
        heavier = replace(self, weights=weights)
        return heavier.with_linear(
            weight * (slope + pull), weight * (rest + (slope + pull / 2) @ shift)
        )

    def with_linear(self, load: Array, at_centre: float) -> "Cost":
        """Adds a function that is linear in the last state."""
        slope = self.slope.copy()
        slope[-1] += load
        return replace(self, slope=slope, constant=self.constant + at_centre)

    def gauss_newton(self, solution: Solution) -> Array:
        """(n, n) Σ_k weights_k S_k Q S_kᵀ for the sensitivities S_k in all n control values."""
        hessian = np.zeros((solution.control.size,) * 2)
        roots = np.sqrt(self.weights)[:, None]
        for first, block in solution.sensitivities():
            rows, steps, size = block.shape
            scaled = (block * roots[first : first + steps]).reshape(rows, -1)
            weighted = self.times_q(scaled.reshape(-1, size)).reshape(rows, -1)
            hessian[:rows, :rows] += scaled @ weighted.T
        return hessian

    def frozen_gauss_newton(self, model: Model) -> Array:
        """The same at ȳ, where all sensitivities are shifts of the impulse responses."""
        if "frozen" not in self.hessians:
            w = model.problem.dt * model.linearized.w(len(self.weights) - 1)
            controls, steps, size = w.shape
            last = w[:, ::-1].swapaxes(0, 1).reshape(-1, size)  # ∂y_K/∂u_j is Δt w_{K−j}
            final = last @ self.times_q(last).T
            earlier = np.zeros_like(final)
            for j in range((steps - 2) * controls, -1, -controls):
                rows, below = slice(j, j + controls), slice(j + controls, j + 2 * controls)
                earlier[rows, :-controls] = final[below, controls:] + earlier[below, controls:]
            self.hessians["frozen"] = self.weights[1] * earlier + self.weights[-1] * final
        return self.hessians["frozen"]


class Observation:
    """Expands ½ ‖y − y_d‖² in L²(region) about the projection of y_d on a model's states.

    Both methods return centre (n, size), slope (n, size) and the value at the centre (n,). The
    part of y_d that the model cannot reach is measured on the mesh, not as a difference of squares.
    """

    def __init__(self, model: Model, region: Placed | None) -> None:
        self._model, space = model, model.fom.space
        self._rule, self._product = space.cells, space.mass
        self._weight: Array | float = 1.0
        self.matrix = None if model.orthonormal else space.mass
        if region is not None:
            self._rule = space.where(region)
            self._weight = weight = self._rule.sample(region.shape)
            if weight.min() < 0 or not weight.any():
                raise InputError(f"{region.shape} must be positive somewhere and negative nowhere")
            self._product = self._rule.matrix(weight)
            self.matrix = model.restrict_matrix(self._product)

    def of_states(self, targets: Array) -> tuple[Array, ...]:
        """For nodal values (n, unknowns)."""
        centre = self._model.project(targets)
        miss = self._model.lift(centre) - targets
        loads = (self._product @ miss.T).T
        return centre, self._model.restrict(loads), np.vecdot(miss, loads) / 2

    def of_expression(self, target: Expression, times: Array) -> tuple[Array, ...]:
        """For an expression in x and t at the given times (n,)."""
        model, rule, cells = self._model, self._rule, self._model.fom.space.cells
        parts = []
        for t in times:
            centre = model.project(self._solve_mass(cells.integrate(cells.sample(target, t=t))))
            miss = rule.values(model.lift(centre)) - rule.sample(target, t=t)
            slope = model.restrict(rule.integrate(self._weight * miss))
            parts.append((centre, slope, (self._weight * miss**2) @ rule.weights / 2))
        return tuple(map(np.array, zip(*parts, strict=True)))

    @cached_property
    def _solve_mass(self) -> Factorization:
        return Factorization(self._model.fom.mass)
