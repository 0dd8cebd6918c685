"""What a user must know before trusting a fit, each in one sentence."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import chdtr, chdtrc

from newtonpod.arrays import Array
from newtonpod.calibration.covariance import Covariance
from newtonpod.calibration.readings import Readings

CHANCE, SIGMAS = 3e-5, 4.0  # how rarely pure noise may set off a finding, said in two ways
FAR = 1.5  # times the noise
UNEVEN = 4.0  # times another output's residuals, where one noise is taken for both
SERIAL = 0.3  # the correlation of neighbouring residuals from which on deviations are far off
NEGLIGIBLE = 1e-3  # of an output's range or of a parameter's: the discretisation leaves as much


def of_covariance(covariance: Covariance) -> Iterator[str]:
    for *others, last in covariance.undetermined:
        if others:
            yield (
                f"{', '.join(others)} and {last} are not separable: the readings cannot tell them "
                "apart, and other values fit as well. Take one out of problem.parameters, or read "
                "another output, or drive the part in another way"
            )
        else:
            yield (
                f"the readings do not determine {last}: it hardly moves the outputs, or only "
                "through a comparison, which has no derivative. Take it out of problem.parameters, "
                "or read an output that feels it"
            )


def of_bounds(
    values: Mapping[str, float], ranges: Mapping[str, tuple[float, float]]
) -> Iterator[str]:
    for name, value in values.items():
        if value in ranges[name]:
            side = "lower" if value == ranges[name][0] else "upper"
            yield (
                f"{name} ends on its {side} bound {value:g}, where its deviation means little; "
                f"widen problem.parameters.{name}, or look for what the model lacks"
            )


def of_residuals(readings: Readings, residuals: Array, noise: Array | None) -> Iterator[str]:
    """For the residuals (readings,), and the noise (outputs read,) if the user has given it."""
    large = []
    serial = {}
    for i, (name, own) in enumerate(readings):
        r = residuals[own]
        rms = np.sqrt(np.mean(r**2))
        if noise is not None:
            ratio = rms / noise[i]
            if ratio > FAR and chdtrc(len(r), len(r) * ratio**2) < CHANCE:
                large.append(f"{ratio:.3g} times for {name}")
        if rms > (_negligible(readings.values[own]) if noise is None else noise[i] / 2):
            correlation = r[1:] @ r[:-1] / (r @ r)
            if correlation > max(SERIAL, SIGMAS / len(r) ** 0.5):
                serial[name] = correlation
    if large:
        yield (
            f"the residuals are far above the noise ({', '.join(large)}), so the deviations are "
            "too small; the model lacks something, or `noise` is too low"
        )
    if serial:
        shown = ", ".join(f"{value:.2f} for {name}" for name, value in serial.items())
        worst = max(serial.values())
        yield (
            f"the residuals are not noise: each is correlated with the next ({shown}). The model "
            "lacks something, such as a sensor's lag or finer steps, and the deviations may be "
            f"{((1 + worst) / (1 - worst)) ** 0.5:.0f} times too small"
        )


def of_estimated_noise(readings: Readings, residuals: Array, noise: Array) -> Iterator[str]:
    """For the noise (outputs read,), which several outputs may share."""
    places = [own for _, own in readings]
    counts, rms = np.array([(len(own), np.sqrt(np.mean(residuals[own] ** 2))) for own in places]).T
    unlikely = chdtr(counts, counts * (rms / noise) ** 2) < CHANCE
    for level in np.unique(noise):
        loud = np.where(noise == level, rms, 0).argmax()
        quiet = np.flatnonzero((noise == level) & unlikely & (UNEVEN * rms < rms[loud]))
        if len(quiet) and rms[loud] > _negligible(readings.values[places[loud]]):
            large, small = (f"{readings.names[i]} ({rms[i]:.2g})" for i in (loud, quiet[0]))
            yield (
                f"the residuals of {large} are far larger than those of {small}, but the fit has "
                "weighed them alike; give `noise` for each output, or their units in problem.units"
            )


def _negligible(values: Array) -> float:
    """The residual that a model's own errors may leave in an output's readings."""
    return float(max(NEGLIGIBLE * np.ptp(values), 1e-9 * np.abs(values).max()))


def of_reduction(
    errors: Mapping[str, float], values: Mapping[str, float], corrected: Mapping[str, float]
) -> str:
    """For the values that the full-order model would move by more than their deviations."""
    name = max(errors, key=lambda name: errors[name])
    moves = ", ".join(f"{n} from {values[n]:.5g} to about {v:.5g}" for n, v in corrected.items())
    return (
        f"the reduced model is too coarse for this fit: it misses the full-order {name} by up to "
        f"{errors[name]:.2g}, which would move {moves}. Reduce with a smaller max_error, or go on "
        "with calibrate(fit.model.fom, …)"
    )
