"""The tracking objective as a user states it, and as a quadratic in a model's own unknowns."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any
from weakref import WeakKeyDictionary, proxy

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.control.cost import Cost, Observation
from newtonpod.errors import InputError
from newtonpod.model.interface import Model, Trajectory
from newtonpod.problem import checks
from newtonpod.problem.expressions import SPACE, SPACE_TIME, Expression, Formula
from newtonpod.problem.parts import Placed


@dataclass(frozen=True, eq=False)
class Tracking:
    """J = ½ ∫‖y − y_d‖² dt + (γ/2) ∫|u|² dt + ∫ g y(T) dx + (α/2) ‖y(T) − y_T‖², in L²(region).

    Args:
        target: y_d. A trajectory, an expression in x and t, or nodal values: (steps + 1,
            unknowns), or (unknowns,) for a set point.
        regularization: γ.
        bounds: `[low, high]` for the controls, or one such pair for each; None is no bound.
        region: where y is tracked: a weight in x, `{"subdomain": name}` or `{"boundary": name}`.
        terminal_linear: g, an expression in x.
        terminal_weight, terminal_target: α, and y_T as an expression in x; by default y_d(T).
    """

    target: Trajectory | Array | Formula
    regularization: float = 0.0
    _: KW_ONLY
    bounds: Any = None
    region: Formula | Mapping[str, Any] | None = None
    terminal_linear: Formula | None = None
    terminal_weight: float = 0.0
    terminal_target: Formula | None = None
    _projected: WeakKeyDictionary[Model, "_Projected"] = field(
        default_factory=WeakKeyDictionary, init=False, repr=False
    )

    def __post_init__(self) -> None:
        checks.number(self.regularization, "regularization", 0)
        checks.number(self.terminal_weight, "terminal_weight", 0)
        if self.terminal_target is not None and not self.terminal_weight:
            raise InputError("terminal_target has no effect without a positive terminal_weight")
        if isinstance(self.target, np.ndarray):  # its projections are cached
            object.__setattr__(self, "target", self.target.copy())
        elif not isinstance(self.target, Trajectory):
            Expression(self.target, SPACE_TIME, "target")

    def cost(self, model: Model, first: int = 0, steps: int | None = None) -> Cost:
        """The part of J that depends on the state, over `steps` steps from step `first` on.

        It is set up on the mesh once per model. A target trajectory is held after its end.
        """
        known = self._projected
        plain = self.region is None and self.terminal_linear is None and not self.terminal_weight
        if plain and isinstance(self.target, Trajectory):
            known = _PLAIN.setdefault(self.target, WeakKeyDictionary())
        if model not in known:
            known[model] = _Projected(self, model)
        return known[model].window(first, steps or model.problem.steps)


class _Projected:
    """A Tracking in one model's unknowns. It keeps neither alive, as both are keys of caches."""

    def __init__(self, tracking: Tracking, model: Model) -> None:
        fom, region = model.fom, tracking.region
        self._problem, self._terminal_weight = model.problem, tracking.terminal_weight
        place = None if region is None else Placed.parse(region, SPACE, "region")
        self._observation = Observation(proxy(model), place)
        self._moving: Expression | None = None
        if isinstance(tracking.target, Trajectory | np.ndarray):
            shape = (fom.size,) if getattr(tracking.target, "ndim", 2) == 1 else None
            states = np.atleast_2d(fom.checked(tracking.target, "the target", shape))
            self._levels = self._observation.of_states(states)
        else:
            target = Expression(tracking.target, SPACE_TIME, "target")
            self._moving = target if "t" in target.variables else None
            self._levels = self._observation.of_expression(target, np.zeros(1))
        self._final, self._linear = None, None
        if tracking.terminal_target is not None:
            y_end = Expression(tracking.terminal_target, SPACE, "terminal_target")
            self._final = self._observation.of_expression(y_end, np.zeros(1))
        if tracking.terminal_linear is not None:
            g = Expression(tracking.terminal_linear, SPACE, "terminal_linear")
            load = fom.space.cells.integrate(fom.space.cells.sample(g))
            self._linear = model.restrict(load), load @ model.lift(np.zeros(model.size))
        self._hessians: dict[int, dict[str, Array]] = {}
        self._last: tuple[tuple[int, int], Cost] | None = None

    def window(self, first: int, steps: int) -> Cost:
        known = len(self._levels[0])
        if self._moving is not None and first + steps >= known:
            times = self._problem.dt * np.arange(known, first + steps + 1)
            more = self._observation.of_expression(self._moving, times)
            self._levels = tuple(map(np.concatenate, zip(self._levels, more, strict=True)))
        last = len(self._levels[0]) - 1
        key = min(first, last), steps
        if self._last is None or self._last[0] != key:
            self._last = key, self._cost(np.minimum(np.arange(first, first + steps + 1), last))
        return self._last[1]

    def _cost(self, levels: Indices) -> Cost:
        weights = self._problem.time_weights(len(levels) - 1)
        centre, slope, rest = (part[levels] for part in self._levels)
        cost = Cost(
            self._observation.matrix,
            weights,
            centre,
            weights[:, None] * slope,
            float(weights @ rest),
        )
        if self._terminal_weight:
            final = (part[-1] for part in self._final or (centre, slope, rest))
            cost = cost.with_terminal(self._terminal_weight, *final)
        if self._linear is not None:
            load, constant = self._linear
            cost = cost.with_linear(load, constant + load @ centre[-1])
        return replace(cost, hessians=self._hessians.setdefault(len(levels), {}))


# A new Tracking of a known trajectory, with another γ or other bounds, needs no new set-up.
_PLAIN: WeakKeyDictionary[Trajectory, WeakKeyDictionary[Model, _Projected]] = WeakKeyDictionary()
