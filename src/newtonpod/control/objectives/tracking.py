"""The goal as a user states it, and in a model's own unknowns."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import KW_ONLY, dataclass, field
from typing import Any
from weakref import WeakKeyDictionary, proxy

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.objectives.feasible import Feasible
from newtonpod.control.objectives.formulas import FormulaSum, formula_of, relations_of
from newtonpod.control.objectives.quadratic import Quadratic
from newtonpod.control.objectives.state_bounds import sides_of
from newtonpod.control.objectives.windows import Windows
from newtonpod.errors import InputError
from newtonpod.model.interface import Model, Trajectory
from newtonpod.problem import checks
from newtonpod.problem.expressions import Formula

Region = Formula | Mapping[str, Any] | None
WEIGHTS = ("regularization", "sparsity", "smoothing")


@dataclass(frozen=True, eq=False)
class Tracking:
    """An objective J and its constraints. Norms are those of L²(region); any term may be absent.

        J = ½ ∫‖y − y_d‖² dt + ∫ g y(T) dx + (α/2) ‖y(T) − y_T‖² + ∫ cost dt + final_cost
            + Σ_i ∫ (γ_i/2) u_i² + β_i |u_i| + (ρ_i/2) (du_i/dt)² dt

    `target`, `terminal_linear`, `terminal_target` and `state_bounds` may be mappings by field.
    They leave the other fields alone.

    Args:
        target: y_d. A trajectory, an expression in x and t, or nodal values: (steps + 1,
            unknowns), or (unknowns,) for a set point.
        regularization, sparsity, smoothing: γ, β and ρ, for all controls or for each.
        bounds: `[low, high]` for the controls, or one such pair for each; None is no bound.
        region: where y is tracked: a weight in x, `{"subdomain": name}` or `{"boundary": name}`.
        terminal_linear: g, an expression in x.
        terminal_weight, terminal_target: α, and y_T as an expression in x; by default y_d(T).
        rate_bounds: on (u_{k+1} − u_k) / Δt, given like `bounds`.
        state_bounds: `[low, high]` for the state's nodal values at t_1 … t_K.
        state_region: where those hold, given like `region`; by default everywhere.
        cost, final_cost: expressions in t and the outputs; `cost` may hold named controls too.
        constraints, final_constraints: lists of expressions like `cost`, joined by <=, >= or ==.
        previous_control: that before t = 0, from which `rate_bounds` and `smoothing` count.
    """

    target: Trajectory | Array | Formula | Mapping[str, Any] | None = None
    regularization: Any = 0.0
    _: KW_ONLY
    bounds: Any = None
    region: Region = None
    terminal_linear: Formula | Mapping[str, Formula] | None = None
    terminal_weight: float = 0.0
    terminal_target: Formula | Mapping[str, Formula] | None = None
    rate_bounds: Any = None
    state_bounds: Any = None
    state_region: Region = None
    cost: Formula | None = None
    final_cost: Formula | None = None
    constraints: Sequence[str] | None = None
    final_constraints: Sequence[str] | None = None
    sparsity: Any = 0.0
    smoothing: Any = 0.0
    previous_control: Any = None
    _goals: "WeakKeyDictionary[Model, Goal]" = field(
        default_factory=WeakKeyDictionary, init=False, repr=False
    )

    def __post_init__(self) -> None:
        for name in WEIGHTS:
            for weight in np.array(getattr(self, name), dtype=object).flat:
                checks.number(weight, name, 0)
        checks.number(self.terminal_weight, "terminal_weight", 0)
        if self.terminal_target is not None and not self.terminal_weight:
            raise InputError("terminal_target has no effect without a positive terminal_weight")
        if self.target is None and self.terminal_target is None:
            if self.terminal_weight:
                raise InputError("terminal_weight needs a target or a terminal_target")
            if self.region is not None:
                raise InputError("region has no effect without a target or a terminal_target")
        if self.state_region is not None and self.state_bounds is None:
            raise InputError("state_region has no effect without state_bounds")
        terms = self.target, self.terminal_target, self.terminal_linear, self.cost, self.final_cost
        weighted = any(np.any(getattr(self, name)) for name in WEIGHTS)
        if all(term is None for term in terms) and not weighted:
            raise InputError(f"the objective has nothing in it; {_TERMS}")
        object.__setattr__(self, "target", _copied(self.target))  # its projections are cached

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_goals"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _goals=WeakKeyDictionary())

    def on(self, model: Model) -> "Goal":
        """In the model's unknowns. It is set up on the mesh once for each model."""
        if model not in self._goals:
            self._goals[model] = Goal(self, model)
        return self._goals[model]

    def running(self) -> "Tracking":
        """Without all that belongs to the end, even if nothing is left then."""
        running = copy(self)
        ends = ("terminal_linear", "terminal_target", "final_cost", "final_constraints")
        vars(running).update(dict.fromkeys(ends), terminal_weight=0.0)
        return running

    def check(self, model: Model, steps: int | None = None) -> None:
        """Raises an InputError for all that does not fit the model, and solves nothing."""
        goal = self.on(model)
        steps = steps or model.problem.steps
        goal.quadratic(0, steps)
        feasible = goal.feasible(steps)
        if goal.previous is not None:
            feasible.check_after(goal.previous)

    def excess(self, model: Model, states: Trajectory | Array) -> float:
        """How far nodal states (n, unknowns) pass the state bounds after the first; 0 if not."""
        later = np.asarray(states, dtype=float)[1:]
        sides = self.on(model.fom).sides
        return max([0.0, *(float(side.excess(later).max()) for side in sides)])


class Goal:
    """A Tracking in one model's unknowns. It keeps neither alive, as both are keys of caches.

    Attributes:
        regularization, sparsity, smoothing, previous: (controls,); the last may be None.
    """

    def __init__(self, tracking: Tracking, model: Model) -> None:
        self._problem = problem = model.problem
        self._scheme = model.scheme
        if not problem.controls:
            raise InputError("the problem has no controls to optimise; add problem.controls")
        self.regularization, self.sparsity, self.smoothing = (
            problem.per_control(getattr(tracking, name), name) for name in WEIGHTS
        )
        self.previous: Array | None = None
        if tracking.previous_control is not None:
            self.previous = problem.per_control(tracking.previous_control, "previous_control")
        self.sides = sides_of(model, tracking.state_bounds, tracking.state_region)
        self.relations = (
            *relations_of(model, tracking.constraints, "constraints", False),
            *relations_of(model, tracking.final_constraints, "final_constraints", True),
        )
        self._cost, self._final_cost = (
            None if given is None else formula_of(model, given, name, name == "cost")
            for name, given in (("cost", tracking.cost), ("final_cost", tracking.final_cost))
        )
        self._windows = _windows(tracking, model)
        self._limits = tracking.bounds, tracking.rate_bounds
        self._feasible: dict[int, Feasible] = {}
        self._check_content(tracking)

    def quadratic(self, first: int, steps: int) -> Quadratic:
        """What the target and the terminal terms of the field add to J in a window."""
        return self._windows.window(first, steps)

    def costs(self, first: int, steps: int) -> dict[str, list[FormulaSum]]:
        """The terms of `cost` and of `final_cost` in a window."""
        dt = self._problem.dt
        costs = {}
        if self._cost is not None:
            every = np.arange(steps)
            times = (first + every + 0.5) * dt
            costs["cost"] = [
                FormulaSum(self._cost, every, times, np.full(steps, dt * share), before)
                for share, before in self._scheme.ends(before=True, after=False)
            ]
        if self._final_cost is not None:
            last, end = np.array([steps - 1]), np.array([(first + steps) * dt])
            costs["final_cost"] = [FormulaSum(self._final_cost, last, end, np.ones(1))]
        return costs

    def feasible(self, steps: int) -> Feasible:
        """The admissible controls of that many steps, whatever control came before."""
        if steps not in self._feasible:
            (bounds, rates), problem = self._limits, self._problem
            shape = steps, len(problem.controls)
            self._feasible[steps] = Feasible.of(bounds, shape, rates, problem.dt)
        return self._feasible[steps]

    def _check_content(self, tracking: Tracking) -> None:
        """Refuses an objective whose only terms are expressions that no control can change."""
        fields = tracking.target, tracking.terminal_target, tracking.terminal_linear
        weights = self.regularization, self.sparsity, self.smoothing
        if any(term is not None for term in fields) or np.any(weights):
            return
        costs = [cost.expression for cost in (self._cost, self._final_cost) if cost is not None]
        if costs and not any(cost.variables - {"t"} for cost in costs):
            raise InputError(
                f"the objective has nothing in it, as {costs[0]} holds no output and no named "
                f"control; {_TERMS}"
            )


def _windows(tracking: Tracking, model: Model) -> Windows:
    target, region = tracking.target, tracking.region
    terminal = tracking.terminal_linear, tracking.terminal_weight, tracking.terminal_target
    if not isinstance(target, Trajectory) or region is not None or terminal != (None, 0, None):
        return Windows(proxy(model), target, region, *terminal)
    known = _PLAIN.setdefault(target, WeakKeyDictionary())
    if model not in known:
        known[model] = Windows(proxy(model), target)
    return known[model]


def _copied(target: Any) -> Any:
    if isinstance(target, Mapping):
        return {name: _copied(value) for name, value in target.items()}
    return target.copy() if isinstance(target, np.ndarray) else target


_TERMS = "give a target, a cost, a final_cost, or a positive regularization, sparsity or smoothing"
# A new Tracking of a known trajectory, with another γ or other bounds, needs no new set-up.
_PLAIN: WeakKeyDictionary[Trajectory, WeakKeyDictionary[Model, Windows]] = WeakKeyDictionary()
