"""The fit of a model's parameters to readings, with their deviations."""

import warnings
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from newtonpod.arrays import Array
from newtonpod.calibration import findings
from newtonpod.calibration.covariance import Covariance
from newtonpod.calibration.least_squares import gauss_newton, minimize
from newtonpod.calibration.misfit import ReadingMisfit, Trial
from newtonpod.calibration.readings import Readings
from newtonpod.errors import ConvergenceError, InputError
from newtonpod.model.interface import Model, Trajectory
from newtonpod.problem.problem import Signal

RESOLVED = 1e-9  # of the readings' size: no noise is taken to be less, as the solvers' is not
REWEIGHINGS, SETTLED = 10, 0.01  # of the noise in different units, until its ratios stay
CHECKED = 0.03  # of the least noise: the accuracy of the check at full order
PRIOR = 1.0  # damps the checks' steps as one noisy reading of each parameter over its range would


@dataclass(frozen=True, eq=False)
class Calibration:
    """The result of a fit.

    Attributes:
        parameters, deviations: by name, the values and their standard deviations.
        correlation: (parameters, parameters), in that order.
        rms, noise: by output, the root mean square of the residuals, and the given or estimated
            standard deviation of a reading.
        model: the one that was given, at the fitted values.
        state: its trajectory.
        reduction_error: by output, the largest difference from the full-order model at the
            readings' times; empty for a fit at full order.
        too_coarse: whether that difference would move a value by more than its deviation.
        findings: the texts of the warnings that the fit gave.
    """

    parameters: dict[str, float]
    deviations: dict[str, float]
    correlation: Array
    rms: dict[str, float]
    noise: dict[str, float]
    model: Model
    state: Trajectory
    reduction_error: dict[str, float]
    too_coarse: bool
    findings: tuple[str, ...]

    def __repr__(self) -> str:
        parts = (f"{n}={v:.5g} ± {self.deviations[n]:.2g}" for n, v in self.parameters.items())
        return f"Calibration({', '.join(parts)})"


def calibrate(
    model: Model, times: Any, readings: Any, control: Signal = None, *, noise: Any = None
) -> Calibration:
    """Fits all of `problem.parameters`, within their ranges and from the model's own values.

    It warns if the readings cannot tell parameters apart, if one ends on its bound, if the
    residuals are far above the noise or are no noise, and if a reduced model is too coarse.

    Args:
        times: (n,) any from 0 to t_end. The outputs are linear in time between the steps.
        readings: {OUTPUT: values (n,)}, with NaN for those that are missing.
        control: as `solve` takes it.
        noise: the standard deviation of a reading, for all outputs or by name. Without it, one is
            estimated from the residuals for all outputs of one unit.
    """
    if not isinstance(model, Model):
        raise InputError("calibrate takes a FullModel, or a reduced model from reduce")
    ranges = model.problem.parameters
    if not ranges:
        raise InputError(
            "there is nothing to fit; give some constants a range in problem.parameters"
        )
    data = Readings(model, times, readings)
    given = None if noise is None else data.noise(noise)
    needed = len(ranges)
    unknowns = f"{len(ranges)} parameters"
    if noise is None:
        needed += 1
        unknowns += " and the noise"
    if len(data) < needed:
        raise InputError(f"{len(data)} readings are too few; {unknowns} need at least {needed}")
    misfit = ReadingMisfit(model, data, control)
    coordinates = misfit.coordinates
    best = misfit.at(coordinates.of(model.parameters))
    if given is None:
        best, jacobian, sigma = _fit_with_unknown_noise(misfit, best)
    else:
        best, jacobian = minimize(misfit, best, given[data.owners])
        sigma = given

    values = coordinates.values(best.x)
    scale = sigma[data.owners]
    weighted = jacobian / scale[:, None]
    _require_minimum(best, values, weighted, best.residuals / scale)
    covariance = Covariance(weighted, coordinates)
    found = [
        *findings.of_covariance(covariance),
        *findings.of_bounds(values, ranges),
        *findings.of_residuals(data, best.residuals, given),
        *(findings.of_estimated_noise(data, best.residuals, sigma) if given is None else ()),
    ]
    fitted = model.at(**values)
    fitted.check(best.states, best.control)
    errors, corrected = {}, {}
    if fitted.fom is not fitted:
        missed = _at_full_order(data, best, CHECKED * sigma.min()) - best.residuals
        errors = {name: float(np.abs(missed[own]).max()) for name, own in data}
        x = gauss_newton(best.x, weighted, (best.residuals + missed) / scale, PRIOR)
        moved = np.abs(x - best.x) > np.maximum(covariance.deviations, findings.NEGLIGIBLE)
        corrected = dict(compress(coordinates.values(x).items(), moved))
        if corrected:
            found.append(findings.of_reduction(errors, values, corrected))
    for finding in found:
        warnings.warn(finding, stacklevel=2)
    deviations = covariance.deviations * coordinates.slopes(best.x)
    return Calibration(
        parameters=values,
        deviations=dict(zip(values, deviations.tolist(), strict=True)),
        correlation=covariance.correlation,
        rms={name: float(np.sqrt(np.mean(best.residuals[own] ** 2))) for name, own in data},
        noise=dict(zip(data.names, sigma.tolist(), strict=True)),
        model=fitted,
        state=Trajectory(fitted, best.states, best.control),
        reduction_error=errors,
        too_coarse=bool(corrected),
        findings=tuple(found),
    )


def _fit_with_unknown_noise(misfit: ReadingMisfit, best: Trial) -> tuple[Trial, Array, Array]:
    """The best trial, its Jacobian and the noise (outputs read,), by reweighted least squares."""
    data, problem = misfit.readings, best.model.problem
    units = np.array([problem.unit(name) for name in data.names])
    pools = [(units == unit)[data.owners] for unit in units]
    sizes = np.array([np.abs(data.values[pool]).max() or 1.0 for pool in pools])
    freedom = 1 - len(best.x) / len(data)

    def estimate(trial: Trial) -> Array:
        variances = [np.mean(trial.residuals[pool] ** 2) / freedom for pool in pools]
        return np.maximum(np.sqrt(variances), RESOLVED * sizes)

    sigma = estimate(best)
    for _ in range(REWEIGHINGS):
        used = sigma
        best, jacobian = minimize(misfit, best, used[data.owners])
        sigma = estimate(best)
        if np.ptp(np.log(sigma / used)) < SETTLED:
            break
    return best, jacobian, used * (sigma / used).max()


def _require_minimum(
    best: Trial, values: dict[str, float], jacobian: Array, residuals: Array
) -> None:
    """A further Gauss–Newton step must gain less than one reading's share of the sum of squares."""
    step = gauss_newton(best.x, jacobian, residuals, PRIOR) - best.x
    total = residuals @ residuals
    gain = total - np.sum((residuals + jacobian @ step) ** 2)
    if gain > max(1.0, total / len(residuals)) and np.abs(step).max() > findings.NEGLIGIBLE**2:
        where = ", ".join(f"{name} = {value:.5g}" for name, value in values.items())
        raise ConvergenceError(
            f"the fit stalled at {where}, which is no minimum. The model may have no solution "
            "for better values, or jump with them; start from other problem.constants, or narrow "
            "problem.parameters"
        )


def _at_full_order(data: Readings, trial: Trial, tolerance: float) -> Array:
    """(readings,) the residuals of the full-order model, which starts from the reduced states."""
    fom = trial.model.fom
    guess = trial.model.lift(trial.states)
    exact = fom.blocks > 1  # one tolerance does not suit fields in different units
    states = fom.advance(trial.control, fom.horizon, guess, 0.0 if exact else tolerance).states
    return data.of(fom.outputs(states)) - data.values
