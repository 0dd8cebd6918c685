"""The optimal control of a window that moves on by one step at a time."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from newtonpod import limits
from newtonpod.arrays import Array
from newtonpod.control.objectives.constraints import Multipliers
from newtonpod.control.objectives.objective import Excess, Objective
from newtonpod.control.objectives.tracking import Tracking
from newtonpod.control.optimizers.optimality import Minimum, Tolerances
from newtonpod.control.optimizers.points import Detail, Plan, QuadraticModel
from newtonpod.control.optimizers.starts import explore, minimize, past_saddles, resume, shooting_of
from newtonpod.errors import ConvergenceError
from newtonpod.model.interface import Model
from newtonpod.problem import checks
from newtonpod.stepping.equation import Horizon

FEWEST = 2  # rows of a history: a start, and the point after one step
Margin = tuple[Array | float, Array | float]


@dataclass(frozen=True, eq=False)
class Move:
    """A plan, of which the first step is to be applied.

    Attributes:
        controls: (horizon, controls) the whole plan.
        states: (horizon + 1, size) the plan's, or None if the solve failed.
        excess: how far they pass a state bound or a constraint; 0 if these could be met.
        troubles: messages, under the keys "solve", "state bounds" and "constraints".
    """

    controls: Array
    states: Array | None
    iterations: int
    excess: float
    troubles: dict[str, str]

    @property
    def control(self) -> Array:
        return self.controls[0].copy()

    @property
    def converged(self) -> bool:
        return self.states is not None


class Planner:
    """Plans `horizon` steps ahead, each time from the last plan.

    A second plan under the same step number replaces the first.

    Attributes:
        applied: (controls,) the control from which rate bounds and smoothing count: that of the
            last step's move. In the first step it is None, and they count from `previous_control`.
    """

    def __init__(self, model: Model, horizon: int, precision: float, max_iterations: int) -> None:
        self._model = model
        self._steps = checks.whole(horizon, "horizon", 1, limits.STEPS)
        self._accuracy = Tolerances(
            checks.positive(precision, "precision"),
            checks.whole(max_iterations, "max_iterations"),
            valued=False,
            strict=False,
        )
        self.applied: Array | None = None
        self._control = np.tile(model.problem.steady_control, (self._steps, 1))
        self._step_number: int | None = None
        self._lost = 0
        self._last: tuple[Tracking, Minimum] | None = None

    def plan(
        self,
        tracking: Tracking,
        state: Array,
        step_number: int,
        load: Array | float = 0.0,
        margin: Margin = (0.0, 0.0),
    ) -> Move:
        """From a state (size,) in the model's own unknowns. It never fails to give a control.

        Args:
            load: (size,) or (horizon, size), added to the model's source.
            margin: how far to stay inside the state bounds, above the lower and below the upper
                one. Each is a number, or nodal values (unknowns,) or (horizon, unknowns).
        """
        later = self._step_number not in (None, step_number)
        if later:
            self.applied = self._control[0]
            self._control = _shifted(self._control)
        self._step_number = step_number
        objective = self._objective(tracking, state, step_number, load, margin)
        try:
            with np.errstate(all="ignore"):
                minimum = self._solve(tracking, objective, later)
        except ConvergenceError as failure:
            self._last = None
            self._control = objective.feasible.nearby(self._control)
            troubles = {"solve": f"the solve failed, so the last plan goes on: {failure}"}
            return Move(self._control, None, 0, 0.0, troubles)
        self._last = tracking, minimum
        self._control = minimum.plan.control
        unmet = []
        if minimum.unmet:
            plain = replace(objective, sides=tracking.on(self._model).sides)  # without the margin
            unmet = [own for own in minimum.shortfalls(plain) if own.excess > 0]
        excess = max((own.excess for own in unmet), default=0.0)
        return Move(
            self._control, minimum.plan.states, minimum.iterations, excess, _troubles(unmet)
        )

    def _objective(
        self, tracking: Tracking, state: Array, k: int, load: Array | float, margin: Margin
    ) -> Objective:
        horizon = Horizon(state, self._model.source(k, self._steps) + load, k)
        objective = Objective.of(self._model, tracking, horizon, self.applied)
        sides = tuple(side.tightened(np.asarray(margin[side.sign > 0])) for side in objective.sides)
        return replace(objective, sides=sides) if sides else objective

    def _solve(self, tracking: Tracking, objective: Objective, later: bool) -> Minimum:
        if self._last is None or self._last[0] is not tracking:
            return explore(objective, self._accuracy)[0]
        last = self._last[1]
        with suppress(ConvergenceError):  # the plant may have left the last plan far behind
            plan = _a_step_later(objective, last.plan) if later else last.plan
            model = self._model_for(objective, last, plan)
            resumed = resume(objective, self._accuracy, plan, model)
            return past_saddles(objective, self._accuracy, resumed)
        return minimize(objective, self._accuracy)

    def _model_for(self, objective: Objective, last: Minimum, plan: Plan) -> QuadraticModel | None:
        """The last one, until the iterations that it has lost would have paid for a new one."""
        self._lost += max(len(last.history) - FEWEST, 0)
        shooting = shooting_of(objective, self._accuracy)
        if last.model is None or self._lost < shooting.patience**2:
            return last.model
        self._lost = 0
        detail = Detail.NEWTON if objective.costs else Detail.GAUSS_NEWTON
        return shooting.model_at(plan, *shooting.linearized_along(plan, detail))


def _troubles(unmet: Sequence[Excess]) -> dict[str, str]:
    violations = defaultdict(list)
    for constraint, excess, time in unmet:
        kind = "state bounds" if constraint.joint else "constraints"
        violations[kind].append(f"{constraint} by {excess:.3g} at t = {time:.6g}")
    return {
        kind: f"the {kind} cannot be met; the plan violates {' and '.join(each)}, "
        "which is as little as it can"
        for kind, each in violations.items()
    }


def _a_step_later(objective: Objective, plan: Plan) -> Plan:
    """The adjoint stays, as it follows the distance from the window's end more than the time."""
    last = objective.horizon.steps - 1
    multipliers = tuple(_moved_up(own, last) for own in plan.multipliers)
    return Plan(_shifted(plan.control), _shifted(plan.states), plan.adjoint, multipliers)


def _moved_up(multipliers: Multipliers, last: int) -> Multipliers:
    """By one step. Those of the last step stay there too."""
    steps, pieces, values = multipliers
    later, final = np.flatnonzero(steps > 0), np.flatnonzero(steps == last)
    kept = np.append(later, final)
    return Multipliers(np.append(steps[later] - 1, steps[final]), pieces[kept], values[kept])


def _shifted(rows: Array) -> Array:
    return np.concatenate([rows[1:], rows[-1:]])
