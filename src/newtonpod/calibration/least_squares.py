"""The least weighted sum of squares within the ranges, by Gauss–Newton steps in a trust region.

The region is a box like the ranges, so each step is one bounded linear least-squares problem.
"""

import numpy as np
from scipy.optimize import lsq_linear

from newtonpod.arrays import Array
from newtonpod.calibration.covariance import RANK
from newtonpod.calibration.misfit import ReadingMisfit, Trial
from newtonpod.errors import NewtonpodError

TRIALS = 200  # a guard only: `calibrate` tests the point at which the search ends
FIRST_RADIUS = 0.25  # of the ranges
PRECISION = 1e-3  # in standard deviations: the step at which the search ends
LEAST_STEP = 1e-10  # of the ranges, likewise, for readings without noise
POOR, GOOD = 0.25, 0.75  # shares of the predicted gain at which the region shrinks, and grows


def minimize(misfit: ReadingMisfit, best: Trial, noise: Array) -> tuple[Trial, Array]:
    """The best trial and its Jacobian, for the noise (readings,) of each reading."""
    jacobian = misfit.jacobian(best)
    radius = FIRST_RADIUS
    for _ in range(TRIALS):
        residuals, slopes = best.residuals / noise, jacobian / noise[:, None]
        total = float(residuals @ residuals)
        x = gauss_newton(best.x, slopes, residuals, radius=radius)
        step = np.abs(x - best.x).max()
        predicted = total - np.sum((residuals + slopes @ (x - best.x)) ** 2)
        if step <= LEAST_STEP or predicted <= PRECISION**2 * total / len(residuals):
            break
        try:
            trial = misfit.at(x, best)
            gain = total - float(np.sum((trial.residuals / noise) ** 2))
        except NewtonpodError:  # the model has no solution there
            gain = -np.inf
        if gain > 0:
            best = trial
            jacobian = misfit.jacobian(trial)
        if not gain > POOR * predicted:
            radius = step / 4
        elif gain > GOOD * predicted:
            radius = max(radius, 2 * step)
    return best, jacobian


def gauss_newton(
    x: Array, jacobian: Array, residuals: Array, damping: float = 0.0, radius: float = 1.0
) -> Array:
    """(parameters,) x + d in the ranges and the radius, with the least ‖r + J d‖² + ‖damping d‖².

    Where no bound is in the way, it does not move in directions for which J has no rank.
    """
    left, sigma, directions = np.linalg.svd(jacobian, full_matrices=False)
    if not sigma[0]:
        return x
    seen = sigma > RANK * sigma[0]
    damped = np.hypot(np.maximum(sigma, RANK * sigma[0]), damping)
    known = -np.where(seen, sigma / damped, 0) * (residuals @ left)
    low = np.maximum(x - radius, 0)
    high = np.minimum(x + radius, 1)
    matrix, scale = damped[:, None] * directions / damped[0], np.abs(known).max() / damped[0]
    if not scale:
        return x
    bounds = (low - x) / scale, (high - x) / scale
    found = lsq_linear(matrix, known / damped[0] / scale, bounds, "bvls", tol=1e-14)
    return np.choose(
        found.active_mask.astype(int) + 1, [low, (x + scale * found.x).clip(low, high), high]
    )
