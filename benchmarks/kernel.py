"""The paper's reduced solve in numba: Newton on all time steps at once, with the exact tensor.

It has none of the library's checks, fall-backs or other cases, which flatters it.
"""

import numpy as np
from numba import njit

from newtonpod.arrays import Array


@njit(cache=True, fastmath=True)
def solve(implicit: Array, tensor: Array, loads: Array, initial: Array) -> Array:
    """(steps + 1, size) states with implicit · y_{k+1} + J y_{k+1} / 3 = y_k + loads_k.

    The lower triangle of the cubic's Jacobian J is (that of y yᵀ) · tensor.
    """
    steps, size = loads.shape
    states = np.empty((steps + 1, size))
    pairs, matrix, load = np.empty((steps, len(tensor))), np.empty((size, size)), np.empty(size)
    for k in range(steps + 1):
        for i in range(size):
            states[k, i] = initial[i]
    for _ in range(20):
        for k in range(steps):
            y, p = states[k + 1], 0
            for i in range(size):
                for j in range(i + 1):
                    pairs[k, p + j] = y[i] * y[j]
                p += i + 1
        jacobians, change = pairs @ tensor, 0.0
        for k in range(steps):
            # Newton's equation for the new state: (implicit + J) y⁺ = y_k⁺ + loads_k + ⅔ J y.
            y, p = states[k + 1], 0
            for i in range(size):
                total = 0.0
                for j in range(i):
                    entry = jacobians[k, p + j]
                    matrix[i, j] = implicit[i, j] + entry
                    total += entry * y[j]
                    load[j] += 2 / 3 * entry * y[i]
                matrix[i, i] = implicit[i, i] + jacobians[k, p + i]
                load[i] = states[k, i] + loads[k, i] + 2 / 3 * (total + jacobians[k, p + i] * y[i])
                p += i + 1
            _cholesky_solve(matrix, load)
            for i in range(size):
                change, y[i] = max(change, abs(load[i] - y[i])), load[i]
        if change < 1e-7:  # the next change would be about its square
            break
    return states


@njit(cache=True, fastmath=True)
def _cholesky_solve(matrix: Array, x: Array) -> None:
    """In place, on the lower triangle. The diagonal is left holding the pivots' inverses."""
    for j in range(len(x)):
        for i in range(j, len(x)):
            entry = matrix[i, j]
            for k in range(j):
                entry -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = 1 / np.sqrt(entry) if i == j else entry * matrix[j, j]
        total = x[j]
        for k in range(j):
            total -= matrix[j, k] * x[k]
        x[j] = total * matrix[j, j]
    for j in range(len(x) - 1, -1, -1):
        x[j] *= matrix[j, j]
        for k in range(j):
            x[k] -= matrix[j, k] * x[j]
