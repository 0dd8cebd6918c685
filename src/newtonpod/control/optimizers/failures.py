"""Why a search has found no minimum, in the user's terms."""

from collections.abc import Sequence
from math import inf

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.objectives.objective import Objective
from newtonpod.control.optimizers.optimality import Iteration
from newtonpod.control.optimizers.points import Linearization, Point
from newtonpod.errors import ConvergenceError, InputError

UNBOUNDED = 1e12  # a control that has gone so many of its first units downhill will not stop
FOLD = 100.0  # a time step that amplifies this much is all but singular
TOO_LONG = (
    "the time step is too long for the growth of the reaction at these states; raise problem.steps"
)


class OutOfIterations(ConvergenceError):
    """No other start or model is to be tried after this."""


class PastAFold(ConvergenceError):
    """At some states, the Jacobian of a time step is singular or indefinite."""

    def __init__(self, message: str = TOO_LONG) -> None:
        super().__init__(message)


def check_bounded(objective: Objective, point: Point, units: Array, first: float) -> None:
    """Refuses an objective that has fallen from its `first` value under ever larger controls."""
    control, feasible = point.plan.control, objective.feasible
    unlimited = np.where(control > 0, feasible.high[-1] == inf, feasible.low[-1] == -inf)
    far = unlimited * np.abs(control) / units
    if far.max() > UNBOUNDED and point.value.value < first:
        k, i = np.unravel_index(far.argmax(), far.shape)
        name = objective.model.problem.controls[i].name or i
        raise InputError(
            f"the objective is unbounded below: J has fallen to {point.value.value:.3g}, with "
            f"control {name} at {control[k, i]:.3g}. Add bounds, a constraint or a "
            "regularization"
        )


def explained(
    failure: ConvergenceError,
    objective: Objective,
    linear: Linearization,
    history: Sequence[Iteration],
) -> ConvergenceError:
    """Where the search stopped and why, from its last linearisation."""
    cause = str(failure)
    factors = np.abs(np.linalg.eigvals(linear.dynamics.transitions)).max(axis=1)
    if factors.max() > FOLD:
        t = (objective.horizon.first + factors.argmax() + 1) * objective.model.problem.dt
        cause = _fold(f"the one step to t = {t:.6g} amplifies {factors.max():.1g} times")
    elif isinstance(failure, PastAFold):
        cause = _fold("a time step is too long for the growth that they cause")
    elif objective.costs or objective.relations:
        cause += ". A kink can do that, as of abs, min or max in a cost or a constraint"
    if history:
        row = history[-1]
        cause = (
            f"after {len(history)} iterations it stopped at J = {row.objective:.6g}, "
            f"where the next step promises {row.optimality:.2g} of J and the infeasibility has "
            f"the relative norm {row.infeasibility:.2g}. There {cause}"
        )
    return type(failure)(f"the optimiser did not converge: {cause}")


def _fold(sign: str) -> str:
    return (
        f"J keeps falling towards controls under which the scheme has no unique solution: {sign}. "
        "Bound the controls, or raise their regularization or problem.steps"
    )
