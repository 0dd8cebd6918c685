"""The tracking objective as a user states it, and as a quadratic in a model's own unknowns."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypeVar
from weakref import WeakKeyDictionary, proxy

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.objectives.cost import Cost
from newtonpod.control.objectives.feasible import Feasible
from newtonpod.control.objectives.state_bounds import Side, sides_of
from newtonpod.control.objectives.targets import Misfit, by_field, targets_of
from newtonpod.errors import InputError
from newtonpod.model.interface import Model, Trajectory
from newtonpod.problem import checks
from newtonpod.problem.expressions import SPACE, SPACE_TIME, Formula
from newtonpod.problem.parts import Placed

T = TypeVar("T")
Region = Formula | Mapping[str, Any] | None
BLOCK = 1_000_000  # nodal values of a target that are set up at once


@dataclass(frozen=True, eq=False)
class Tracking:
    """J = ½ ∫‖y − y_d‖² dt + ½ Σ γ_i ∫u_i² dt + ∫ g y(T) dx + (α/2) ‖y(T) − y_T‖², in L²(region).

    `target`, `terminal_linear`, `terminal_target` and `state_bounds` may be mappings by field.
    They leave the other fields alone.

    Args:
        target: y_d. A trajectory, an expression in x and t, or nodal values: (steps + 1,
            unknowns), or (unknowns,) for a set point.
        regularization: γ, for all controls or for each.
        bounds: `[low, high]` for the controls, or one such pair for each; None is no bound.
        region: where y is tracked: a weight in x, `{"subdomain": name}` or `{"boundary": name}`.
        terminal_linear: g, an expression in x.
        terminal_weight, terminal_target: α, and y_T as an expression in x; by default y_d(T).
        rate_bounds: on (u_{k+1} − u_k) / Δt, given like `bounds`.
        state_bounds: `[low, high]` for the state's nodal values at t_1 … t_K.
        state_region: where those hold, given like `region`; by default everywhere.
    """

    target: Trajectory | Array | Formula | Mapping[str, Any]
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
    _known: WeakKeyDictionary[Model, dict[Hashable, Any]] = field(
        default_factory=WeakKeyDictionary, init=False, repr=False
    )

    def __post_init__(self) -> None:
        for weight in np.array(self.regularization, dtype=object).flat:
            checks.number(weight, "regularization", 0)
        checks.number(self.terminal_weight, "terminal_weight", 0)
        if self.terminal_target is not None and not self.terminal_weight:
            raise InputError("terminal_target has no effect without a positive terminal_weight")
        if self.state_region is not None and self.state_bounds is None:
            raise InputError("state_region has no effect without state_bounds")
        object.__setattr__(self, "target", _copied(self.target))  # its projections are cached

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_known"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _known=WeakKeyDictionary())

    def check(self, model: Model, steps: int | None = None) -> None:
        """Raises an InputError for all that does not fit the model, and solves nothing."""
        self.cost(model, 0, steps)
        self.efforts(model)
        self.feasible(model, steps)
        self.sides(model)

    def excess(self, model: Model, states: Trajectory | Array) -> float:
        """How far nodal states (n, unknowns) pass the state bounds after the first; 0 if not."""
        later = np.asarray(states, dtype=float)[1:]
        return max([0.0, *(float(side.excess(later).max()) for side in self.sides(model.fom))])

    def cost(self, model: Model, first: int = 0, steps: int | None = None) -> Cost:
        """The part of J that depends on the state, over `steps` steps from step `first` on.

        It is set up on the mesh once per model. A target trajectory is held after its end.
        """
        known = self._known
        plain = self.region is None and self.terminal_linear is None and not self.terminal_weight
        if plain and isinstance(self.target, Trajectory):
            known = _PLAIN.setdefault(self.target, WeakKeyDictionary())
        projected = _once(known, model, "cost", lambda: _Projected(self, proxy(model)))
        return projected.window(first, steps or model.problem.steps)

    def efforts(self, model: Model) -> Array:
        """(controls,) the γ_i."""
        per_control = model.problem.per_control
        return _once(
            self._known, model, "γ", lambda: per_control(self.regularization, "regularization")
        )

    def feasible(self, model: Model, steps: int | None = None) -> Feasible:
        """The admissible controls of that many steps."""
        problem = model.problem
        shape = (steps or problem.steps, len(problem.controls))
        given = self.bounds, shape, self.rate_bounds, problem.dt
        return _once(self._known, model, shape, lambda: Feasible.of(*given))

    def sides(self, model: Model) -> tuple[Side, ...]:
        """The state bounds in the model's unknowns."""
        given = model, self.state_bounds, self.state_region
        return _once(self._known, model, "sides", lambda: sides_of(*given))


class _Projected:
    """A Tracking in one model's unknowns. It keeps neither alive, as both are keys of caches."""

    def __init__(self, tracking: Tracking, model: Model) -> None:
        self._problem, self._terminal_weight = model.problem, tracking.terminal_weight
        self._block = max(BLOCK // model.fom.size, 1)
        names, place = model.problem.expression, None
        if tracking.region is not None:
            place = Placed.parse(tracking.region, SPACE, "region", names)
        self._misfit = Misfit(
            model, targets_of(model, tracking.target, SPACE_TIME, "target"), place
        )
        self._levels: list[tuple[Array, Array, float]] = []
        self._final, self._linear = None, None
        if tracking.terminal_target is not None:
            ends = targets_of(model, tracking.terminal_target, SPACE, "terminal_target")
            final = Misfit(model, ends, place)
            self._final = final.matrix, *final.expanded(np.array([self._problem.steps]))
        if tracking.terminal_linear is not None:
            fom, load = model.fom, np.zeros(model.fom.size)
            weights = by_field(self._problem, tracking.terminal_linear, "terminal_linear")
            for name, (g, label) in weights.items():
                cells = fom.space.cells
                load[fom.part(name)] = cells.integrate(cells.sample(names(g, SPACE, label)))
            self._linear = model.restrict(load), load @ model.lift(np.zeros(model.size))
        self._caches: dict[int, dict[str, Any]] = {}
        self._last: tuple[tuple[float, int], Cost] | None = None

    def window(self, first: int, steps: int) -> Cost:
        key = min(first, self._misfit.last), steps
        if self._last is None or self._last[0] != key:
            self._last = key, self._cost(first, steps)
        return self._last[1]

    def _cost(self, first: int, steps: int) -> Cost:
        levels = np.minimum(np.arange(first, first + steps + 1), self._misfit.last).astype(int)
        for start in range(len(self._levels), levels[-1] + 1, self._block):
            more = np.arange(start, min(start + self._block, levels[-1] + 1))
            centre, slope, rest = self._misfit.expanded(more)
            self._levels += zip(centre, slope if slope.any() else _zeros(slope), rest, strict=True)
        centres, slopes, rests = zip(*(self._levels[k] for k in levels), strict=True)
        # At full order each array is as large as a trajectory, so zeros and copies are not kept.
        centre, rest = np.array(centres), np.array(rests)
        sloped = self._linear is not None or any(row.any() for row in slopes)
        slope = np.array(slopes) if sloped else _zeros(centre)
        if len(self._levels) == steps + 1 and not first:
            self._levels = list(zip(centre, slopes, rest, strict=True))
        weights, matrix, terminal = self._problem.time_weights(steps), self._misfit.matrix, None
        if alpha := self._terminal_weight:
            q, end, pull, value = self._final or (matrix, centre[-1:], slope[-1:], rest[-1:])
            terminal = Cost(q, np.array([alpha]), end, alpha * pull, alpha * float(value[0]))
        slope, constant = weights[:, None] * slope if sloped else slope, float(weights @ rest)
        if self._linear is not None:
            load, at_zero = self._linear
            slope[-1] += load
            constant += float(at_zero + load @ centre[-1])
        cache = self._caches.setdefault(steps, {})
        return Cost(matrix, weights, centre, slope, constant, terminal, cache)


def _zeros(like: Array) -> Array:
    return np.broadcast_to(np.zeros(like.shape[1]), like.shape)


def _once(known: Any, model: Model, key: Hashable, build: Callable[[], T]) -> T:
    entries = known.setdefault(model, {})
    if key not in entries:
        entries[key] = build()
    return entries[key]


def _copied(target: Any) -> Any:
    if isinstance(target, Mapping):
        return {name: _copied(value) for name, value in target.items()}
    return target.copy() if isinstance(target, np.ndarray) else target


# A new Tracking of a known trajectory, with another γ or other bounds, needs no new set-up.
_PLAIN: WeakKeyDictionary[Trajectory, WeakKeyDictionary[Model, Any]] = WeakKeyDictionary()
