"""Gauss–Newton on whichever model an objective has, from whatever is known of its optimum."""

from contextlib import suppress

from newtonpod.arrays import Array
from newtonpod.control.gauss_newton import Minimum, gauss_newton
from newtonpod.control.multiple_shooting import MultipleShooting
from newtonpod.control.objective import Objective
from newtonpod.control.shooting import Guide, Plan, Shooting
from newtonpod.control.single_shooting import SingleShooting
from newtonpod.control.stopping import Stop
from newtonpod.errors import ConvergenceError

WILD = 1e6  # where a plant amplifies this much, a control alone does not tell its states


def shooting_of(objective: Objective) -> Shooting:
    model = objective.model
    return (SingleShooting if model is model.fom else MultipleShooting)(objective)


def minimize(objective: Objective, stop: Stop, control: Array | None = None) -> Minimum:
    """From a control and its states, or else from the problem linearised at ȳ."""
    shooting = shooting_of(objective)
    start = objective.steady_control() if control is None else objective.nearby(control)
    point, guide = None, shooting.frozen()
    if control is not None and guide.linear.dynamics.amplification < WILD:
        with suppress(ConvergenceError):  # the optimum need not blow up because the start does
            point = shooting.resume(Plan(start, objective.simulated(start)[0].states), guide)
    if point is None:
        point, guide = shooting.first(start)
    return gauss_newton(shooting, point, guide, stop)


def resume(objective: Objective, stop: Stop, plan: Plan, guide: Guide | None = None) -> Minimum:
    """From the optimum of a nearby problem, and with a guide that has the same curvature."""
    shooting, states = shooting_of(objective), plan.states.copy()
    states[0] = objective.horizon.initial
    plan = Plan(objective.nearby(plan.control), states, plan.adjoint, plan.pull)
    guide = guide or shooting.frozen()
    try:
        point = shooting.resume(plan, guide)
    except ConvergenceError:  # this guide's feedback does not hold the plant
        guide = shooting.guide(shooting.along(plan))
        point = shooting.resume(plan, guide)
    return gauss_newton(shooting, point, guide, stop, plan.pull)
