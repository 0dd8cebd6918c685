"""Proper orthogonal decomposition in a given inner product, block by block."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import hypot, inf

import numpy as np
import scipy.linalg

from newtonpod.arrays import Array, Matrix

ROUND_OFF = 1e-14  # singular values under this share of the first are noise
RESERVE, RESERVE_DEPTH = 64, 1e-3  # merges keep so many more modes, down to this share
MERGE_ROWS = 192  # snapshots that are compressed at a time, whose cost goes with the square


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


def merged_pod(
    blocks: Iterable[Array],
    product: Matrix,
    absolute: float = 0.0,
    relative: float = 0.0,
    most: float = inf,
) -> Pod:
    """The modes of blocks (n, unknowns) with σ > max(absolute, relative × σ_1), at most `most`.

    Each block is compressed, and the compressed ones are merged whenever they pile up, so memory
    for a few blocks suffices. Both keep a reserve of modes under the threshold. What they discard
    adds up in squares to `error`, and no singular value moves by more.
    """
    pending = [np.zeros((0, product.shape[0]))]
    error = largest = 0.0

    def with_reserve(sigma: Array) -> int:
        threshold = max(absolute, relative * largest, relative * sigma[0])
        fine = max(RESERVE_DEPTH * threshold, ROUND_OFF * largest)
        return int(min(_count(sigma, fine), min(_count(sigma, threshold), most) + RESERVE))

    def compress(parts: list[Array]) -> Array:
        nonlocal error, largest
        part = _decompose(parts, product, with_reserve, polish=False)
        error = hypot(error, part.error)
        largest = part.singular_values.max(initial=largest)
        return part.scaled

    for block in blocks:
        for row in range(0, len(block), MERGE_ROWS):
            pending.append(compress([block[row : row + MERGE_ROWS]]))
            if sum(map(len, pending[1:])) >= max(MERGE_ROWS, len(pending[0]) // 2):
                pending.append(compress(pending))
    final = _decompose(pending, product, lambda s: int(min(_count(s, absolute, relative), most)))
    return Pod(final.modes, final.singular_values, hypot(error, final.error))


def _count(sigma: Array, absolute: float, relative: float = 0.0) -> int:
    return int((sigma > max(absolute, max(relative, ROUND_OFF) * sigma[0])).sum())


def _decompose(
    parts: list[Array], product: Matrix, keep: Callable[[Array], int], polish: bool = True
) -> Pod:
    """A weighted QR and an SVD, which keep what the Gram matrix's eigenvalues would lose.

    `parts` is emptied, so that its memory is free for the result.
    """
    unknowns = product.shape[0]
    # Leaving out unknowns that vanish in all snapshots keeps boundary values exactly zero.
    support = np.flatnonzero(np.any([part.any(axis=0) for part in parts], axis=0))
    snapshots = np.empty((sum(map(len, parts)), len(support)))
    row = 0
    while parts:
        part = parts.pop(0)
        snapshots[row : row + len(part)] = part[:, support]
        row += len(part)
    if not len(support):
        return Pod(np.zeros((0, unknowns)), np.zeros(0))
    q, r = scipy.linalg.qr(snapshots.T, mode="economic", overwrite_a=True, check_finite=False)
    factor = _gram_factor(q.T, product[support][:, support])
    try:
        left, sigma, _ = np.linalg.svd(factor.T @ r, full_matrices=False)
    except np.linalg.LinAlgError:  # divide and conquer can fail where the QR iteration does not
        left, sigma, _ = scipy.linalg.svd(factor.T @ r, full_matrices=False, lapack_driver="gesvd")
    n = keep(sigma)
    combinations = scipy.linalg.solve_triangular(factor.T, left[:, :n]).T
    modes = np.zeros((n, unknowns))
    for rows in _row_chunks(n):
        modes[rows, support] = combinations[rows] @ q.T
    del q, snapshots
    if polish:
        modes = orthonormalized(modes, product)
        modes *= mode_signs(modes)[:, None]
    return Pod(modes, sigma[:n], float(np.linalg.norm(sigma[n:])))


def mode_signs(modes: Array) -> Array:
    """(n,) the signs that make the first large entry of each mode (n, unknowns) positive."""
    # The largest entry would not do: on a symmetric mesh it ties with its mirror image.
    signs = np.empty(len(modes))
    for i, mode in enumerate(modes):
        sizes = np.abs(mode)
        first = (sizes > 0.61 * sizes.max()).argmax()  # no simple fraction, which could tie too
        signs[i] = np.sign(mode[first])
    return signs


def orthonormalized(vectors: Array, product: Matrix) -> Array:
    """Well-conditioned vectors (n, unknowns) made orthonormal, keeping the span of each prefix."""
    if not len(vectors):
        return vectors
    return np.linalg.inv(_gram_factor(vectors, product)) @ vectors


def gram_schmidt(vectors: Array, product: Matrix) -> Array:
    """Any vectors made orthonormal in their order; those dependent to round-off are dropped."""
    basis = np.empty_like(vectors)
    n = 0
    for vector in vectors:
        length = np.sqrt(vector @ (product @ vector))
        for _ in range(2):
            vector = vector - (basis[:n] @ (product @ vector)) @ basis[:n]
        rest = np.sqrt(vector @ (product @ vector))
        if rest > 1e-12 * length:
            basis[n] = vector / rest
            n += 1
    return basis[:n]


def _gram_factor(vectors: Array, product: Matrix) -> Array:
    gram = np.zeros((len(vectors),) * 2)
    for rows in _row_chunks(len(vectors)):  # Cholesky's method reads the lower triangle only
        gram[rows.start :, rows] = vectors[rows.start :] @ (product @ vectors[rows].T)
    return np.linalg.cholesky(gram)


def _row_chunks(count: int) -> list[slice]:
    return [slice(row, row + 64) for row in range(0, count, 64)]
