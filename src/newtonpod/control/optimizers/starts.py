"""Where the optimiser starts, and what it tries first."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.objectives.constraints import Multipliers
from newtonpod.control.objectives.feasible import SNAP
from newtonpod.control.objectives.objective import Objective
from newtonpod.control.optimizers import simplified_newton as sweeps
from newtonpod.control.optimizers.failures import OutOfIterations
from newtonpod.control.optimizers.multiple_shooting import MultipleShooting
from newtonpod.control.optimizers.optimality import Minimum, Tolerances
from newtonpod.control.optimizers.points import Detail, Linearization, Plan, QuadraticModel
from newtonpod.control.optimizers.saddles import downhill
from newtonpod.control.optimizers.shooting import Shooting
from newtonpod.control.optimizers.single_shooting import ROUGH, SingleShooting
from newtonpod.control.optimizers.sqp import sqp
from newtonpod.errors import ConvergenceError
from newtonpod.reduction.reduced import ReducedModel
from newtonpod.stepping.step import Step

WILD = 1e6  # where a plant amplifies this much, a control alone does not tell the states
PLATEAU = 1e-2  # a solve that gains less than this share, or moves less, may have seen nothing
STARTS = (0.5, 1.0, 0.0)  # shares of the way from the lower bounds to the upper ones
FURTHER_STARTS = (0.75, 0.25)  # if one of those fails, and none does better


def shooting_of(objective: Objective, accuracy: Tolerances) -> Shooting:
    model = objective.model
    return (SingleShooting if model is model.fom else MultipleShooting)(objective, accuracy)


def minimize(objective: Objective, accuracy: Tolerances, control: Array | None = None) -> Minimum:
    """From a control and its states, or else from ū and the problem linearised at ȳ."""
    return past_saddles(objective, accuracy, _stationary(objective, accuracy, control))


def past_saddles(objective: Objective, accuracy: Tolerances, minimum: Minimum) -> Minimum:
    """Solves again from beside the saddles at which it rests, for as long as that lowers J."""
    while accuracy.distance is None and (start := downhill(objective, minimum.plan)) is not None:
        try:
            other = _stationary(objective, accuracy, start)
        except ConvergenceError:
            break
        if not _is_better(objective, other, minimum):
            break
        minimum = replace(other, history=minimum.history + other.history)
    return minimum


def _stationary(objective: Objective, accuracy: Tolerances, control: Array | None) -> Minimum:
    model = objective.model
    shooting = shooting_of(objective, accuracy)
    fast = sweeps.applies(objective)
    if control is None:
        control = objective.constant(model.problem.steady_control)
    else:
        control = objective.feasible.nearby(control)
        if fast or shooting.first_model(control)[1].linear.dynamics.amplification <= WILD:
            error = ROUGH * objective.magnitudes.min() if model is model.fom else 0.0
            try:
                states = model.advance(control, objective.horizon, None, error).states
            except ConvergenceError:  # the optimum need not blow up because the start does
                pass
            else:
                return _from_solved(shooting, Plan(control, states), fast)
    if fast:
        rest = Plan(control, objective.resting(model.y_bar))
        if minimum := sweeps.simplified_newton(objective, accuracy, rest):
            return minimum
    state, first = shooting.first_model(control)
    return sqp(shooting, accuracy, Plan(control, objective.resting(state)), first)


def resume(
    objective: Objective,
    accuracy: Tolerances,
    plan: Plan,
    model: QuadraticModel | None = None,
    sweep: bool = True,
) -> Minimum:
    """From the optimum of a nearby problem, and with the quadratic model that it needed, if any.

    Without `sweep`, a plan that passes the test is returned as it is.
    """
    shooting = shooting_of(objective, accuracy)
    states = objective.levels(plan.states[1:])
    adjoint = np.zeros(states[1:].shape) if plan.adjoint is None else plan.adjoint
    control = objective.feasible.nearby(plan.control)
    plan = Plan(control, states, adjoint, _applicable(objective, control, states, plan.multipliers))
    fast = sweep and model is None and sweeps.applies(objective)
    if fast and (minimum := sweeps.simplified_newton(objective, accuracy, plan)):
        return minimum
    return sqp(shooting, accuracy, plan, model or shooting.first_model(control)[1])


def restart(objective: Objective, accuracy: Tolerances, control: Array, states: Array) -> Minimum:
    """From an earlier optimum, of which only the control and the states are known.

    The first model is built there, since the steps of that at ȳ may lead to a worse minimum.
    """
    shooting = shooting_of(objective, accuracy)
    states = objective.levels(states[1:])
    plan = Plan(objective.feasible.nearby(control), states, np.zeros(states[1:].shape))
    fast = sweeps.applies(objective)
    if fast and (minimum := sweeps.simplified_newton(objective, accuracy, plan)):
        return minimum
    try:
        linear, detail = shooting.linearized_along(plan, Detail.GAUSS_NEWTON)
        anchor = shooting.solved(plan, linear)
        plan = replace(anchor.plan, adjoint=shooting.marched_residuals(anchor, linear).adjoint)
    except ConvergenceError:  # the optimum need not blow up because the start does
        return resume(objective, accuracy, plan, sweep=False)
    return sqp(shooting, accuracy, plan, shooting.model_at(plan, linear, detail), solved=True)


def on_mesh(
    objective: Objective, minimum: Minimum, accuracy: Tolerances
) -> tuple[Plan, QuadraticModel]:
    """A reduced model's minimum and its quadratic model there, for the full-order optimiser."""
    model = objective.model
    plan = minimum.plan
    shooting = shooting_of(objective, accuracy)
    assert isinstance(model, ReducedModel)
    quadratic = shooting.model_at(plan, *shooting.linearized_along(plan, Detail.EXACT))
    projection = model.projection
    linear = Linearization(quadratic.linear.dynamics, None, projection.modes, projection.dual.T)
    adjoint = None if plan.adjoint is None else plan.adjoint @ projection.tests
    plan = replace(plan, states=model.lift(plan.states), adjoint=adjoint)
    return plan, replace(quadratic, linear=linear, detail=Detail.NEWTON)


def explore(objective: Objective, accuracy: Tolerances) -> tuple[Minimum, Array | None]:
    """As `minimize` without a start, and the constant control (controls,) that did better, if any.

    Those within the bounds are tried where the default start fails or may have stayed on a plateau.
    """
    best = failure = winner = None
    try:
        best = minimize(objective, accuracy)
    except OutOfIterations:
        raise
    except ConvergenceError as error:
        failure = error
    if best is not None and not is_doubtful(objective, best):
        return best, None
    plateau = best is not None and not best.unmet
    for shares in (STARTS, FURTHER_STARTS):
        for values in other_starts(objective, shares):
            try:
                other = minimize(objective, accuracy, objective.constant(values))
            except ConvergenceError as error:
                failure = failure or error
                continue
            if best is None or _is_better(objective, other, best):
                best, winner = other, values
            if not plateau and not best.unmet:
                break
        if failure is None or winner is not None:
            break
    if plateau and winner is None and failure is not None:
        warnings.warn(
            "the optimum has all but stayed at the default start, which may lie on a plateau, and "
            f"from another start {failure}",
            stacklevel=4,
        )
    if best is None:
        assert failure is not None
        raise failure
    return best, winner


def _applicable(
    objective: Objective, control: Array, states: Array, multipliers: tuple[Multipliers, ...]
) -> tuple[Multipliers, ...]:
    """Those of another problem's multipliers whose pieces this one has."""
    if len(multipliers) != len(objective.constraints):
        return ()
    kept = []
    for constraint, own in zip(objective.constraints, multipliers, strict=True):
        if len(own.steps) and not constraint.joint:
            applies = constraint.values(control, states)[own.steps, own.pieces] > -np.inf
            own = Multipliers(*(column[applies] for column in own))
        kept.append(own)
    return tuple(kept)


def _from_solved(shooting: Shooting, start: Plan, fast: bool) -> Minimum:
    objective, accuracy = shooting.objective, shooting.accuracy
    if fast and (minimum := sweeps.simplified_newton(objective, accuracy, start)):
        before = objective.at(start.control, start.states)
        if minimum.value <= before.value + accuracy.state_error * before.scale:
            return minimum
    return sqp(shooting, accuracy, start, shooting.first_model(start.control)[1], solved=True)


def is_doubtful(objective: Objective, minimum: Minimum) -> bool:
    """Whether it leaves a constraint unmet or lies on a plateau, so another start may do better."""
    if not objective.feasible.bounded:
        return False
    return (bool(minimum.unmet) or _is_flat(objective, minimum.plan)) and not _is_convex(objective)


def _is_flat(objective: Objective, plan: Plan) -> bool:
    """Whether it has all but stayed at the default start, or gained next to nothing on its aim."""
    feasible = objective.feasible
    value = objective.at(plan.control, plan.states)
    if value.scale <= objective.noise and not objective.costs:
        return False
    start = objective.constant(objective.model.problem.steady_control)
    sizes = np.minimum(feasible.high[-1] - feasible.low[-1], np.abs(plan.control).max(axis=0))
    if (np.abs(plan.control - start) <= PLATEAU * sizes).all():
        return True
    misfit = value.parts["tracking"]
    if not misfit > value.scale / 2:
        return False
    idle = objective.quadratic.evaluate(objective.resting(objective.horizon.initial))[0]
    return abs(misfit - idle) < PLATEAU * idle


def _is_convex(objective: Objective) -> bool:
    """Whether it is known to be, as the equation and all expressions are linear."""
    model = objective.model
    if not (objective.is_quadratic and all(own.formula.is_linear for own in objective.relations)):
        return False
    first = Step(model, model.initial, model.initial, model.problem.steady_control, None)
    return not model.acting and first.implicit.curvature(np.ones(model.size)) is None


def other_starts(objective: Objective, shares: Sequence[float] = STARTS) -> Iterator[Array]:
    """(controls,) at these shares of the way between the bounds; ū stands for a missing one."""
    feasible, steady = objective.feasible, objective.model.problem.steady_control
    first = np.clip(steady, feasible.low[-1], feasible.high[-1])
    low, high = (
        np.where(np.abs(end[-1]) < 1 / SNAP, end[-1], first)
        for end in (feasible.low, feasible.high)
    )
    tried = [first]
    for share in shares:
        values = (1 - share) * low + share * high
        if not any(np.array_equal(values, earlier) for earlier in tried):
            tried.append(values)
            yield values


def _is_better(objective: Objective, other: Minimum, best: Minimum) -> bool:
    """By more than two solves of one minimum differ."""
    if other.unmet and best.unmet:
        excesses = [max(unmet.excess for unmet in m.shortfalls(objective)) for m in (other, best)]
        return excesses[0] < (1 - PLATEAU) * excesses[1]
    if other.unmet or best.unmet:
        return not other.unmet
    scale = objective.at(best.plan.control, best.plan.states).scale
    return other.value < best.value - objective.negligible(scale, 1e-6)
