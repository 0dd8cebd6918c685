"""Sparse factorisations of matrices with a nearly symmetric pattern, on the free unknowns."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu

from newtonpod.arrays import Array, Indices, Matrix
from newtonpod.linalg.dissection import Dissection
from newtonpod.linalg.fronts import Fronts
from newtonpod.linalg.multifrontal import Multifrontal

SINGULAR = 1e11  # max |x| / Σ |b| in an equilibrated system; about one over its least pivot
ROUND_OFF = 1e-13  # the backward error of a solve that needs no refinement
REFINABLE = 1e-8  # that of a solve which one step of refinement takes to round-off


class Singular(ArithmeticError):
    """A matrix is singular, or not positive definite where it has to be."""


class Factors(Protocol):
    def solve(self, loads: Array, transposed: bool) -> Array:
        """(n, unknowns) → (n, unknowns), with zeros where unknowns are not free."""


class Refined(NamedTuple):
    """Factors whose solves get one step of iterative refinement."""

    matrix: Matrix
    factors: Factors

    def solve(self, loads: Array, transposed: bool) -> Array:
        solution = self.factors.solve(loads, transposed)
        matrix = self.matrix.T if transposed else self.matrix
        residuals = loads - (matrix @ solution.T).T
        return solution + self.factors.solve(residuals, transposed)


class Factorization:
    """Solves A x = b in the rows `free`, with x = 0 elsewhere, for rows b of shape (..., n).

    With `definite`, there is no pivoting and all pivots must be positive. That proves a symmetric
    A positive definite, and it holds for any A whose symmetric part is, however its rows and
    columns are scaled. Large matrices need the `dissection` of their space to be fast. A pickled
    copy leaves the factors out, and computes them again when it is first used.
    """

    def __init__(
        self,
        matrix: Matrix,
        free: Indices | None = None,
        definite: bool = True,
        symmetric: bool = True,
        dissection: Dissection | None = None,
    ) -> None:
        self._matrix = matrix.tocsr()
        self._free = np.arange(matrix.shape[0]) if free is None else free
        self._definite = definite
        self._symmetric = symmetric
        self._dissection = dissection
        self._factors = self._factorize()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_factors"}

    def __call__(self, loads: Array, transposed: bool = False) -> Array:
        """With `transposed`, it solves Aᵀ x = b."""
        rows = loads.reshape(-1, loads.shape[-1])
        return self._factors.solve(rows, transposed).reshape(loads.shape)

    @cached_property
    def _factors(self) -> Factors:
        """Those of a pickled copy."""
        return self._factorize()

    def _factorize(self) -> Factors:
        with _memory_for(len(self._free)):
            if not self._finite():
                raise Singular
            if self._dissection is None or not self._dissection.pays(len(self._free)):
                return self._superlu(self._free, ordered=False)
            fronts = self._dissection.fronts(self._matrix.shape[0], self._free)
            if factors := self._multifrontal(fronts):
                return factors
            return self._superlu(self._free[np.argsort(fronts.place[self._free])], ordered=True)

    def _finite(self) -> bool:
        """Whether the free block is. It is cut out only if the whole matrix is not."""
        return bool(np.isfinite(self._matrix.data).all() or np.isfinite(self._block().data).all())

    def _multifrontal(self, fronts: Fronts) -> Factors | None:
        """None if elimination without exchanges of rows loses too many digits."""
        triangles = 1 if self._symmetric else 2
        _reserve(8 * triangles * fronts.entries)
        factors = Multifrontal(self._matrix, fronts, self._symmetric)
        if self._definite and not factors.pivots.min() > 0:
            raise Singular
        if self._definite and self._symmetric:  # then elimination in any order is stable
            return factors
        error = self._probe(factors)
        if error <= ROUND_OFF:
            return factors
        return Refined(self._matrix, factors) if error < REFINABLE else None

    def _superlu(self, free: Indices, ordered: bool) -> "SuperLU":
        """Matrices that come `ordered` are large, and need exchanges of rows to be stable."""
        exchange = ordered or not self._definite
        factors = SuperLU(self._matrix, free, self._symmetric, exchange, ordered)
        if exchange:
            self._probe(factors)
        elif not factors.positive():
            raise Singular
        return factors

    def _block(self) -> Matrix:
        return self._matrix[self._free][:, self._free]

    def _probe(self, factors: Factors) -> float:
        """The backward error of a trial solve. Raises Singular where that solve shows it."""
        block = self._block()
        load = np.zeros((1, self._matrix.shape[0]))
        rows, columns = _equilibrate(block)
        b = np.random.default_rng(0).uniform(size=len(rows))
        load[0, self._free] = b / rows
        x = factors.solve(load, False)[0, self._free]
        with np.errstate(all="ignore"):
            size = np.abs(x / columns).max()
            error = np.abs(rows * (block @ x) - b).max() / size
        stable = error < REFINABLE or isinstance(factors, SuperLU)
        if stable and not self._definite and not size < SINGULAR * b.sum():
            raise Singular
        return float(error)


class SuperLU:
    """SciPy's sparse LU of the rows and columns `free`: in their order, or by minimum degree."""

    def __init__(
        self, matrix: Matrix, free: Indices, symmetric: bool, exchange: bool, ordered: bool
    ) -> None:
        self._free = free
        self._symmetric = symmetric
        self._scales: tuple[Array, Array] | None = None
        whole = np.array_equal(free, np.arange(matrix.shape[0]))
        block = matrix if whole else matrix[free][:, free]
        if exchange:  # or the rows of the largest field would give all pivots
            rows, columns = _equilibrate(block)
            self._scales = rows, columns
            block = sparse.diags_array(rows) @ block @ sparse.diags_array(columns)
        # SuperLU reads out of bounds if no entry is left for a pivot.
        if not block.diagonal().all() and structural_rank(block.tocsr()) < len(free):
            raise Singular
        try:
            self._lu = splu(
                block.T.tocsc(),  # transposed, for the faster solve
                permc_spec="NATURAL" if ordered else "MMD_AT_PLUS_A",
                diag_pivot_thresh=0.1 if exchange else 0.0,
                relax=4,
                panel_size=4,
                options={"SymmetricMode": True},
            )
        except (RuntimeError, SystemError) as failure:
            # A failed allocation comes as either of these; its size overflows into the status.
            raise (Singular if "singular" in str(failure) else MemoryError) from failure

    def positive(self) -> bool:
        """Whether all pivots are. This copies the factors, so it is for small ones only."""
        return bool(self._lu.U.diagonal().min() > 0 and (self._lu.perm_r == self._lu.perm_c).all())

    def solve(self, loads: Array, transposed: bool) -> Array:
        """(n, unknowns) → (n, unknowns)."""
        solution = np.zeros(loads.shape)
        b = loads.take(self._free, axis=1)
        if self._symmetric:  # SuperLU's "T" is a third faster on one vector, and slower on many
            transposed = len(loads) > 1
        if self._scales is None:
            x = self._lu.solve(b.T, "N" if transposed else "T").T
        else:
            before, after = self._scales[::-1] if transposed else self._scales
            x = after * self._lu.solve((before * b).T, "N" if transposed else "T").T
        for row, values in zip(solution, x, strict=True):  # twice as fast as one 2D index
            row[self._free] = values
        return solution


def compressed(matrix: Array) -> Matrix:
    """A small dense matrix as a sparse one, without SciPy's detour through another format."""
    rows, columns = np.nonzero(matrix)
    starts = np.searchsorted(rows, np.arange(len(matrix) + 1))
    indices = columns.astype(np.int32), starts.astype(np.int32)
    return sparse.csr_array((matrix[rows, columns], *indices), matrix.shape)


def _equilibrate(matrix: Matrix) -> tuple[Array, Array]:
    """Factors for the rows and then the columns that make the sizes in each sum to 1."""
    sizes = abs(matrix)
    with np.errstate(all="ignore"):
        rows = 1 / sizes.sum(axis=1)
        columns = 1 / (rows @ sizes)
    if not np.isfinite(rows).all() or not np.isfinite(columns).all():
        raise Singular
    return rows, columns


def _reserve(size: float) -> None:
    """The system would rather kill a process than refuse it memory, so that is foreseen."""
    with suppress(AttributeError, ValueError, OSError):  # not every system tells
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        if size > memory:
            raise MemoryError(f"the factors take {size / 1e9:.3g} GB of {memory / 1e9:.3g} GB")


@contextmanager
def _memory_for(unknowns: int) -> Iterator[None]:
    try:
        yield
    except MemoryError as failure:
        detail = f" ({failure})" if str(failure) else ""
        raise MemoryError(
            f"out of memory in the factorisation of {unknowns:,} unknowns{detail}; "
            "use fewer cells or problem.element: P1, or give the job more memory"
        ) from failure
