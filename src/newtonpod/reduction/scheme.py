"""The θ-scheme of a reduced model on all time steps at once, in batched BLAS calls."""

from functools import cached_property

import numpy as np

from newtonpod.arrays import Array
from newtonpod.model.equation import Equation


class Scheme:
    """The residuals of all steps at states (steps + 1, size), and their derivatives.

    In y_1 … y_K the derivative maps x to D_k x_k − E_k x_{k−1}. `first` numbers the first step.
    """

    def __init__(self, model: Equation, control: Array, states: Array, first: int | None) -> None:
        self.model, self.control, self.states = model, control, states
        dt, theta = model.problem.dt, model.problem.theta
        self._after, self._before = dt * theta, dt * (1 - theta)
        self._later = model.force(states[1:], first)
        self._earlier = None if theta == 1 else model.force(states[:-1], first)

    def defect(self, source: Array) -> Array:
        """(steps, size) the residuals under the loads `source`."""
        model, control, states = self.model, self.control, self.states
        defect = states[1:].dot(model.implicit.T) - states[:-1].dot(model.explicit.T)
        defect += self._after * self._later.load(control)
        defect -= model.problem.dt * (source + control.dot(model.loads))
        if self._earlier is not None:
            defect += self._before * self._earlier.load(control)
        return defect

    def apply(self, x: Array) -> Array:
        """The derivative in the states, times x (steps, size)."""
        result = x.dot(self.model.implicit.T) + self._after * self._later.apply(x, self.control)
        result[1:] -= x[:-1].dot(self.model.explicit.T)
        if self._earlier is not None:
            result[1:] += self._before * self._earlier.apply(np.roll(x, 1, 0), self.control)[1:]
        return result

    def transposed(self, p: Array) -> Array:
        """Its transpose, times p (steps, size)."""
        result = p.dot(self.model.implicit) + self._after * self._later.apply(p, self.control, True)
        result[:-1] -= p[1:].dot(self.model.explicit)
        if self._earlier is not None:
            result[:-1] += self._before * self._earlier.apply(p, self.control, True)[1:]
        return result

    def gradient(self, p: Array) -> Array:
        """(steps, controls) the derivative of −p·defect in the control."""
        inputs = self.inputs
        return p.dot(inputs.T) if inputs.ndim == 2 else (inputs @ p[..., None])[..., 0]

    @cached_property
    def inputs(self) -> Array:
        """(controls, size), or that for each step: the derivative of −defect in the control."""
        inputs = self._after * self.model.inputs(self._later)
        if self._earlier is None:
            return inputs
        return inputs + self._before * self.model.inputs(self._earlier)

    def blocks(self) -> tuple[Array, Array]:
        """The D_k (steps, size, size), and the E_k, which may be one matrix for all steps."""
        implicit = self.model.implicit + self._after * self._later.matrices(self.control)
        if self._earlier is None:
            return implicit, self.model.explicit
        return implicit, self.model.explicit - self._before * self._earlier.matrices(self.control)
