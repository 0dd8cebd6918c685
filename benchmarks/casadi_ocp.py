"""The reduced optimal control problem in CasADi, solved by IPOPT.

Multiple shooting in MX with a Gauss–Newton Hessian was the fastest form. SX, the exact Hessian
and single shooting are slower, and scaling J changes nothing once the tolerance is scaled too.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from benchmarks.sparse_rule import SparseRule, remainder
from newtonpod.arrays import Array

# Together these save a third of the time: two Jacobians, one factorisation and MUMPS's analysis.
IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "nlp_scaling_method": "none",
    "constr_mult_init_max": 0,
    "fast_step_computation": "yes",
    "mumps_pivot_order": 0,
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    "mumps_mem_percent": 50,
}


class Shooting:
    """The unknowns are the deviations d_1 … d_K from ȳ, then the controls."""

    def __init__(self, rule: SparseRule, target: Array, regularization: float) -> None:
        self.rom = rom = rule.rom
        dt, steps, size = rom.problem.dt, rom.problem.steps, rom.size
        # The peer gains from our coordinates: the mass matrix and A′(ȳ) are diagonal in them.
        at_y_bar = rom.reaction.at(rom.y_bar)
        self.diagonal = 1 + dt * np.diag(rom.operator + at_y_bar.matrices())
        self.load = dt * (rom.operator @ rom.y_bar + at_y_bar.load)
        self.input, self.regularization = dt * rom.loads[0], regularization
        self.centre = rom.project(target[1:]) - rom.y_bar
        miss = rom.lift(rom.y_bar + self.centre) - target[1:]
        unreachable = np.vdot(miss.T, rom.fom.mass @ miss.T)

        modes = rom.fom.reaction.rule.values_at(rom.modes, rule.points)
        tests = dt * rule.weights * modes
        taylor = remainder(rom).restricted(rule.points).coefficients
        square, cube = ca.DM(taylor[2]), taylor[3]

        now, before, u = ca.MX.sym("now", size), ca.MX.sym("before", size), ca.MX.sym("u")
        y = ca.mtimes(modes.T, now)
        defect = now * self.diagonal - before + ca.mtimes(tests, y * y * (square + cube * y))
        step = ca.Function("step", [now, before, u], [defect + self.load - u * self.input])

        d, control = ca.MX.sym("d", size, steps), ca.MX.sym("control", steps)
        x, none = ca.vertcat(ca.vec(d), control), ca.MX.sym("none", 0)
        g = ca.vec(step.map(steps)(d, ca.horzcat(ca.DM(size, 1), d[:, :-1]), control.T))
        misfit = ca.sumsqr(d - self.centre.T) + regularization * ca.sumsqr(control)
        self.nlp = {"x": x, "f": dt / 2 * (misfit + unreachable), "g": g}

        factor, multipliers = ca.MX.sym("factor"), ca.MX.sym("multipliers", g.numel())
        hessian = factor * ca.evalf(ca.hessian(self.nlp["f"], x)[0])
        self.hessian = ca.Function("hessian", [x, none, factor, multipliers], [hessian])

        y = ca.mtimes(modes.T, d)
        products = (tests[:, None] * modes).reshape(size * size, -1)
        blocks = ca.mtimes(products, y * (2 * ca.repmat(square, 1, steps) + 3 * cube * y))
        pattern = ca.kron(ca.Sparsity.diag(steps), ca.Sparsity.dense(size, size))
        linear = sparse.diags([np.tile(self.diagonal, steps), -1.0], [0, -size], format="csc")
        jacobian = ca.horzcat(
            ca.sparsity_cast(blocks, pattern) + ca.DM(linear),
            ca.kron(ca.DM.eye(steps), -self.input),
        )
        self.jacobian = ca.Function("jacobian", [x, none], [g, jacobian])

    def start(self) -> Array:
        """Our own start, the linearised problem's optimum, with its states already solved."""
        steps, size = self.centre.shape
        d = np.zeros((steps + 1, size, steps + 1))  # by each control value, and the constant part
        for k in range(steps):
            d[k + 1] = d[k]
            d[k + 1, :, k] += self.input
            d[k + 1, :, -1] -= self.load
            d[k + 1] /= self.diagonal[:, None]
        response, drift = d[1:, :, :-1].reshape(-1, steps), d[1:, :, -1]
        normal = response.T @ response + self.regularization * np.eye(steps)
        control = np.linalg.solve(normal, response.T @ (self.centre - drift).ravel())
        states = self.rom.solve(control[:, None]).coefficients[1:] - self.rom.y_bar
        return np.append(states, control)

    def run(self, tolerance: float, given_jacobian: bool) -> Callable[[], Any]:
        """An optimisation; building the solver and its start is no part of it.

        With `given_jacobian`, a closed formula replaces CasADi's automatic differentiation.
        """
        options: dict[str, Any] = {"ipopt": IPOPT | {"tol": tolerance}, "hess_lag": self.hessian}
        options |= {"print_time": False, "error_on_fail": True, "calc_lam_p": False}
        if given_jacobian:
            options["jac_g"] = self.jacobian
        solver = ca.nlpsol("ocp", "ipopt", self.nlp, options)
        return partial(solver, x0=ca.DM(self.start()), lbg=0, ubg=0)

    def read(self, answer: Any) -> tuple[float, Array]:
        """J and the control (steps, 1)."""
        return float(answer["f"]), np.array(answer["x"])[self.centre.size :]
