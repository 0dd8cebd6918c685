"""A model's outputs less the readings, as a function of the parameters' coordinates."""

import warnings
from dataclasses import dataclass

import numpy as np

from newtonpod.arrays import Array
from newtonpod.calibration.coordinates import SearchCoordinates
from newtonpod.calibration.readings import Readings
from newtonpod.calibration.sensitivities import Sensitivities
from newtonpod.model.interface import Model
from newtonpod.problem.calculus import derivative
from newtonpod.problem.problem import Problem, Signal


@dataclass(frozen=True, eq=False)
class Trial:
    """The model at the coordinates x (parameters,), its run, and the residuals (readings,)."""

    x: Array
    model: Model
    control: Array
    states: Array
    residuals: Array


class ReadingMisfit:
    """The control is sampled anew for each trial, since its expressions may hold parameters."""

    def __init__(self, model: Model, readings: Readings, control: Signal) -> None:
        self.readings = readings
        self._model = model
        self._control = control
        self.coordinates = SearchCoordinates(model.problem.parameters)
        self._sensitivities = Sensitivities(model, self.coordinates.names)

    def at(self, x: Array, near: Trial | None = None) -> Trial:
        """Raises a NewtonpodError where the model has no solution."""
        with warnings.catch_warnings(action="ignore"):  # only the last values are the user's
            model = self._model.at(**self.coordinates.values(x))
            control = model.problem.sample(self._control)
            if near is None:
                states = model.solve(control).coefficients
            else:
                states = model.advance(control, model.horizon, near.states).states
                model.check(states, control, warn=False)
        residuals = self.readings.of(model.outputs(states)) - self.readings.values
        return Trial(x.copy(), model, control, states, residuals)

    def jacobian(self, trial: Trial) -> Array:
        """(readings, parameters) the residuals' derivatives in the coordinates."""
        moved = self._control_slopes(trial.model.problem)
        slopes = self._sensitivities.of_outputs(trial.model, trial.states, trial.control, moved)
        return self.readings.of(slopes) * self.coordinates.slopes(trial.x)

    def _control_slopes(self, problem: Problem) -> Array:
        """(steps, parameters, controls)."""
        names = self.coordinates.names
        times = {"t": problem.midpoints()}
        slopes = np.zeros((problem.steps, len(names), len(problem.controls)))
        formulas = [self._control] if isinstance(self._control, str) else self._control
        for i, formula in enumerate(formulas if isinstance(formulas, list | tuple) else ()):
            if isinstance(formula, str):
                u = problem.expression(formula, ["t"], f"control[{i}]")
                for j, name in enumerate(names):
                    slopes[:, j, i] = u.rewritten(derivative(u.parametric, name)).finite(times)
        return slopes
