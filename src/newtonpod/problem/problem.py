"""The continuous problem and its time grid, apart from any mesh."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from newtonpod import limits
from newtonpod.arrays import Array
from newtonpod.errors import InputError
from newtonpod.problem import checks
from newtonpod.problem.expressions import Expression, Formula
from newtonpod.problem.field import DEFAULTS, Field
from newtonpod.problem.names import Names
from newtonpod.problem.parts import Control

Signal = Array | Formula | Sequence[Any]


class Problem:
    """c (∂t y + b·∇y) − ∇·(a ∇y) + N(x, y) = s(x, t) + Σ_i u_i(t) F_i(x, y),  y(0) = y0.

    Args:
        diffusion, capacity: a and c, each an expression in x or a mapping from subdomain names
            to such.
        velocity: b, one expression in x per axis.
        reaction: N, an expression in y and x.
        controls: the shapes F_i. Each is an expression in x, which may be polynomial in y, or a
            mapping with the keys `shape`, `subdomain` or `boundary`, `field`, `acts_on` and
            `normalize`.
        t_end, steps, theta: the θ-scheme's uniform grid and weight, from ½ to 1.
        steady_control: ū, one number per control; zero by default.
        initial_state, linearize_at: y0 and ȳ; each is "steady" or an expression in x.
        source: s, an expression in x and t.
        boundary: one condition, or conditions by boundary name (see docs/config.md).
        element: "P1" or "P2".
        constants: names for numbers, which all expressions may use; each may use earlier ones.
        fields: several coupled equations, as a mapping from the fields' names to the arguments
            that state one equation. Expressions then use these names for y.

    Attributes:
        fields: by name; the one field of a single equation is "y".
        expression: makes an `Expression` that knows the constants.
    """

    reaction: Expression  # without `fields`, the terms of the one equation are attributes too

    def __init__(
        self,
        *,
        diffusion: Formula | Mapping[str, Formula] | None = None,
        capacity: Formula | Mapping[str, Formula] = 1,
        velocity: Sequence[Formula] | None = None,
        reaction: Formula = 0,
        controls: Sequence[Formula | Mapping[str, Any]],
        t_end: float,
        steps: int,
        theta: float = 1,
        steady_control: Sequence[float] | Array | None = None,
        initial_state: Formula = "steady",
        linearize_at: Formula = "steady",
        source: Formula = 0,
        boundary: str | Mapping[str, Any] = "dirichlet",
        element: str = "P2",
        constants: Mapping[str, Formula] | None = None,
        fields: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        terms = {
            "diffusion": diffusion,
            "capacity": capacity,
            "velocity": velocity,
            "reaction": reaction,
            "source": source,
            "boundary": boundary,
            "initial_state": initial_state,
            "linearize_at": linearize_at,
        }
        equations = _equations(terms, fields)
        self.expression = names = Names(equations, constants)
        self.constants = names.constants
        self.fields = {
            name: Field.parse(given, names, f"problem.fields.{name}" if fields else "problem")
            for name, given in equations.items()
        }
        if fields is None:
            vars(self).update({key: getattr(self.fields["y"], key) for key in terms})
        if not isinstance(controls, list | tuple) or not 1 <= len(controls) <= limits.CONTROLS:
            raise InputError(f"problem.controls must be a list of 1 to {limits.CONTROLS} shapes")
        self.controls = tuple(
            Control.of(given, names, f"problem.controls[{i}]") for i, given in enumerate(controls)
        )
        self.t_end = checks.positive(t_end, "problem.t_end")
        self.steps = checks.whole(steps, "problem.steps", 1, limits.STEPS)
        self.theta = checks.number(theta, "problem.theta", 0.5, 1)
        self.steady_control = self.per_control(
            0 if steady_control is None else steady_control, "problem.steady_control"
        )
        self.element = checks.choice(element, "problem.element", ("P1", "P2"))

    @property
    def nonlinear_terms(self) -> list[Expression]:
        """All fields' reactions, and their fluxes that depend on the state."""
        return [g for field in self.fields.values() for g in (field.reaction, *field.state_fluxes)]

    @property
    def why_not_polynomial(self) -> str:
        """Nothing for one field with polynomial terms, as the paper and joint bases need it."""
        if len(self.fields) > 1:
            return f"the problem has {len(self.fields)} fields"
        for term in self.nonlinear_terms:
            if term.degree is None:
                return f"{term} is no polynomial in {term.fields[0]}"
            if "t" in term.variables:
                return f"{term} has a factor of the state that varies in time"
        return ""

    @property
    def dt(self) -> float:
        return self.t_end / self.steps

    @property
    def times(self) -> Array:
        """(steps + 1,) the time grid."""
        return np.linspace(0, self.t_end, self.steps + 1)

    def midpoints(self, first: int = 0, count: int | None = None) -> Array:
        """The middles of `count` intervals from interval `first` on; by default of all."""
        return (first + np.arange(self.steps if count is None else count) + 0.5) * self.dt

    def time_weights(self, steps: int) -> Array:
        """(steps + 1,) the θ-scheme's weights for ∫ dt."""
        weights = np.full(steps + 1, self.dt)
        weights[0], weights[-1] = (1 - self.theta) * self.dt, self.theta * self.dt
        return weights

    def per_control(self, given: Any, label: str) -> Array:
        """(controls,) from one number for all controls, or from one number for each."""
        if not isinstance(given, list | tuple | np.ndarray):
            given = [given] * len(self.controls)
        if len(given) != len(self.controls):
            raise InputError(
                f"{label} has {len(given)} values; give one per control, {len(self.controls)}"
            )
        return np.array([checks.number(value, label) for value in given])

    def sample(self, control: Signal, label: str = "control") -> Array:
        """(steps, controls) from such an array, or from one expression in t per control."""
        shape = (self.steps, len(self.controls))
        if not isinstance(control, list | tuple) and np.ndim(control) == 0:
            if isinstance(control, Mapping):
                raise InputError(f"{label}: read a file with newtonpod.read_signal first")
            control = [control]
        if isinstance(control, list | tuple) and any(isinstance(u, str) for u in control):
            if len(control) != shape[1]:
                raise InputError(
                    f"{label} has {len(control)} entries; give one per control, {shape[1]}"
                )
            columns = [self.expression(u, ["t"], f"{label}[{i}]") for i, u in enumerate(control)]
            return np.column_stack([column.finite({"t": self.midpoints()}) for column in columns])
        try:
            values = np.array(control, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{label} must be expressions in t or an array of numbers") from None
        if values.shape == shape[1:]:
            values = np.tile(values, (self.steps, 1))
        elif values.shape == shape[:1] and shape[1] == 1:
            values = values[:, None]
        if values.shape != shape:
            raise InputError(
                f"{label} must have shape (steps, controls) = {shape}, not {values.shape}"
            )
        if not np.isfinite(values).all():
            raise InputError(
                f"{label} is not finite in step {np.argwhere(~np.isfinite(values))[0, 0]}"
            )
        return values


def _equations(terms: dict[str, Any], fields: Any) -> Mapping[str, Any]:
    """The terms of each field's equation."""
    if fields is None:
        return {"y": terms}
    if not isinstance(fields, Mapping) or not 1 <= len(fields) <= limits.FIELDS:
        raise InputError(f"problem.fields must map 1 to {limits.FIELDS} names to their equations")
    for key, value in terms.items():
        if not np.array_equal(np.array(value, dtype=object), np.array(DEFAULTS[key], dtype=object)):
            raise InputError(
                f"problem.{key} cannot stand beside problem.fields; move it to a field"
            )
    return fields
