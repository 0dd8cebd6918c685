"""Sparse factorisations of matrices with a symmetric pattern, on the unknowns that are free."""

import numpy as np
from scipy.sparse.linalg import splu

from newtonpod.arrays import Array, Indices, Matrix


class Singular(ArithmeticError):
    """A matrix is singular, or not positive definite where it has to be."""


class Factorization:
    """Solves A x = b in the rows `free`, with x = 0 elsewhere, for rows b of shape (..., n).

    With `definite`, there is no pivoting and all pivots must be positive. That proves a symmetric
    A positive definite, and it holds for any A whose symmetric part is.
    """

    def __init__(
        self,
        matrix: Matrix,
        free: Indices | None = None,
        definite: bool = True,
        symmetric: bool = True,
    ) -> None:
        self._symmetric = symmetric
        self._free = np.arange(matrix.shape[0]) if free is None else free
        block = matrix[self._free][:, self._free].T.tocsc()  # transposed, for the faster solve
        if not np.isfinite(block.data).all():
            raise Singular
        try:
            self._lu = splu(
                block,
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.0 if definite else 0.1,
                relax=4,
                panel_size=4,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            raise Singular from None
        pivots = self._lu.U.diagonal()
        if definite:
            regular = pivots.min() > 0 and (self._lu.perm_r == self._lu.perm_c).all()
        else:
            row_sizes = abs(block).sum(axis=1)[np.argsort(self._lu.perm_c)]
            regular = (np.abs(pivots) > 1e-11 * row_sizes).all()
        if not regular:
            raise Singular

    def __call__(self, loads: Array, transposed: bool = False) -> Array:
        """With `transposed`, it solves Aᵀ x = b."""
        solution = np.zeros(loads.shape)
        # SuperLU's transposed solve is a third faster on a single vector, and slower on many.
        turned = loads.ndim == 1 if self._symmetric else not transposed
        solution[..., self._free] = self._lu.solve(
            loads.take(self._free, axis=-1).T, "T" if turned else "N"
        ).T
        return solution
