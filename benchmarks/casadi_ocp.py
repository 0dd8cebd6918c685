"""The reduced optimal control problem in CasADi, solved by IPOPT.

Multiple shooting in MX with a Gauss–Newton Hessian was its fastest form. SX, the exact Hessian
and single shooting are slower, and scaling J changes nothing once the tolerance is scaled too.
"""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from benchmarks.peer_problem import Answer, PeerProblem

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

    def __init__(self, problem: PeerProblem) -> None:
        self._problem, steps, size = problem, problem.steps, problem.size
        modes, tests = problem.modes, problem.tests
        now, before, u = ca.MX.sym("now", size), ca.MX.sym("before", size), ca.MX.sym("u")
        remainder = ca.mtimes(tests, problem.remainder(ca.mtimes(modes.T, now)))
        defect = now * problem.diagonal - before + remainder + problem.load - u * problem.input
        step = ca.Function("step", [now, before, u], [defect])

        d, control = ca.MX.sym("d", size, steps), ca.MX.sym("control", steps)
        x, none = ca.vertcat(ca.vec(d), control), ca.MX.sym("none", 0)
        g = ca.vec(step.map(steps)(d, ca.horzcat(ca.DM(size, 1), d[:, :-1]), control.T))
        self.nlp = {"x": x, "f": problem.objective(d, control), "g": g}

        factor, multipliers = ca.MX.sym("factor"), ca.MX.sym("multipliers", g.numel())
        hessian = factor * ca.evalf(ca.hessian(self.nlp["f"], x)[0])
        self.hessian = ca.Function("hessian", [x, none, factor, multipliers], [hessian])

        products = (tests[:, None] * modes).reshape(size * size, -1)
        blocks = ca.mtimes(products, problem.slope(ca.mtimes(modes.T, d)))
        pattern = ca.kron(ca.Sparsity.diag(steps), ca.Sparsity.dense(size, size))
        linear = sparse.diags([np.tile(problem.diagonal, steps), -1.0], [0, -size], format="csc")
        jacobian = ca.horzcat(
            ca.sparsity_cast(blocks, pattern) + ca.DM(linear),
            ca.kron(ca.DM.eye(steps), -problem.input),
        )
        self.jacobian = ca.Function("jacobian", [x, none], [g, jacobian])

    def run(self, tolerance: float) -> Callable[[], Answer]:
        """An optimisation; building the solver and its start is no part of it."""
        options: dict[str, Any] = {"ipopt": IPOPT | {"tol": tolerance}, "hess_lag": self.hessian}
        options |= {"print_time": False, "error_on_fail": True, "calc_lam_p": False}
        options["jac_g"] = self.jacobian
        solver = ca.nlpsol("ocp", "ipopt", self.nlp, options)
        control, states, _ = self._problem.start
        start = ca.DM(np.append(states, control))

        def solve() -> Answer:
            found = solver(x0=start, lbg=0, ubg=0)
            return Answer(float(found["f"]), found["x"][states.size :].full())

        return solve
