"""A rigorous bound on the distance of any trajectory from the full-order solution.

docs/error.md has the proof, in the same symbols.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from newtonpod.arrays import Array, Matrix
from newtonpod.errors import InputError
from newtonpod.linalg.factorization import Factorization, Singular
from newtonpod.model.full import FullModel
from newtonpod.model.named_terms import LOSSES, Kind
from newtonpod.model.simplified_newton import residual
from newtonpod.problem.expressions import Expression
from newtonpod.reduction.monotonicity import least_slope

KEPT_DIFFUSION = 0.99  # what must be left of the diffusion beside a flow


class ErrorBound:
    """The constants of the bound for one full-order model. Call it with states and a control."""

    def __init__(self, fom: FullModel) -> None:
        self._fom = fom
        problem = fom.problem
        if fom.blocks > 1:
            raise InputError(
                "there is no error bound for coupled fields, which need not be monotone"
            )
        if reason := problem.why_not_semilinear:
            raise InputError(f"there is an error bound for semilinear problems only, but {reason}")
        if any(control.shape.fields for control in problem.controls):
            raise InputError("there is no error bound for controls whose shape depends on y")
        (field,) = problem.fields.values()
        matrices = _coefficients(fom, Kind.DIFFUSION)
        diffusion = min((np.linalg.eigvalsh(a).min() for a in matrices), default=0.0)
        vanishes = any(a.is_zero for a in field.diffusion.values() if isinstance(a, Expression))
        if vanishes or not diffusion > 0:
            raise InputError("there is no error bound in H¹ where the diffusion vanishes")
        capacities = np.concatenate([c.ravel() for c in _coefficients(fom, Kind.STORAGE)])
        lipschitz = -_least_slope(fom, capacities)
        mass = fom.weighted_mass
        operator = (fom.operator + fom.operator.T) / 2
        slack = 0.0
        if field.velocity:
            diffusion, slack = KEPT_DIFFUSION * diffusion, 0.01 / problem.t_end
            if not _is_definite(fom, operator + slack * mass - diffusion * (fom.h1 - fom.mass)):
                raise InputError(
                    "there is no error bound for this flow, which adds energy: div(c b) must be 0, "
                    "and the inflow needs a Dirichlet condition or a Robin one with h ≥ c |b·n| / 2"
                )
        eigenvalue = _least_eigenvalue(fom, operator, mass, -slack)
        # G = D + μ C must be definite. It takes up the reaction's slope as far as it can, as
        # what is left over, Λ, enters Gronwall's factor.
        mu = max(-lipschitz, 1 / (4 * problem.t_end) - eigenvalue)
        self._growth = lipschitz + mu
        if 2 * problem.theta * problem.dt * self._growth >= 1:
            raise InputError(
                f"there is no error bound: N′/c falls to {-lipschitz:.3g}, which needs more than "
                f"{2 * problem.theta * problem.t_end * self._growth:.0f} time steps"
            )
        self._solve_g = _factorize(fom, operator + mu * mass)
        self._solve_c = fom.solve_mass if (capacities == 1).all() else _factorize(fom, mass)
        # ‖e‖² ≤ ‖e‖²_G / (λ + μ), and a_min ‖∇e‖² ≤ ‖e‖²_G + (δ − μ) ‖e‖².
        in_c = 1 / (eigenvalue + mu)
        self._to_h1 = in_c / capacities.min() + (1 + max(slack - mu, 0) * in_c) / diffusion

    def __call__(self, states: Array, control: Array) -> float:
        """In L²(0,T;H¹), for states (steps + 1, unknowns) under a control (steps, controls)."""
        fom = self._fom
        dt, theta = fom.problem.dt, fom.problem.theta
        # Residuals at the time levels, with θ ρ_{k+1} + (1 − θ) ρ_k = R_k.
        defect = residual(fom, states, control)
        moving = fom.boundary.moving
        if dt * np.abs(defect[:, moving]).max(initial=0.0) > 1e-10 * np.abs(states).max():
            raise InputError("there is no error bound for states that miss the Dirichlet values")
        rho = np.vstack([defect[:1], defect])
        for k in range(len(defect) if theta < 1 else 0):
            rho[k + 1] = (defect[k] - (1 - theta) * rho[k]) / theta
        dual_squares = np.vecdot(rho[1:], self._solve_g(rho[1:]))

        e0 = states[0] - fom.initial
        inputs = fom.inputs(control[0], 0)
        change = fom.outflow.at(states[0], inputs).load - fom.outflow.at(fom.initial, inputs).load
        q0 = fom.capacity @ e0 - dt * (1 - theta) * (change - rho[0])
        phi = q0 @ self._solve_c(q0)
        with np.errstate(over="ignore"):
            for square in dual_squares:
                in_l2 = (phi + theta * dt * square) / (1 - 2 * theta * dt * self._growth)
                phi += dt * square + 2 * dt * self._growth * in_l2
        return float(np.sqrt(self._to_h1 * phi + (1 - theta) * dt * e0 @ (fom.h1 @ e0)))


def _coefficients(fom: FullModel, kind: Kind) -> list[Array]:
    """(points, n, n) the diffusion's or the capacity's matrices, for each subdomain."""
    count = fom.mesh.dimension if kind is Kind.DIFFUSION else 1
    matrices: dict[str, Array] = {}
    for term in fom.terms:
        if term.kind is kind and (integral := term.integral) is not None:
            slopes = integral.integrand.slopes([0.0] * len(integral.trial.channels), fom.parameters)
            factor = term.factor.at(fom.parameters)({})
            own = np.zeros((max(map(np.size, slopes.values())), count, count))
            for (c, r), values in slopes.items():
                i = integral.test.channels[c].operator
                j = integral.trial.channels[r].operator
                own[:, i - 1, j - 1] = factor * values  # a value's operator is 0
            matrices[term.region] = matrices.get(term.region, 0.0) + own
    return list(matrices.values())


def _least_slope(fom: FullModel, capacities: Array) -> float:
    """A lower bound on N′/c, for all values of c. Fluxes that fall as the state rises only help."""
    least = 0.0
    for term in fom.terms:
        if term.integral is None or term.in_operator or term.kind not in (*LOSSES, Kind.ROBIN):
            continue
        slope = least_slope(term, fom.parameters)
        if term.kind is Kind.REACTION:
            if slope == -np.inf:
                raise InputError(
                    f"there is no error bound for {term.factor}: N′ is not bounded below. "
                    "Radiation has one if y^4 is written as abs(y)*y^3"
                )
            everywhere = term.integral.test.quadrature is fom.space.cells
            least += slope if everywhere else min(slope, 0.0)
        elif slope < 0:
            raise InputError(
                "there is no error bound for a boundary flux that rises with the state somewhere. "
                "Radiation has one if y^4 is written as abs(y)*y^3"
            )
    return float(least / (capacities.min() if least < 0 else capacities.max()))


def _factorize(fom: FullModel, matrix: Matrix) -> Factorization:
    return Factorization(matrix, fom.boundary.free, dissection=fom.space.dissection)


def _is_definite(fom: FullModel, matrix: Matrix) -> bool:
    try:
        _factorize(fom, matrix)
    except Singular:
        return False
    return True


def _least_eigenvalue(fom: FullModel, operator: Matrix, mass: Matrix, known: float) -> float:
    """A lower bound on the least eigenvalue of (D, C), proved by the signs of the pivots."""
    free = fom.boundary.free
    shift = 1 / fom.problem.t_end
    if len(free) < 3:
        return known
    solve = _factorize(fom, operator + shift * mass)

    def inverse(load: Array) -> Array:
        return solve(np.bincount(free, load, fom.size))[free]

    shifted = LinearOperator((len(free),) * 2, inverse, dtype=float)
    d, c = operator[free][:, free], mass[free][:, free]
    found = eigsh(d, 1, c, sigma=-shift, OPinv=shifted, v0=np.ones(len(free)), tol=1e-6)
    estimate = max(0.999 * float(found[0][0]), known)
    return estimate if _is_definite(fom, operator - estimate * mass) else known
