"""Gauss–Newton in rounds. Each round keeps one guide for as long as its steps contract.

The first round takes a guide that is already there, such as that at ȳ, and often needs no other.
Later rounds linearise anew and open with a line search, so each of them makes progress.
"""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.anderson import Anderson
from newtonpod.control.merit import Merit
from newtonpod.control.program import Program, Step
from newtonpod.control.shooting import Guide, Plan, Point, Pull, Shooting
from newtonpod.control.stopping import Progress, Stop, control_length
from newtonpod.errors import ConvergenceError

ARMIJO = 1e-4
SCARCE = 10  # with fewer iterations left, none is spent on a slow guide


@dataclass(frozen=True)
class Minimum:
    """Where the optimiser stopped.

    Attributes:
        distance: the L²(0,T) norm of the control's remaining error, if that was the aim.
        yielded: whether the state bounds could not be met, and gave way.
        point: the last iterate, one step before the plan.
    """

    plan: Plan
    value: float
    iterations: int
    distance: float
    yielded: bool
    point: Point
    guide: Guide


def gauss_newton(
    shooting: Shooting, point: Point, guide: Guide, stop: Stop, pull: Pull | None = None
) -> Minimum:
    """Iterates from a point until `stop` is met, or raises ConvergenceError."""
    search, fresh = _Search(shooting, stop, pull), False
    with np.errstate(all="ignore"):
        while not isinstance(outcome := search.round(point, guide, fresh), Minimum):
            point, guide = search.renewed(outcome, point, guide)
            fresh = True
    return outcome


class _Search:
    def __init__(self, shooting: Shooting, stop: Stop, pull: Pull | None) -> None:
        self.shooting, self.objective, self.stop = shooting, shooting.objective, stop
        self.pull, self.iterations = pull, 0

    def round(self, point: Point, guide: Guide, fresh: bool) -> Minimum | Point:
        """The minimum, or the best point that this guide leads to."""
        shooting, program = self.shooting, Program(self.objective, guide, self.pull)
        progress = Progress(fresh, shooting.exact)
        anderson = Anderson(guide.riccati.curvature)
        origin, safe, best = point, point, None
        try:
            while True:
                step = program.step(point, *shooting.residuals(point, guide, self.pull))
                progress.record(step.energy)
                if progress.improved:
                    best, self.pull = (point, step), step.pull
                if self.stop.is_met(self.objective, guide, point, step, progress):
                    return self._minimum(point, guide, step, progress)
                if self._is_spent(progress, program):
                    break
                self._count(point, step)
                whole = _joined(step)
                if fresh and progress.steps == 1:
                    point, share = self._line_search(point, guide, step)
                    safe, move = point, share * whole
                else:
                    move = anderson.mixed(whole) if progress.slow else whole
                    final = self.stop.is_near(self.objective, point, step, progress)
                    point = self._moved(point, guide, step, move, move is whole, final)
                anderson.remember(whole, move)
        except ConvergenceError:  # a step that no line search has checked may blow up
            if fresh and safe is origin:
                raise
        if best is None:
            return safe
        merit = self._merit(best[0], guide, best[1])
        return min(point, best[0], safe, key=merit)

    def renewed(self, point: Point, earlier: Point, guide: Guide) -> tuple[Point, Guide]:
        """The guide at a point; if the scheme is singular there, nearer to an earlier one."""
        shooting = self.shooting
        for _ in range(0 if shooting.exact or point is earlier else 20):
            try:
                return point, shooting.guide(shooting.along(point))
            except ConvergenceError:
                parts = ("control", "states", "adjoint")
                plan = Plan(*((getattr(point, p) + getattr(earlier, p)) / 2 for p in parts))
                point = shooting.resume(plan, guide)
        return point, shooting.guide(shooting.along(point))

    def _is_spent(self, progress: Progress, program: Program) -> bool:
        """Whether a new guide is the better buy."""
        if progress.steps == 1:
            return False
        if program.dear:
            return True
        scarce = self.stop.max_iterations - self.iterations < SCARCE
        return progress.diverges or progress.slow > (0 if scarce else self.shooting.patience)

    def _count(self, point: Point, step: Step) -> None:
        self.iterations += 1
        if self.iterations >= self.stop.max_iterations:
            raise ConvergenceError(self._failure(point, step))

    def _line_search(self, point: Point, guide: Guide, step: Step) -> tuple[Point, float]:
        """Backtracks until the merit falls."""
        if point.error:
            point = self.shooting.resume(Plan(point.control, point.states, point.adjoint), guide)
        merit = self._merit(point, guide, step)
        start, slope, noise, share = merit(point), merit.slope(point), merit.noise(point), 1.0
        while share > 1e-10:
            try:
                trial = self._moved(point, guide, step, share * _joined(step), True, final=True)
            except ConvergenceError:  # the step leads to blow-up
                share /= 4
                continue
            rise = merit(trial) - start
            if rise <= ARMIJO * share * min(slope, 0) + noise:
                return trial, share
            share *= min(max(-slope * share / (2 * (rise - slope * share) or inf), 0.1), 0.5)
        raise ConvergenceError(self._failure(point, step))

    def _moved(
        self, point: Point, guide: Guide, step: Step, move: Array, admissible: bool, final: bool
    ) -> Point:
        width = step.w.shape[1]
        plan = self.shooting.displaced(point, guide, move[:, :width], move[:, width:])
        if self.shooting.exact or not admissible:
            plan = replace(plan, control=self.objective.nearby(plan.control))
        return self.shooting.moved(plan, point, guide, final)

    def _merit(self, point: Point, guide: Guide, step: Step) -> Merit:
        aim = self.shooting.displaced(point, guide, step.w, step.costates)
        return Merit(self.objective, step, aim)

    def _minimum(self, point: Point, guide: Guide, step: Step, progress: Progress) -> Minimum:
        value, distance = point.cost.value, np.nan
        if self.stop.distance is None:  # the last step is too small to need checking
            plan = self.shooting.displaced(point, guide, step.w, step.costates)
            plan = Plan(self.objective.nearby(plan.control), plan.states, plan.adjoint, step.pull)
            value += step.slope + step.energy
            if point.defect is not None:
                value -= float(np.vdot(point.adjoint, point.defect))
        else:
            plan = Plan(point.control, point.states, point.adjoint, step.pull)
            distance = progress.distance(self.objective, step)
        iterations = self.iterations + (self.stop.distance is None)
        yielded = step.stiffness is not None
        return Minimum(plan, value, iterations, distance, yielded, point, guide)

    def _failure(self, point: Point, step: Step) -> str:
        return (
            f"Gauss–Newton did not converge: it stopped at J = {point.cost.value:.6g}, where the "
            f"next step has the norm {control_length(self.objective, step):.3g} and promises a "
            f"decrease of {step.energy:.3g}. Raise max_iterations, the regularization or the "
            "tolerance, or give another start"
        )


def _joined(step: Step) -> Array:
    return step.w if step.costates is None else np.concatenate([step.w, step.costates], axis=1)
