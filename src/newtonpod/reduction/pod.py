"""Proper orthogonal decomposition in a given inner product, at once or block by block."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import hypot

import numpy as np
import scipy.linalg

from newtonpod.arrays import Array, Matrix

ROUND_OFF = 1e-14  # singular values under this share of the first are noise
MERGE_MARGIN = 1e-3  # merges truncate at this share of the final threshold
MERGE_ROWS = 192


@dataclass(frozen=True)
class Pod:
    """Orthonormal modes (n, unknowns) with their falling singular values (n,).

    `error`² bounds the sum of the squared distances of all snapshots from the modes' span.
    """

    modes: Array
    singular_values: Array
    error: float = 0.0

    def __len__(self) -> int:
        return len(self.modes)

    @property
    def scaled(self) -> Array:
        """(n, unknowns) snapshots that have this POD."""
        return self.singular_values[:, None] * self.modes


def pod(snapshots: Array, product: Matrix, absolute: float = 0.0, relative: float = 0.0) -> Pod:
    """The modes of snapshots (n, unknowns) with σ > max(absolute, relative × σ_1).

    A weighted QR and an SVD keep what an eigendecomposition of the Gram matrix would lose.
    """
    # Leaving out unknowns that vanish in all snapshots keeps boundary values exactly zero.
    support = np.flatnonzero(snapshots.any(axis=0))
    if not len(support):
        return Pod(np.zeros((0, snapshots.shape[1])), np.zeros(0))
    q, r = scipy.linalg.qr(
        snapshots.take(support, axis=1).T, mode="economic", overwrite_a=True, check_finite=False
    )
    weight = product[support][:, support]
    factor = _gram_factor(q.T, weight)
    left, sigma, _ = scipy.linalg.svd(factor.T @ r, full_matrices=False, lapack_driver="gesvd")
    n = int((sigma > max(absolute, max(relative, ROUND_OFF) * sigma[0])).sum())
    modes = np.zeros((n, snapshots.shape[1]))
    modes[:, support] = scipy.linalg.solve_triangular(factor.T, left[:, :n]).T @ q.T
    modes = _fix_signs(orthonormalized(modes, product))
    return Pod(modes, sigma[:n], float(np.linalg.norm(sigma[n:])))


def merged_pod(
    blocks: Iterable[Array], product: Matrix, absolute: float = 0.0, relative: float = 0.0
) -> Pod:
    """`pod` of all blocks together, with memory for a few of them only.

    Each block is compressed, and the compressed ones are merged whenever they pile up. What
    these steps discard adds up in squares to `error`, and no singular value moves by more.
    """
    pending = [np.zeros((0, product.shape[0]))]
    error = largest = 0.0

    def compress(snapshots: Array) -> Array:
        nonlocal error, largest
        fine = MERGE_MARGIN * max(absolute, relative * largest)
        part = pod(snapshots, product, max(fine, ROUND_OFF * largest), MERGE_MARGIN * relative)
        error, largest = hypot(error, part.error), part.singular_values.max(initial=largest)
        return part.scaled

    for block in blocks:
        for row in range(0, len(block), MERGE_ROWS):
            pending.append(compress(block[row : row + MERGE_ROWS]))
            if sum(map(len, pending[1:])) >= MERGE_ROWS:
                pending = [compress(np.vstack(pending))]
    final = pod(np.vstack(pending), product, absolute, relative)
    return Pod(final.modes, final.singular_values, hypot(error, final.error))


def orthonormalized(vectors: Array, product: Matrix) -> Array:
    """Well-conditioned vectors (n, unknowns) made orthonormal, keeping the span of each prefix."""
    if not len(vectors):
        return vectors
    return np.linalg.inv(_gram_factor(vectors, product)) @ vectors


def gram_schmidt(vectors: Array, product: Matrix) -> Array:
    """Any vectors made orthonormal in their order; those dependent to round-off are dropped."""
    basis, n = np.empty_like(vectors), 0
    for vector in vectors:
        length = np.sqrt(vector @ (product @ vector))
        for _ in range(2):
            vector = vector - (basis[:n] @ (product @ vector)) @ basis[:n]
        rest = np.sqrt(vector @ (product @ vector))
        if rest > 1e-12 * length:
            basis[n], n = vector / rest, n + 1
    return basis[:n]


def _gram_factor(vectors: Array, product: Matrix) -> Array:
    return np.linalg.cholesky(vectors @ (product @ vectors.T))


def _fix_signs(modes: Array) -> Array:
    # The largest entry would not do: on a symmetric mesh it ties with its mirror image.
    size = np.abs(modes)
    first_large = (size > 0.61 * size.max(axis=1, keepdims=True)).argmax(axis=1)
    return modes * np.sign(modes[np.arange(len(modes)), first_large])[:, None]
