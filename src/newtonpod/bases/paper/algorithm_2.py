"""The paper's Algorithm 2. The workflow runs each of these functions as a job of its own."""

from collections.abc import Iterable, Iterator
from itertools import chain
from math import hypot, sqrt

import numpy as np

from newtonpod.arrays import Array
from newtonpod.bases.basis import Basis, anchor
from newtonpod.bases.excitation import Excitation
from newtonpod.bases.paper.monomials import Monomials, monomial_pod
from newtonpod.bases.paper.reaction import polynomials, reaction
from newtonpod.bases.pod import Pod, gram_schmidt, merged_pod
from newtonpod.model.full import FullModel
from newtonpod.progress import tracked

CUTOFF = 1e-8  # on σ², as in the paper
ORDER_ONE = (0.01, 10)  # the sizes of a state that it suits as it stands


def algorithm_2(fom: FullModel, cutoff: float | None, excitation: Excitation) -> Basis:
    """Two-step Newton-based POD. The β^i and γ^j are made one by one as B2 takes them in."""
    polynomials(fom)
    v = solve_v(fom)  # line 1
    w = solve_w(fom)  # line 2
    b1 = first_step_pod(fom, v, w, cutoff)  # line 3
    phi = nonlinear_basis(fom, b1, cutoff)  # line 4
    r = solve_r(fom)  # line 5
    beta = solve_betas(fom, tracked(b1.modes, "β"))  # lines 6 to 8
    gamma = (solve_gamma(fom, phi_j) for phi_j in tracked(phi.modes, "γ"))  # lines 9 to 11
    b2 = snapshot_pod(fom, chain([r], beta, gamma), cutoff)  # line 12
    return combine(fom, b1, b2, excitation)  # line 13


def solve_v(fom: FullModel) -> Array:
    """(steps, unknowns) v_1 … v_K, the forced response to s − A(ȳ) from y0 − ȳ."""
    return fom.linearized.drift(fom.horizon)[1:]


def solve_w(fom: FullModel) -> Array:
    """(controls, steps, unknowns) w_1 … w_K, the impulse response to each control's load."""
    return fom.linearized.w()


def snapshot_pod(fom: FullModel, responses: Iterable[Array], cutoff: float | None) -> Pod:
    """B1 or B2: POD in W of unweighted snapshots, keeping σ² > cutoff."""
    return merged_pod(responses, fom.h1, absolute=sqrt(cutoff or CUTOFF))


def first_step_pod(fom: FullModel, v: Array, w: Array, cutoff: float | None) -> Pod:
    """B1. For θ < 1 the scheme and its norm see v_0 = y0 − ȳ too, so it joins the snapshots."""
    start = [(fom.initial - fom.y_bar)[None]] if fom.problem.theta < 1 else []
    if _unit(fom, cutoff) != 1:
        return merged_pod([*start, v, *w], fom.h1, relative=sqrt(CUTOFF))
    return snapshot_pod(fom, [*start, v, *w], cutoff)


def nonlinear_basis(fom: FullModel, b1: Pod, cutoff: float | None) -> Pod:
    """φ: POD in M of the monomials of N's degrees in ȳ and (σ_i/σ_1) ψ^i, keeping σ² > cutoff."""
    y_bar = fom.y_bar / _unit(fom, cutoff)
    factors = np.vstack([y_bar, b1.scaled / b1.singular_values.max(initial=0.0)])
    families = [
        Monomials(term.rule, c / np.abs(c).max() if np.ndim(c) else 1.0, degree)
        for term in polynomials(fom)
        for degree, c in term.coefficients().items()
    ]
    return monomial_pod(fom, factors, families, absolute=sqrt(cutoff or CUTOFF))


def solve_r(fom: FullModel) -> Array:
    """(steps, unknowns) r_1 … r_K, the forced response to ∫ N(ȳ) φ from 0."""
    load = reaction(fom, fom.y_bar, fom.problem.steady_control).load
    return fom.linearized.forced(np.broadcast_to(load, (fom.problem.steps, fom.size)))[1:]


def solve_betas(fom: FullModel, modes: Iterable[Array]) -> Iterator[Array]:
    """(steps, unknowns) β^i for each of the modes ψ^i: the impulse response to ∫ N′(ȳ) ψ^i φ."""
    tangent = reaction(fom, fom.y_bar, fom.problem.steady_control)
    for psi in modes:
        yield fom.linearized.impulse(np.broadcast_to(tangent.apply(psi), (1, fom.size)))[0]


def solve_beta(fom: FullModel, psi: Array) -> Array:
    """(steps, unknowns) one β^i, as a job of the workflow takes it."""
    return next(solve_betas(fom, [psi]))


def solve_gamma(fom: FullModel, phi: Array) -> Array:
    """(steps, unknowns) γ^j, the impulse response to −M φ^j."""
    return fom.linearized.impulse(-fom.tested(fom.mass @ phi)[None])[0]


def combine(fom: FullModel, b1: Pod, b2: Pod, excitation: Excitation) -> Basis:
    """B12: ȳ, B1 and B2 made orthonormal in this order.

    The paper's last POD, taken with the cutoff, would lose part of B1's span.
    """
    one_step = gram_schmidt(np.vstack([anchor(fom, fom.h1), b1.modes]), fom.h1)
    return Basis(
        method="paper",
        modes=gram_schmidt(np.vstack([one_step, b2.modes]), fom.h1),
        singular_values=np.concatenate([b1.singular_values, b2.singular_values]),
        error=hypot(b1.error, b2.error),
        excitation=excitation,
        mesh=fom.mesh.fingerprint,
        one_step=len(one_step),
    )


def _unit(fom: FullModel, cutoff: float | None) -> float:
    """The unit in which the state is of order 1. A cutoff that is given takes it as it is."""
    size = float(max(np.abs(fom.y_bar).max(), np.abs(fom.initial).max()))
    if cutoff is not None or not size or ORDER_ONE[0] <= size <= ORDER_ONE[1]:
        return 1.0
    return size
