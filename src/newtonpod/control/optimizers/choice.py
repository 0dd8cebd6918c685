"""The choice of optimiser for an objective, and of its start."""

from newtonpod.arrays import Array
from newtonpod.control.objectives.objective import Objective
from newtonpod.control.optimizers.gauss_newton import gauss_newton
from newtonpod.control.optimizers.modal import Modal
from newtonpod.control.optimizers.multiple_shooting import MultipleShooting
from newtonpod.control.optimizers.shooting import WILD, Minimum, Plan, Shooting
from newtonpod.control.optimizers.simplified_newton import simplified_newton
from newtonpod.control.optimizers.single_shooting import SingleShooting
from newtonpod.control.optimizers.stopping import Stop
from newtonpod.control.steps.guide import Guide
from newtonpod.errors import ConvergenceError


def shooting_of(objective: Objective) -> Shooting:
    model = objective.model
    return (SingleShooting if model is model.fom else MultipleShooting)(objective)


def minimize(objective: Objective, stop: Stop, control: Array | None = None) -> Minimum:
    """From a control and its states, or else from the problem linearised at ȳ."""
    shooting = shooting_of(objective)
    start = objective.steady_control() if control is None else objective.nearby(control)
    if control is not None and (Modal.of(objective) or not _is_wild(shooting.frozen())):
        try:
            point = shooting.under(start)
        except ConvergenceError:  # the optimum need not blow up because the start does
            pass
        else:
            if isinstance(shooting, SingleShooting) and not (guide := shooting.frozen()).unstable:
                return gauss_newton(shooting, shooting.approach(point, guide), guide, stop)
            return resume(objective, stop, Plan(start, point.states))
    if Modal.of(objective):
        rest = Plan(start, objective.resting(objective.model.y_bar))
        if minimum := simplified_newton(objective, stop, rest):
            return minimum
    return gauss_newton(shooting, *shooting.first(start), stop)


def resume(objective: Objective, stop: Stop, plan: Plan, guide: Guide | None = None) -> Minimum:
    """From the optimum of a nearby problem, and with the guide that it needed, if any."""
    shooting, states = shooting_of(objective), plan.states.copy()
    states[0] = objective.horizon.initial
    plan = Plan(objective.nearby(plan.control), states, plan.adjoint, plan.pull)
    if guide is None and (minimum := simplified_newton(objective, stop, plan)):
        return minimum
    guide = guide or shooting.frozen()
    allowed = stop.allowed(objective, objective.at(plan.control, plan.states).scale)
    try:
        point = shooting.resume(plan, guide, allowed)
    except ConvergenceError:  # this guide's feedback does not hold the plant
        guide = shooting.guide(shooting.along(plan))
        point = shooting.resume(plan, guide)
    return gauss_newton(shooting, point, guide, stop, plan.pull)


def _is_wild(guide: Guide) -> bool:
    return guide.linear.dynamics.amplification > WILD
