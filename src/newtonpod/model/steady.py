"""The steady state under a constant control and the mean of the source, by damped Newton."""

from typing import TYPE_CHECKING

import numpy as np

from newtonpod.arrays import Array
from newtonpod.errors import ConvergenceError
from newtonpod.model.force import Force
from newtonpod.model.newton import Chord, NoConvergence, Solver

if TYPE_CHECKING:
    from newtonpod.model.full import FullModel


def steady_state(fom: "FullModel", u: Array) -> Array:
    """(unknowns,) the solution of A(y) = s + Σ u_i f_i for a constant control (controls,)."""
    free = fom.boundary.free
    known = fom.source(0, fom.problem.steps).mean(axis=0) + u @ fom.loads

    def residual(y: Array) -> Array:
        defect = np.zeros(fom.size)
        defect[free] = (fom.operator @ y + Force(fom, y).load(u) - known)[free]
        return defect

    def factorize(y: Array) -> Solver:
        return fom.factorize(fom.operator + Force(fom, y).matrices(u), definite=False)

    failures = []
    # Under Neumann conditions the Jacobian of y³ is singular at 0, though not at the solution.
    for level in (0.0, 1.0, -1.0):
        start = fom.boundary.values.copy()
        start[free] = level
        try:
            with np.errstate(all="ignore"):
                return Chord().solve(residual, factorize, start)
        except NoConvergence as failure:
            failures.append(failure)
    raise ConvergenceError(
        f"Newton's method did not converge to a steady state: {failures[0]}. If the steady problem "
        "is singular, give problem.linearize_at and problem.initial_state as expressions in x"
    )
