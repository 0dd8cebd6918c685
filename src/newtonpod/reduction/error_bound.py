"""A rigorous bound on the distance of any trajectory from the full-order solution.

docs/error.md has the proof, in the same symbols.
"""

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.sparse.linalg import LinearOperator, eigsh

from newtonpod.arrays import Array
from newtonpod.errors import InputError
from newtonpod.fem.factorization import Singular
from newtonpod.model.full import FullModel
from newtonpod.model.simplified_newton import residual
from newtonpod.model.terms import PolynomialFunction


class ErrorBound:
    """The constants of the bound for one full-order model. Call it with states and a control."""

    def __init__(self, fom: FullModel) -> None:
        self._fom, problem = fom, fom.problem
        if fom.couplings:
            raise InputError("there is no error bound for controls whose shape depends on y")
        lipschitz = -_least_slope(fom)
        eigenvalue = _least_eigenvalue(fom)
        # G = L + μ M must be definite. It takes up the reaction's slope as far as it can, as
        # what is left over, Λ, enters Gronwall's factor.
        mu = max(-lipschitz, 1 / (4 * problem.t_end) - eigenvalue)
        self._growth = lipschitz + mu
        if 2 * problem.theta * problem.dt * self._growth >= 1:
            raise InputError(
                f"there is no error bound: N′ falls to {-lipschitz:.3g}, which needs more than "
                f"{2 * problem.theta * problem.t_end * self._growth:.0f} time steps"
            )
        self._solve_g = fom.factorize(fom.operator + mu * fom.mass)
        # ‖e‖² ≤ ‖e‖²_G / (λ + μ), and a_min ‖∇e‖² ≤ ‖e‖²_G − μ ‖e‖².
        in_l2 = 1 / (eigenvalue + mu)
        self._to_h1 = in_l2 + (1 + max(-mu, 0) * in_l2) / fom.least_diffusion

    def __call__(self, states: Array, control: Array) -> float:
        fom = self._fom
        dt, theta = fom.problem.dt, fom.problem.theta
        # Residuals at the time levels, with θ ρ_{k+1} + (1 − θ) ρ_k = R_k.
        defect = residual(fom, states, control)
        rho = np.vstack([defect[:1], defect])
        for k in range(len(defect) if theta < 1 else 0):
            rho[k + 1] = (defect[k] - (1 - theta) * rho[k]) / theta
        dual_squares = np.vecdot(rho[1:], self._solve_g(rho[1:]))

        e0 = states[0] - fom.initial
        change = fom.reaction.at(states[0]).load - fom.reaction.at(fom.initial).load
        q0 = fom.mass @ e0 - dt * (1 - theta) * (fom.operator @ e0 + change - rho[0])
        phi = q0 @ fom.solve_mass(q0)
        with np.errstate(over="ignore"):
            for square in dual_squares:
                in_l2 = (phi + theta * dt * square) / (1 - 2 * theta * dt * self._growth)
                phi += dt * square + 2 * dt * self._growth * in_l2
        return float(np.sqrt(self._to_h1 * phi + (1 - theta) * dt * e0 @ (fom.space.h1 @ e0)))


def _least_slope(fom: FullModel) -> float:
    """The least N′(x, y) over all quadrature points and all real y."""
    function, expression = fom.reaction.function, fom.problem.reaction
    if not isinstance(function, PolynomialFunction):
        raise InputError(f"there is no error bound for {expression}: it is no polynomial in y")
    slope = function.derivative
    columns = np.broadcast_arrays(
        *(slope.coefficients.get(p, 0.0) for p in range(slope.degree + 1))
    )
    rows = np.unique(np.column_stack([np.ravel(c) for c in columns]), axis=0)
    degrees = np.where(rows.any(axis=1), slope.degree - (rows[:, ::-1] != 0).argmax(axis=1), 0)
    least = np.inf
    for degree in np.unique(degrees):
        c = rows[degrees == degree, : degree + 1]
        if degree % 2 or (degree and c[:, -1].min() < 0):
            raise InputError(f"there is no error bound for {expression}: N′ is not bounded below")
        critical: Array = np.zeros((len(c), 1))
        if degree:  # the roots of N″ are the eigenvalues of its companion matrix
            companion = np.tile(np.eye(degree - 1, k=-1), (len(c), 1, 1))
            companion[:, :, -1] = -np.arange(1, degree) * c[:, 1:-1] / (degree * c[:, -1:])
            critical = np.linalg.eigvals(companion).real
        least = min(least, polyval(critical.T, c.T, tensor=False).min())
    return float(least)


def _least_eigenvalue(fom: FullModel) -> float:
    """A lower bound on the least eigenvalue of (L, M), proved by the signs of the pivots."""
    free, shift = fom.boundary.free, 1 / fom.problem.t_end
    operator, mass = fom.operator[free][:, free], fom.mass[free][:, free]
    if len(free) < 3:
        return 0.0
    solve = fom.factorize(fom.operator + shift * fom.mass)

    def inverse(load: Array) -> Array:
        return solve(np.bincount(free, load, fom.size))[free]

    shifted = LinearOperator(operator.shape, inverse, dtype=float)
    found = eigsh(operator, 1, mass, sigma=-shift, OPinv=shifted, v0=np.ones(len(free)), tol=1e-6)
    estimate = max(0.999 * float(found[0][0]), 0.0)
    try:
        fom.factorize(fom.operator - estimate * fom.mass)
    except Singular:
        return 0.0
    return estimate
