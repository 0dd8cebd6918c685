"""The continuous problem and its time grid, apart from any mesh."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from newtonpod import limits
from newtonpod.arrays import Array
from newtonpod.errors import InputError
from newtonpod.problem import checks
from newtonpod.problem.expressions import SPACE, SPACE_STATE, SPACE_TIME, Expression, Formula
from newtonpod.problem.parts import DEFAULT, Placed, parse_boundary

Signal = Array | Formula | Sequence[Any]


class Problem:
    """∂t y − ∇·(a ∇y) + N(x, y) = s(x, t) + Σ_i u_i(t) F_i(x, y),  y(0) = y0.

    Args:
        diffusion: a, an expression in x, or a mapping from subdomain names to such.
        reaction: N, an expression in y and x.
        controls: the shapes F_i. Each is an expression in x, which may be polynomial in y, or
            `{"subdomain" | "boundary": name, "shape": expression}`.
        t_end, steps, theta: the θ-scheme's uniform grid and weight, from ½ to 1.
        steady_control: ū, one number per control; zero by default.
        initial_state, linearize_at: y0 and ȳ; each is "steady" or an expression in x.
        source: s, an expression in x and t.
        boundary: one condition, or conditions by boundary name (see docs/config.md).
        element: "P1" or "P2".
    """

    def __init__(
        self,
        *,
        diffusion: Formula | Mapping[str, Formula],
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
    ) -> None:
        by_subdomain = diffusion if isinstance(diffusion, Mapping) else {DEFAULT: diffusion}
        self.diffusion = {
            str(name): Expression(a, SPACE, f"problem.diffusion.{name}".removesuffix(".default"))
            for name, a in by_subdomain.items()
        }
        self.reaction = Expression(reaction, SPACE_STATE, "problem.reaction")
        self.controls = _control_shapes(controls)
        self.t_end = checks.positive(t_end, "problem.t_end")
        self.steps = checks.whole(steps, "problem.steps", 1, limits.STEPS)
        self.theta = checks.number(theta, "problem.theta", 0.5, 1)
        self.steady_control = self.per_control(
            0 if steady_control is None else steady_control, "problem.steady_control"
        )
        self.initial_state = _state(initial_state, "problem.initial_state")
        self.linearize_at = _state(linearize_at, "problem.linearize_at")
        self.source = Expression(source, SPACE_TIME, "problem.source")
        self.boundary = parse_boundary(boundary, "problem.boundary")
        self.element = checks.choice(element, "problem.element", ("P1", "P2"))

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
            columns = [Expression(u, ["t"], f"{label}[{i}]") for i, u in enumerate(control)]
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


def _control_shapes(controls: Any) -> tuple[Placed, ...]:
    if not isinstance(controls, list | tuple) or not 1 <= len(controls) <= limits.CONTROLS:
        raise InputError(f"problem.controls must be a list of 1 to {limits.CONTROLS} shapes")
    shapes = [
        Placed.parse(F, SPACE_STATE, f"problem.controls[{i}]") for i, F in enumerate(controls)
    ]
    for control in shapes:
        if control.shape.degree is None:
            raise InputError(
                f"{control.shape} must be a polynomial in the state y; "
                "the coordinates are called x1, x2 and x3"
            )
    return tuple(shapes)


def _state(given: Any, label: str) -> Expression | None:
    """None stands for the steady state."""
    return (
        None
        if isinstance(given, str) and given.lower() == "steady"
        else Expression(given, SPACE, label)
    )
