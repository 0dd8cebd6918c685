"""Backtracking on the merit, with second-order corrections that follow a curved valley."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.optimizers.merit import Merit
from newtonpod.control.optimizers.optimality import SLOW, movement
from newtonpod.control.optimizers.points import Linearization, Plan, Point, Residuals
from newtonpod.control.optimizers.shooting import Shooting
from newtonpod.control.optimizers.subproblem import SqpStep, Subproblem
from newtonpod.errors import ConvergenceError

ARMIJO = 1e-4
GOOD = 0.5  # a trial that gains this share of what was promised needs no correction
CORRECTIONS = 5  # of one trial, at most
REACH = 3.0  # the longest trial, in the controls' units
SHORTEST = 1e-9  # as a share of the first trial
UNSEEN = 1e-3  # the share of a gain that may be the effect of the states' error
ROUGHEST = 1e-5  # that error, over their range


@dataclass(frozen=True)
class Visit:
    """A point, its residuals, and the step that a subproblem proposes there."""

    point: Point
    residuals: Residuals
    step: SqpStep

    def reach(self, subproblem: Subproblem) -> float:
        """The step's length in the controls' units."""
        change = np.abs(self.step.control - self.point.plan.control).max(axis=0)
        return float((change / subproblem.units.control).max())


@dataclass(frozen=True)
class Descent:
    """A solved point with a lower merit, the step's share, and the gain over the promised one."""

    point: Point
    share: float
    ratio: float

    @property
    def as_predicted(self) -> bool:
        return self.share == 1 and abs(self.ratio - 1) <= SLOW / 2


def roughness(merit: Merit, visit: Visit, linear: Linearization, share: float = 1.0) -> float:
    """The error that each time step may leave in the states, after a share of the visit's step.

    It stays well below what the step after that may gain, even if Newton's rate has set in.
    """
    measures, point = visit.step.measures, visit.point
    promised = share * (2 - share) * measures.decrement
    following = promised * min(promised / (measures.scale or inf), 1)
    sensitivity = merit.sensitivities(point, visit.step.multipliers(1)).sum()
    allowed = UNSEEN * following / sensitivity if sensitivity else 0.0
    error = min(allowed, ROUGHEST * movement(merit.objective, point.plan.states))
    return float(error / linear.dynamics.amplification)


def line_search(shooting: Shooting, subproblem: Subproblem, merit: Merit, origin: Visit) -> Descent:
    """From a solved point. It raises ConvergenceError if no share of the step lowers the merit."""
    level = merit(origin.point)
    noise = max(merit.noise(origin.point), shooting.accuracy.negligible(origin.step.measures))
    share = first = min(1.0, REACH / (origin.reach(subproblem) or 1.0))
    cause = ""
    while share >= SHORTEST * first:
        promised = share * (2 - share) * origin.step.measures.decrement
        try:
            trial = _corrected(shooting, subproblem, merit, origin, share, level + noise, promised)
        except ConvergenceError as failure:  # the step leads to blow-up
            cause = f", and under a longer one {failure}"
            gain = -inf
        else:
            gain = level + noise - merit(trial)
            if gain >= ARMIJO * promised:
                return Descent(trial, share, gain / promised if promised else 1.0)
        noise = 0.0  # a shorter step that gains only round-off is a stall
        parabola = promised / (promised - gain or inf) / 2
        share *= min(max(parabola, 0.25), 0.5)
    raise ConvergenceError(f"no step lowers J{cause}")


def _corrected(
    shooting: Shooting,
    subproblem: Subproblem,
    merit: Merit,
    origin: Visit,
    share: float,
    level: float,
    promised: float,
) -> Point:
    """The best trial at that share.

    One that falls short is corrected for as long as that halves its shortfall. If that does not
    do, the states have left the linear model's reach, and feedback is tried to keep them there.
    """
    linear = subproblem.model.linear
    tolerance = roughness(merit, origin, linear, share)
    trials: list[tuple[float, Point]] = []
    failure = None
    straight = shooting.displaced(origin.point, origin.residuals, origin.step, linear, share)
    for steered in (False, True):
        aim, guess, earlier = straight, straight, inf
        try:
            for count in range(CORRECTIONS + 1):
                trial = shooting.solved(guess, linear, tolerance, steered)
                shortfall = merit(trial) - level + promised
                trials.append((shortfall, trial))
                if shortfall <= (1 - GOOD) * promised:
                    return trial
                if not shortfall < earlier / 2 or count == CORRECTIONS:
                    break
                change, moved = subproblem.correction(
                    origin.point.plan, origin.step, aim, trial.plan
                )
                fed, missed = trial.plan.control - aim.control, trial.plan.states - aim.states
                aim = _shifted(shooting, straight, change, linear.lift(moved))
                guess = _shifted(shooting, aim, fed, missed[1:])
                earlier = shortfall
        except ConvergenceError as error:
            failure = error
        if trials and min(shortfall for shortfall, _ in trials) < promised:
            break
    if not trials:
        raise failure or ConvergenceError("no trial was made")
    return min(trials, key=lambda pair: pair[0])[1]


def _shifted(shooting: Shooting, plan: Plan, control: Array, later: Array) -> Plan:
    """By changes of the control and of the states y_1 … y_K."""
    states = plan.states.copy()
    states[1:] += later
    control = shooting.objective.feasible.nearby(plan.control + control)
    return replace(plan, control=control, states=states)
