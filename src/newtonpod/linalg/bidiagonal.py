"""Approximate inverses of the θ-scheme's Jacobian over all time steps at once.

That Jacobian maps x to D_k x_k − E_k x_{k−1}, where D_k = C + Δt θ J_{k+1} and
E_k = C − Δt (1 − θ) J_k. Its recurrences are banded triangular
systems, which BLAS solves without a Python loop over time.
"""

from functools import cached_property

import numpy as np
from scipy.linalg.blas import dtbsv, ztbsv

from newtonpod.arrays import Array
from newtonpod.linalg.dense import is_stable
from newtonpod.linalg.factorization import Singular

INVERSE_DEFECT = 1e-5  # the relative error of an inverse that iterative refinement soon mends
DECADES = 300  # that the powers may span; half of them lie on either side of 1


class Frozen:
    """For the Jacobian at ȳ, which is diagonal in a reduced model's coordinates.

    With a = E / D, the recurrence is x_k = a^k Σ_{j≤k} a^−j loads_j / D: one cumulative sum, as
    long as these powers stay in range.
    """

    defect = 1.0

    def __init__(self, implicit: Array, explicit: Array, steps: int) -> None:
        self.inverses, factors = 1 / implicit, explicit / implicit
        self._summed = bool((np.abs(np.log10(np.abs(factors) + 1e-300)) * steps < DECADES).all())
        if self._summed:
            self._powers = factors ** (np.arange(steps) - steps // 2)[:, None]
            self._weights = self.inverses / self._powers
        else:
            band = np.zeros((len(implicit), steps, 2), dtype=factors.dtype)
            band[:, :-1, 1] = -factors[:, None]
            self._band = band.reshape(-1, 2).T

    def solve(self, loads: Array, transposed: bool = False) -> Array:
        """(steps, size) → (steps, size)."""
        if not self._summed:
            by_mode = (loads * self.inverses).T.ravel()
            tbsv = ztbsv if np.iscomplexobj(self._band) else dtbsv
            x = tbsv(1, self._band, by_mode, lower=1, trans=transposed, diag=1, overwrite_x=1)
            return x.reshape(loads.shape[::-1]).T
        x = loads * (self._powers if transposed else self._weights)
        ordered = x[::-1] if transposed else x
        np.add.accumulate(ordered, out=ordered)
        x *= self._weights if transposed else self._powers
        return x


class Blocks:
    """For given blocks D (steps, size, size) and E, which may be one matrix for all steps.

    Attributes:
        inverses: the D_k⁻¹, with a relative error of about `defect`.
    """

    inverses: Array

    def __init__(
        self, implicit: Array, explicit: Array, symmetric: bool, near: "Frozen | Blocks | None"
    ) -> None:
        self._explicit = explicit if explicit.ndim == 2 else explicit[1:]
        guess = None if near is None else near.inverses
        self.inverses, self.defect = inverted(implicit, symmetric, guess)

    @cached_property
    def _band(self) -> Array:
        steps, size, _ = self.inverses.shape
        band = np.zeros((steps, 2 * size * size))
        skewed = band[:-1, size:].reshape(steps - 1, size, 2 * size - 1)[:, :, :size]
        np.negative((self._explicit @ self.inverses[:-1]).mT, out=skewed)
        return band.reshape(steps * size, 2 * size).T

    def solve(self, loads: Array, transposed: bool = False) -> Array:
        """(steps, size) → (steps, size)."""
        if transposed:
            loads = (loads[:, None] @ self.inverses)[:, 0]
        width = len(self._band) - 1
        solution = dtbsv(width, self._band, loads.ravel(), lower=1, trans=transposed, diag=1)
        solution = solution.reshape(loads.shape)
        return solution if transposed else (self.inverses @ solution[..., None])[..., 0]


def inverted(matrices: Array, symmetric: bool, near: Array | None = None) -> tuple[Array, float]:
    """The inverses (steps, size, size) and their relative error, from `near` ones if it can.

    It raises Singular unless all eigenvalues have a positive real part.
    """
    if near is not None and (refined := _refined(matrices, near)) is not None:
        return refined
    if not is_stable(matrices, symmetric):
        raise Singular
    return np.linalg.inv(matrices), 1e-12


def _refined(matrices: Array, near: Array) -> tuple[Array, float] | None:
    """A Newton–Schulz step squares the defect for two batched products; LAPACK costs eight."""
    size = matrices.shape[-1]
    inverses = near
    if near.ndim == 1:  # from a diagonal, the first step needs no matrix product
        inverses = matrices * -np.outer(near, near)
        inverses.reshape(len(matrices), -1)[:, :: size + 1] += 2 * near
        if not np.einsum("kii->ki", inverses).min() > 0.5 * near.min():
            return None
    for _ in range(3):
        defects = matrices @ inverses
        flat = defects.reshape(len(matrices), -1)
        flat[:, :: size + 1] -= 1
        defect = float(np.vecdot(flat, flat).max())  # the square of the norm: that of the next
        if not defect < 0.03:
            break
        inverses = inverses - inverses @ defects
        if defect < INVERSE_DEFECT:
            return inverses, defect
    return None
