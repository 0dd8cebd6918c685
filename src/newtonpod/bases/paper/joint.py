"""The joint basis: both Newton steps in one POD, each snapshot at the size that it will have."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from math import hypot, sqrt

import numpy as np

from newtonpod.arrays import Array
from newtonpod.bases.basis import Basis, basis_of
from newtonpod.bases.excitation import Excitation
from newtonpod.bases.paper.monomials import Monomials, monomial_pod
from newtonpod.bases.paper.reaction import PolynomialTerm, polynomials
from newtonpod.bases.pod import Pod, merged_pod
from newtonpod.errors import ConvergenceError
from newtonpod.model.full import FullModel
from newtonpod.progress import tracked
from newtonpod.stepping.equation import Horizon

FACTOR_TOLERANCE = 1e-5  # modes under this share of the first enter no monomial
REMAINDER_TOLERANCE = 1e-3  # the remainder's modes under this share of its first get no response
GROWTH = 5  # what the shortened horizon leaves of the growth at an unstable ȳ
# The weights below are upper bounds, and the remainder takes them to a power. These shares make
# up for that; a factor of two either way changes the objective error little.
SHARE_IN_FACTORS, SHARE_IN_BASIS = 0.3, 0.06


def joint_basis(fom: FullModel, excitation: Excitation, mode: int | None = None) -> Basis:
    """The size-weighted two-step basis; with `mode`, that of one switched right-hand side.

    Weights are root mean squares over time: a load of RMS size 1 drives a response of at most
    √(T Δt) times the root of the summed squares of its impulse response.
    """
    families = _remainder(fom, excitation, mode)
    problem, linearized, product = fom.problem, fom.linearized, fom.h1
    steps = _steps_of_little_growth(fom)
    gain = sqrt(steps) * problem.dt
    horizon = Horizon(fom.initial, fom.source(0, steps))
    drift = linearized.drift(horizon, problem.steady_control) / sqrt(steps)
    if np.abs(drift).max() < 1e-11 * np.abs(fom.y_bar).max():
        drift = drift[:0]  # what is left of the steady state's residual
    every = range(len(problem.controls))

    def first_step(controls: Sequence[int]) -> Iterator[Array]:
        yield drift
        for i in controls:
            yield gain * excitation.amplitude[i] * linearized.w(steps)[i]

    def second_step(d: Pod, share: float, tolerance: float) -> Iterator[Array]:
        remainder = monomial_pod(fom, d.scaled, families, relative=tolerance)
        loads = fom.tested(share * gain * remainder.scaled @ fom.mass)
        for row in tracked(range(0, len(loads), 4), "second step"):
            yield from linearized.impulse(loads[row : row + 4], steps)

    d = merged_pod(first_step(every), product, relative=FACTOR_TOLERANCE)
    # Taking the remainder again, of both steps, triples the accuracy under one-sided controls.
    rough = second_step(d, SHARE_IN_FACTORS, 10 * REMAINDER_TOLERANCE)
    d = merged_pod(chain([d.scaled], rough), product, relative=FACTOR_TOLERANCE)
    second = second_step(d, SHARE_IN_BASIS, REMAINDER_TOLERANCE)
    first = first_step(every if mode is None else [mode])
    return basis_of(fom, "joint", chain(first, second), excitation)


def merge_bases(fom: FullModel, bases: Sequence[Basis]) -> Basis:
    """One POD of joint bases, each mode weighted by its singular value."""
    blocks = (
        b.singular_values[:, None] * b.modes[len(b) - len(b.singular_values) :] for b in bases
    )
    merged = basis_of(fom, "modes", blocks, bases[0].excitation)
    return replace(merged, error=hypot(merged.error, *(basis.error for basis in bases)))


def _steps_of_little_growth(fom: FullModel) -> int:
    """All steps, or fewer at an unstable ȳ, where powers of the growth would drown all else."""
    steps, linearized = fom.problem.steps, fom.linearized
    start = fom.tested(fom.capacity @ (fom.initial - fom.y_bar))[None]
    while True:
        try:
            with np.errstate(all="ignore"):
                responses = [*linearized.w(steps), *linearized.impulse(start[start.any(1)], steps)]
            break
        except ConvergenceError:
            steps = max(steps // 4, 1)
    if not responses:  # there is no control, and the state starts at ȳ
        return steps
    sizes = np.sqrt(np.abs([np.vecdot(w, w @ fom.mass) for w in responses]))
    least = np.minimum.accumulate(sizes, axis=1) + 1e-9 * sizes[:, :1] + 1e-300
    growth = (sizes / least).max(axis=0)
    return int((growth > GROWTH).argmax()) if growth.max() > 2 * GROWTH else steps


def _remainder(fom: FullModel, excitation: Excitation, mode: int | None) -> list[Monomials]:
    """The terms of Taylor's series at ȳ that the linearisation leaves out."""

    def taylor(term: PolynomialTerm, weights: dict[int, float], default: float) -> list[Monomials]:
        rule = term.rule
        series = term.coefficients(rule.values(fom.y_bar))
        return [
            Monomials(rule, weight * c, degree, multinomial=True)
            for degree, c in series.items()
            if (weight := weights.get(degree, default))
        ]

    families = []
    for term in polynomials(fom):
        if (i := term.control) is None:
            families += taylor(term, {0: 0, 1: 0}, 1)
        elif mode in (None, i):
            deviation = excitation.amplitude[i]
            total = hypot(deviation, fom.problem.steady_control[i])
            families += taylor(term, {0: 0, 1: deviation}, total)
    return families
