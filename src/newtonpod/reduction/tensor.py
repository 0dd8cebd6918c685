"""A polynomial term in a reduced basis, exactly, by symmetric tensors."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb
from typing import Any

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.bases.monomials import orderings
from newtonpod.fem.quadrature import Quadrature
from newtonpod.model.functions import PolynomialFunction

CHUNK_ENTRIES = 2_000_000


def tensor_entries(size: int, degree: int) -> int:
    """How many numbers the highest tensor holds."""
    return comb(size + 1, 2) * comb(size + degree - 2, degree - 1) if degree else 0


@dataclass(frozen=True)
class MatrixTangent:
    """A term's value (..., n) and its Jacobians (..., n, n)."""

    load: Array
    jacobians: Array

    def apply(self, directions: Array, transposed: bool = False) -> Array:
        return (self.jacobians @ directions[..., None])[..., 0]

    def matrices(self) -> Array:
        return self.jacobians


class TensorTerm:
    """c ↦ ∫ g(Σ_i c_i V_i) V for a polynomial g.

    The part of degree p has the Jacobian J_p = (monomials of degree p − 1 in c) · T_p, of which
    one triangle is stored, and by Euler's identity the value J_p c / p. So one matrix product
    gives values and Jacobians for all time steps.
    """

    def __init__(self, rule: Quadrature, function: PolynomialFunction, modes: Array) -> None:
        size = len(modes)
        rows, columns = np.triu_indices(size)
        self.unpack = np.empty((size, size), dtype=np.intp)
        self.unpack[rows, columns] = self.unpack[columns, rows] = np.arange(len(rows))
        powers = {p: c * rule.weights for p, c in function.coefficients.items()}
        self.constant = np.zeros(size)
        if powers.pop(0, None) is not None:
            self.constant = modes @ rule.integrate(function.coefficients[0] * np.ones(1))
        self.factors = {p: _factors(size, p - 1) for p in powers}
        self.tensors = {p: np.zeros((f.shape[1], len(rows))) for p, f in self.factors.items()}
        widest = max([len(rows), *(f.shape[1] for f in self.factors.values())])
        chunk = max(CHUNK_ENTRIES // widest, 1)
        for start in range(0, len(rule.weights) if powers else 0, chunk):
            points = np.arange(start, min(start + chunk, len(rule.weights)))
            values = np.ascontiguousarray(rule.values_at(modes, points))
            pairs = values[rows] * values[columns]
            for p, weights in powers.items():
                monomials = pairs if p == 3 else _monomials(values, self.factors[p])
                self.tensors[p] += (monomials * weights[points]) @ pairs.T
        for p, factors in self.factors.items():
            self.tensors[p] *= p * np.array(
                [[orderings(product)] for product in factors.T.tolist()]
            )

    def at(self, states: Array, t: Any = None) -> MatrixTangent:
        by_mode = np.ascontiguousarray(states.reshape(-1, states.shape[-1]).T)
        shape = (*states.shape, states.shape[-1])
        load, jacobians = self.constant, None
        for p, tensor in self.tensors.items():
            packed = _monomials(by_mode, self.factors[p]).T @ tensor
            part = packed.take(self.unpack, axis=1, mode="clip").reshape(shape)
            load = load + (part @ states[..., None])[..., 0] / p
            jacobians = part if jacobians is None else jacobians + part
        if jacobians is None:
            return MatrixTangent(np.broadcast_to(load, states.shape), np.zeros(shape))
        return MatrixTangent(load, jacobians)


def _factors(size: int, degree: int) -> Indices:
    """(degree, monomials) the factors of each unordered product."""
    products = list(combinations_with_replacement(range(size), degree))
    return np.array(products, dtype=np.intp).reshape(len(products), degree).T.copy()


def _monomials(values: Array, factors: Indices) -> Array:
    """(size, n) → (monomials, n)."""
    if not len(factors):
        return np.ones((1, values.shape[1]))
    products = values.take(factors[0], axis=0)
    for factor in factors[1:]:
        products *= values.take(factor, axis=0)
    return products
