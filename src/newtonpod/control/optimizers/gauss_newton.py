"""Gauss–Newton in rounds. Each round keeps one guide for as long as its steps contract.

The first round takes a guide that is already there, such as that at ȳ, and often needs no other.
Later rounds linearise anew and open with a line search, so each of them makes progress.
"""

from dataclasses import replace
from functools import partial
from math import inf

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.optimizers.anderson import Anderson
from newtonpod.control.optimizers.merit import Merit
from newtonpod.control.optimizers.shooting import Minimum, Plan, Shooting
from newtonpod.control.optimizers.stopping import Progress, Stop, control_length
from newtonpod.control.steps.guide import Guide, Point, Pull
from newtonpod.control.steps.program import Program, Step
from newtonpod.errors import ConvergenceError

ARMIJO = 1e-4
RELIEF = 100  # by which a whole step lowers the damping
MOST_DAMPING = 1e3  # with which a round that fails is tried again
SCARCE = 10  # with fewer iterations left, none is spent on a slow guide


def gauss_newton(
    shooting: Shooting, point: Point, guide: Guide, stop: Stop, pull: Pull | None = None
) -> Minimum:
    """Iterates from a point until `stop` is met, or raises ConvergenceError."""
    search, fresh = _Search(shooting, stop, pull), False
    with np.errstate(all="ignore"):
        while not isinstance(outcome := search.round(point, guide, fresh), Minimum):
            if outcome is point and not fresh:
                outcome = point = shooting.instead(point, guide)
            point, guide = search.renewed(outcome, point, guide)
            fresh = True
    return outcome


class _Search:
    def __init__(self, shooting: Shooting, stop: Stop, pull: Pull | None) -> None:
        self.shooting, self.objective, self.stop = shooting, shooting.objective, stop
        self.pull, self.iterations, self.damping = pull, 0, 0.0

    def round(self, origin: Point, guide: Guide, fresh: bool) -> Minimum | Point:
        """The minimum, or the best point that this guide leads to."""
        program = Program(self.objective, guide, self.pull)
        progress = Progress(fresh, self.shooting.exact, guide.riccati.damping)
        anderson = Anderson(guide.riccati.curvature)
        safe, point, best = origin, origin, None
        try:
            while not (program.dear and progress.steps):
                step = program.step(point, *self.shooting.residuals(point, guide, self.pull))
                progress.record(step.energy)
                if progress.improved:
                    best, self.pull = (point, step), step.pull
                if self.stop.is_met(self.objective, guide, point, step, progress):
                    if progress.slow and not self.shooting.is_regular(point):
                        break  # plain steps are repelled by such a root, but mixed ones are not
                    return self._minimum(point, guide, step, progress)
                if self._is_spent(progress, point, safe):
                    break
                self._count(point, step)
                if progress.newton:
                    safe = point = self._searched(point, guide, step, anderson)
                else:
                    point = self._unchecked(point, guide, step, anderson, progress.slow > 0)
        except ConvergenceError as failure:  # a step that no line search has checked may blow up
            if fresh and safe is origin:
                self._damp_after(failure)
        if best is None:
            return safe
        unchecked = [other for other in (point, best[0]) if other is not origin]
        return min([*unchecked, safe], key=self._merit(best[0], guide, best[1]))

    def renewed(self, point: Point, earlier: Point, guide: Guide) -> tuple[Point, Guide]:
        """The guide at a point; if the scheme is singular there, nearer to an earlier one."""
        shooting = self.shooting
        for _ in range(0 if shooting.exact or point is earlier else 20):
            try:
                return point, shooting.guide(shooting.along(point), self.damping)
            except ConvergenceError:
                parts = ("control", "states", "adjoint")
                plan = Plan(*((getattr(point, p) + getattr(earlier, p)) / 2 for p in parts))
                point = shooting.resume(plan, guide)
        return point, shooting.guide(shooting.along(point), self.damping)

    def _is_spent(self, progress: Progress, point: Point, safe: Point) -> bool:
        """Whether a new guide is the better buy."""
        if progress.steps == 1:
            return False
        risen = point.cost.value > safe.cost.value + progress.length**2
        if risen and progress.steps > 2 and self.shooting.exact and not self.objective.sides:
            return True  # here J is the merit
        scarce = self.stop.max_iterations - self.iterations < SCARCE
        return progress.diverges or progress.slow > (0 if scarce else self.shooting.patience)

    def _count(self, point: Point, step: Step) -> None:
        self.iterations += 1
        if self.iterations >= self.stop.max_iterations:
            raise ConvergenceError(self._failure(point, step))

    def _unchecked(
        self, point: Point, guide: Guide, step: Step, anderson: Anderson, slow: bool
    ) -> Point:
        """The whole step; mixed with earlier ones where they are slow, or each is dear."""
        whole = _joined(step)
        move = anderson.mixed(whole) if slow or self.shooting.exact else whole
        anderson.remember(whole, move)
        allowed = self.stop.allowed(self.objective, point.cost.scale, step.energy)
        return self._moved(point, guide, move, move is whole, allowed)

    def _searched(self, point: Point, guide: Guide, step: Step, anderson: Anderson) -> Point:
        """A step that has to be cut meets more curvature than its guide has. The next gets that."""
        trial, share = self._line_search(point, guide, step)
        anderson.remember(whole := _joined(step), share * whole)
        change = step.w[:, : guide.riccati.controls]
        weight = float(np.vdot(change * guide.riccati.direct, change))
        if share < 1 and weight > 0:
            own = 2 * step.energy / weight
            self.damping = (self.damping + own) / share - own
        else:
            self.damping /= RELIEF
        return trial

    def _damp_after(self, failure: ConvergenceError) -> None:
        """Lets a round that made no step be tried again, unless that is hopeless."""
        if self.damping >= MOST_DAMPING or self.iterations >= self.stop.max_iterations:
            raise failure
        self.damping = max(1e3 * self.damping, 1e-5)

    def _line_search(self, point: Point, guide: Guide, step: Step) -> tuple[Point, float]:
        """Backtracks until the merit falls."""
        if point.error:
            point = self.shooting.resume(Plan(point.control, point.states, point.adjoint), guide)
        merit = self._merit(point, guide, step)
        start, slope, noise, share = merit(point), merit.slope(point), merit.noise(point), 1.0
        while share > 1e-10:
            try:
                trial = self._moved(point, guide, share * _joined(step), True, 0.0)
            except ConvergenceError:  # the step leads to blow-up
                share /= 4
                continue
            rise = merit(trial) - start
            if rise <= ARMIJO * share * min(slope, 0) + noise:
                return trial, share
            parabola = -slope * share / (2 * (rise - slope * share) or inf)
            share *= min(max(parabola, 0.2), 0.5)
        raise ConvergenceError(self._failure(point, step))

    def _moved(
        self, point: Point, guide: Guide, move: Array, admissible: bool, allowed: float
    ) -> Point:
        width = sum(guide.riccati.gains.shape[1:])
        plan = self.shooting.displaced(point, guide, move[:, :width], move[:, width:])
        if self.shooting.exact or not admissible:
            plan = replace(plan, control=self.objective.nearby(plan.control))
        return self.shooting.moved(plan, point, guide, allowed)

    def _merit(self, point: Point, guide: Guide, step: Step) -> Merit:
        aim = self.shooting.displaced(point, guide, step.w, step.costates)
        return Merit(self.objective, guide, step, aim)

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
        growth = partial(self.shooting.amplification, point, guide)
        return Minimum(plan, value, iterations, growth, guide, distance, yielded)

    def _failure(self, point: Point, step: Step) -> str:
        return (
            f"Gauss–Newton did not converge: it stopped at J = {point.cost.value:.6g}, where the "
            f"next step has the norm {control_length(self.objective, step):.3g} and promises a "
            f"decrease of {step.energy:.3g}. Raise max_iterations, the regularization or the "
            "tolerance, or give another start"
        )


def _joined(step: Step) -> Array:
    return step.w if step.costates is None else np.concatenate([step.w, step.costates], axis=1)
