"""The paper's projection errors e1, e2, e3 for one control, and the errors that they bound."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from newtonpod.arrays import Array
from newtonpod.bases.paper.reaction import reaction
from newtonpod.model.full import FullModel
from newtonpod.model.interface import Trajectory
from newtonpod.model.simplified_newton import simplified_newton
from newtonpod.stepping.linearized import convolve


class BoundedError(NamedTuple):
    """An absolute error, and the paper's bound on it where there is one."""

    quantity: str
    meaning: str
    value: float
    bound: float = np.nan


def first_step(fom: FullModel, v: Array, w: Array, control: Array) -> Array:
    """(steps + 1, unknowns) d⁽¹⁾_k = v_k + Δt Σ_j w_{k−j} u_j, from v_1 … v_K and w_1 … w_K."""
    return np.vstack([fom.initial - fom.y_bar, v]) + convolve(w, control, fom.problem.dt)


def second_step(fom: FullModel, r: Array, responses: Iterable[Array], signals: Array) -> Array:
    """(steps + 1, unknowns) d⁽²⁾_k = r_k + Δt Σ_i Σ_l β^i_{k−l} u^i_l + Δt Σ_j Σ_l γ^j_{k−l} v^j_l.

    Args:
        responses: all β^i, then all γ^j.
        signals: (steps + 1, n + m) the u^i and v^j at the time levels.
    """
    d = np.vstack([np.zeros(fom.size), r])
    per_interval = fom.scheme.mean(signals[:-1], signals[1:])
    for response, signal in zip(responses, per_interval.T, strict=True):
        d += convolve(response[None], signal[:, None], fom.problem.dt)
    return d


def projection_errors(
    y: Trajectory,
    d1: Array,
    bases: tuple[Array, Array, Array],
    r: Array,
    responses: Iterable[Array],
) -> list[BoundedError]:
    """Errors for a full-order trajectory y and its first step d1; `bases` are ψ, φ and B2."""
    fom = y.model.fom
    psi, phi, b2 = bases
    weights = fom.problem.time_weights(fom.problem.steps)

    def nonlinearity(states: Array) -> Array:
        return fom.solve_mass(np.zeros(states.shape) + reaction(fom, states).load)

    def l2_norm(states: Array) -> float:
        return float(np.sqrt(weights @ np.vecdot(states, states @ fom.mass)))

    y1, y2 = (iterate.states for iterate in simplified_newton(fom, y.control, 2))
    u = d1 @ (fom.h1 @ psi.T)
    y1_psi = fom.y_bar + u @ psi
    reaction_psi = nonlinearity(y1_psi)
    v = reaction_psi @ (fom.mass @ phi.T)
    d2 = second_step(fom, r, responses, np.hstack([u, v]))
    d2_theta = d2 @ (fom.h1 @ b2.T) @ b2

    e1 = fom.distance(d1, u @ psi)
    e2 = l2_norm(reaction_psi - v @ phi)
    e3 = fom.distance(d2, d2_theta)
    ell = l2_norm(nonlinearity(y1) - reaction_psi)
    carried = fom.distance(y2 - y1, d2)
    newton1, newton2 = fom.distance(y, y1), fom.distance(y, y2)
    return [
        BoundedError("e1", "d1 less its projection on B1", e1),
        BoundedError("e2", "N(y1_psi) less its projection on phi", e2),
        BoundedError("e3", "d2[psi,phi] less its projection on B2", e3),
        BoundedError("ell", "N(y1) less N(y1_psi)", ell),
        BoundedError("d2", "d2 less d2[psi,phi], at most kappa1 (e1 + e2 + ell)", carried),
        BoundedError("y1", "y less the first Newton iterate", newton1),
        BoundedError("y2", "y less the second Newton iterate", newton2),
        BoundedError(
            "y1_psi", "y less y1_psi; bound y1 + e1", fom.distance(y, y1_psi), newton1 + e1
        ),
        BoundedError(
            "y2_phi_psi",
            "y less y2_phi_psi; bound y2 + e1 + d2",
            fom.distance(y, y1_psi + d2),
            newton2 + e1 + carried,
        ),
        BoundedError(
            "y2_phi_psi_theta",
            "y less y2_phi_psi_theta; bound y2 + e1 + d2 + e3",
            fom.distance(y, y1_psi + d2_theta),
            newton2 + e1 + carried + e3,
        ),
    ]
