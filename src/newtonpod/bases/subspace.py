"""A space of states that grows, in which each vector belongs to one field."""

import numpy as np

from newtonpod.arrays import Array, Indices, Matrix

NOISE = 1e-12  # of the level of a state


class Subspace:
    """Orthonormal vectors. As none mixes fields, the span does not depend on their units.

    Attributes:
        owners, summits: (size,) the field of each vector, and the unknown in which it is largest.
        density: (unknowns,) the sum of their squares.
    """

    def __init__(self, product: Matrix, fields: int) -> None:
        """`product` is that of all fields together."""
        self.product, self.fields = product, fields
        self._rows = np.empty((32, product.shape[0]))
        self.owners: Indices = np.zeros(0, dtype=int)
        self.summits: Indices = np.zeros(0, dtype=int)
        self.density = np.zeros(product.shape[0])

    def __len__(self) -> int:
        return len(self.owners)

    @property
    def vectors(self) -> Array:
        """(size, unknowns)."""
        return self._rows[: len(self)]

    def coordinates(self, states: Array) -> Array:
        """(n, unknowns) → (n, size) those of the nearest states."""
        return (self.vectors @ (self.product @ states.T)).T

    def gram(self, product: Matrix) -> Array:
        """(size, size) the vectors' products in its own inner product or in another."""
        if product.nnz == self.product.nnz and np.array_equal(product.data, self.product.data):
            return np.eye(len(self))
        return self.vectors @ (product @ self.vectors.T)

    def sizes(self, states: Array) -> Array:
        """(fields,) the root mean square of each field's norm over states (n, unknowns)."""
        squares = np.einsum("nk,kn->k", states, self.product @ states.T) / len(states)
        return np.sqrt(np.abs(squares.reshape(self.fields, -1).sum(axis=1)))

    def sizes_of(self, coordinates: Array) -> Array:
        """(fields,) the same for states that are given by their coordinates (..., size)."""
        rows = coordinates.reshape(np.prod(coordinates.shape[:-1]), len(self))
        squares = np.einsum("nk,nk->k", rows, rows) / len(rows)
        return np.sqrt(np.bincount(self.owners, squares, self.fields))

    def add(
        self, states: Array, floors: Array, share: float = 1e-6, most: int | None = None
    ) -> Array:
        """Adds what states (n, unknowns) have beyond the span, and returns its `sizes`.

        A direction is taken if its mean size passes its field's entry of `floors`, and `share`
        of the largest one's. Each field takes at most `most`.
        """
        rest = states - self.coordinates(states) @ self.vectors
        loads = (self.product @ rest.T).T
        nodes = rest.shape[1] // self.fields
        sizes = np.zeros(self.fields)
        for field, floor in enumerate(floors):
            part = slice(field * nodes, (field + 1) * nodes)
            squares, turn = np.linalg.eigh(rest[:, part] @ loads[:, part].T / len(states))
            sizes[field] = np.sqrt(abs(squares.sum()))
            kept = squares > max(floor**2, share**2 * squares[-1], 0)
            if most is not None:  # the eigenvalues rise
                kept[: max(len(kept) - most, 0)] = False
            fresh = np.zeros((kept.sum(), rest.shape[1]))
            combinations = turn[:, kept] / np.sqrt(len(states) * squares[kept])
            fresh[:, part] = combinations.T @ rest[:, part]
            self._append(fresh, field)
        return sizes

    def _append(self, fresh: Array, field: int) -> None:
        """The vectors are nearly orthonormal, but for those that were round-off."""
        if not len(fresh):
            return
        loads = self.product @ fresh.T
        overlap = self.vectors @ loads
        squares, turn = np.linalg.eigh(fresh @ loads - overlap.T @ overlap)
        kept = squares > 0.25
        first = len(self)
        stop = len(self) + kept.sum()
        if stop > len(self._rows):
            rows = self.vectors
            self._rows = np.empty((2 * stop, fresh.shape[1]))
            self._rows[:first] = rows
        fresh -= overlap.T @ self.vectors
        fresh = (turn[:, kept] / np.sqrt(squares[kept])).T @ fresh
        self._rows[first:stop] = fresh
        fresh *= fresh
        self.density += fresh.sum(axis=0)
        self.summits = np.append(self.summits, fresh.argmax(axis=1))
        self.owners = np.append(self.owners, [field] * (stop - first)).astype(int)
