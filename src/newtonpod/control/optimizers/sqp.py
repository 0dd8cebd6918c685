"""Sequential quadratic programming, with a line search on an exact penalty function.

A round builds a quadratic model at an anchor, a point whose states are its control's own, and
searches along its step for the next anchor. A model that has predicted well goes on to take whole
steps, which are cheap, for as long as they contract. The first model is one that is already there,
such as that at ȳ, and its whole steps often need no other.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf, sqrt

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.optimizers.anderson import Anderson
from newtonpod.control.optimizers.failures import (
    OutOfIterations,
    PastAFold,
    check_bounded,
    explained,
)
from newtonpod.control.optimizers.line_search import GOOD, Descent, Visit, line_search, roughness
from newtonpod.control.optimizers.merit import Merit
from newtonpod.control.optimizers.optimality import SLOW, Iteration, Minimum, Tolerances, record
from newtonpod.control.optimizers.points import Detail, Plan, Point, QuadraticModel
from newtonpod.control.optimizers.priced_rows import PRICE
from newtonpod.control.optimizers.rounds import Round
from newtonpod.control.optimizers.shooting import Shooting
from newtonpod.control.optimizers.subproblem import SqpStep, Subproblem
from newtonpod.control.optimizers.working_set import WorkingSet
from newtonpod.errors import ConvergenceError

GAUSS_NEWTON_GAIN = 0.2  # of J in a round; with less, second derivatives come in (Fletcher and Xu)
RELIEF = 10.0  # by which a good whole step lowers the damping
FARTHEST = 100.0  # the longest whole step, in the controls' units
RAISES = 5  # of the prices, before constraints count as unmet
HELPFUL = 1e-5  # the share of the violation that a raise must remove, for another to follow
RETREATS = 5  # from anchors past a fold, before J is taken to lead there


def sqp(
    shooting: Shooting,
    accuracy: Tolerances,
    start: Plan,
    model: QuadraticModel,
    solved: bool = False,
) -> Minimum:
    """From a plan and a first model. The result is no worse than a start whose states are `solved`.

    It raises ConvergenceError, or InputError for an objective that is unbounded below.
    """
    with np.errstate(all="ignore"):
        return _Search(shooting, accuracy).run(start, model, solved)


class _Search:
    def __init__(self, shooting: Shooting, accuracy: Tolerances) -> None:
        self._shooting, self._objective, self._accuracy = shooting, shooting.objective, accuracy
        self._working = WorkingSet(self._objective.constraints)
        self._merit = Merit(self._objective)
        self._history: list[Iteration] = []
        self._unmet: list[float] = []  # the violations at each minimum that had some
        self._damping = 0.0
        self._share = 0.0  # of the last step
        self._noise = inf  # the least of all models so far; one near a fold has far more
        self._visits = self._retreats = 0

    def run(self, start: Plan, model: QuadraticModel, solved: bool) -> Minimum:
        current = Round(self._subproblem(model, start), fresh=False)
        units = current.subproblem.units.control
        with suppress(ConvergenceError):
            point = self._shooting.opening(start, solved, current.subproblem)
            if minimum := self._whole_steps(current, point, point if solved else None):
                return minimum
        anchor = self._first_anchor(current, start)
        detail = Detail.GAUSS_NEWTON
        while True:
            if self._objective.costs:
                detail = max(detail, Detail.NEWTON)
            anchor, model = self._expanded(anchor, detail, current)
            current = Round(self._subproblem(model, anchor.plan), fresh=True)
            try:
                if self._passes(current, anchor):
                    return self._minimum(current)
                origin = current.first
                self._merit.follow(origin.step)
                if origin.step.is_overpriced or self._lacks_multipliers(origin):
                    multipliers = origin.step.multipliers(1)
                    plan = replace(anchor.plan, adjoint=None, multipliers=multipliers)
                    anchor = replace(anchor, plan=plan)
                    continue
                descent = line_search(self._shooting, current.subproblem, self._merit, origin)
            except ConvergenceError as failure:
                if model.detail is Detail.EXACT or isinstance(failure, OutOfIterations):
                    raise self._explained(failure, current) from None
                detail = Detail.EXACT
                continue
            anchor, self._share = descent.point, descent.share
            self._damp(current, descent)
            if descent.as_predicted and not self._damping:
                if current.subproblem.damping:
                    current.subproblem = self._subproblem(model, origin.point.plan)
                if minimum := self._whole_steps(current, anchor, anchor):
                    return minimum
                anchor = min([anchor, *self._best(current)], key=self._merit)
            detail = self._next_detail(current, anchor)
            check_bounded(self._objective, anchor, units, self._history[0].objective)

    def _subproblem(self, model: QuadraticModel, plan: Plan) -> Subproblem:
        return Subproblem(
            self._objective, model, self._working, self._accuracy, plan, self._damping, self._noise
        )

    def _expanded(self, anchor: Point, detail: Detail, last: Round) -> tuple[Point, QuadraticModel]:
        """As the shooting's. From an anchor past a fold it goes back, to take a shorter step."""
        try:
            return self._shooting.expanded(anchor, detail)
        except PastAFold as failure:
            if not last.fresh:
                raise
            self._retreats += 1
            if self._retreats > RETREATS:
                raise self._explained(failure, last) from None
        self._damping = RELIEF * (self._damping + _curvature(last))
        return last.first.point, last.subproblem.model

    def _whole_steps(self, current: Round, point: Point, anchor: Point | None) -> Minimum | None:
        """Until a point passes the test, or the steps are too slow or blow up."""
        shooting = self._shooting
        anderson = Anderson()
        last = self._error(current) if current.lengths else inf
        with suppress(ConvergenceError):
            while not self._passes(current, point):
                visit, subproblem = current.last, current.subproblem
                if current.best is None and not current.fresh:
                    self._merit.follow(visit.step)
                if not (current.fresh and point is anchor):
                    current.best = min(current.best or visit, visit, key=self._promise)
                error = self._error(current)
                rate = error / last if last else 1.0
                if current.is_spent(rate, self._shortfall(current), shooting.patience):
                    return None
                if visit.reach(subproblem) > FARTHEST:
                    return None
                step = anderson.mixed(subproblem, visit.step) if shooting.on_mesh else visit.step
                final = (rate or SLOW**3) * error <= 1 / SLOW**2  # the next point may well pass
                point = shooting.moved(point, visit.residuals, step, subproblem.model.linear, final)
                self._share = 1.0
                last = error
            if anchor is None or self._is_no_worse(current.last, anchor):
                return self._minimum(current)
        return None

    def _passes(self, current: Round, point: Point) -> bool:
        """Visits a point, and says whether it is the minimum."""
        self._visits += 1
        if self._visits > self._accuracy.max_iterations:
            raise OutOfIterations("max_iterations is reached; raise it")
        model = current.subproblem.model
        at_anchor = current.fresh and not current.lengths
        residuals = self._shooting.residuals(point, model.linear, careful=at_anchor)
        while True:
            step = current.subproblem.step(point, residuals, careful=at_anchor)
            self._noise = step.measures.noise
            length = self._length(step.control - point.plan.control)
            current.add(Visit(point, residuals, step), length)
            passes = self._shortfall(current) <= 1
            if self._is_negligible(step) and current.subproblem.damping:
                self._damping = 0.0  # a damped step proves nothing
            elif not (passes and self._raises_prices(current.last)):
                break
            current.subproblem = self._subproblem(model, point.plan)
            current.lengths.pop()
        if self._history and self._history[-1].objective == point.value.value:
            self._history.pop()  # the same point, under a new model
        record(self._history, step.measures.row(point.value.value, self._share))
        return passes and self._is_final(current)

    def _lacks_multipliers(self, visit: Visit) -> bool:
        """Whether its step is negligible, but holds constraints of which none has a multiplier."""
        step = visit.step
        return self._is_negligible(step) and bool(step.after.any()) and not step.before.any()

    def _is_negligible(self, step: SqpStep) -> bool:
        return step.measures.decrement <= self._accuracy.negligible(step.measures)

    def _error(self, current: Round) -> float:
        """The last point's, in a measure that contracts as the steps do."""
        measures = current.last.step.measures
        error = sqrt(measures.decrement / (self._accuracy.negligible(measures) or 1e-300))
        # Below 1 the decrement may be round-off, while the other measures still fall.
        return error if error > 1 else 1e-6 * min(self._shortfall(current), 1e6)

    def _first_anchor(self, first: Round, start: Plan) -> Point:
        """The better of the start and of where the first model has led."""
        anchors = self._best(first)
        tolerance = anchors[0].error if anchors else 0.0
        try:
            anchors.append(self._shooting.solved(start, first.subproblem.model.linear, tolerance))
        except ConvergenceError as failure:
            if not anchors:
                raise ConvergenceError(
                    f"the states exist under no control that was tried: {failure}"
                ) from None
        if first.lengths:
            self._merit.follow(first.last.step)
        return min(anchors, key=self._merit)

    def _promise(self, visit: Visit) -> float:
        """Lower for a better visit."""
        if self._shooting.on_mesh:
            return self._merit(visit.point)
        return visit.step.measures.decrement

    def _best(self, current: Round) -> list[Point]:
        """The round's best visit, if there is one that can be solved."""
        if current.best is None:
            return []
        plan = replace(current.best.point.plan, adjoint=current.best.residuals.adjoint)
        linear = current.subproblem.model.linear
        tolerance = roughness(self._merit, current.best, linear)
        steered = linear.unstable and not current.fresh
        try:
            return [self._shooting.solved(plan, linear, tolerance, steered)]
        except ConvergenceError:
            return []

    def _damp(self, current: Round, descent: Descent) -> None:
        """A step that had to be cut met more curvature than its model has. The next gets that."""
        curvature = _curvature(current)
        if descent.share < 1:
            self._damping += curvature * min(1 / descent.share - 1, RELIEF / 2)
        elif descent.ratio >= GOOD:
            matters = self._damping > curvature / RELIEF**2
            self._damping = self._damping / RELIEF if matters else 0.0

    def _next_detail(self, current: Round, following: Point) -> Detail:
        origin, measures = current.first, current.first.step.measures
        gain = self._merit(origin.point) - self._merit(following)
        if gain > GAUSS_NEWTON_GAIN * measures.scale:
            return Detail.GAUSS_NEWTON
        visits = origin, current.best or origin, current.last
        least = min(visit.step.measures.decrement for visit in visits)
        near = least <= sqrt(self._accuracy.precision) * measures.scale + measures.noise
        newton = current.subproblem.model.detail >= Detail.NEWTON
        return Detail.EXACT if near and newton else Detail.NEWTON

    def _shortfall(self, current: Round) -> float:
        """At most 1 if the last point has the accuracy that is asked."""
        accuracy, visit, exact = self._accuracy, current.last, current.exact
        shortfall = accuracy.shortfall(visit.step.measures, exact)
        if accuracy.distance is None:
            return shortfall
        if accuracy.distance == inf:
            return 0.0
        # J's curvature is at least γ, whatever the model's is.
        bound = self._length(visit.residuals.control / self._objective.effort)
        proof = 0.0 if exact else min(shortfall, np.nan_to_num(bound, nan=inf) / accuracy.distance)
        return max(current.distance / accuracy.distance, proof)

    def _length(self, change: Array) -> float:
        return sqrt(self._objective.model.problem.dt * float(np.vdot(change, change)))

    def _is_final(self, current: Round) -> bool:
        """Whether active bounds and zeros hold exactly, or a whole step has tried to make them."""
        if len(current.lengths) > 1 or self._accuracy.distance:
            return True
        control = current.last.point.plan.control
        pinned = control.copy()
        current.last.step.pin(pinned)
        return np.array_equal(pinned, control)

    def _is_no_worse(self, last: Visit, anchor: Point) -> bool:
        """Whole steps may have left the anchor's valley."""
        merit = self._merit
        merit.follow(last.step)
        rise = merit(last.point) + last.residuals.correction - merit(anchor)
        rise -= self._accuracy.state_error * last.point.value.scale + last.step.measures.noise
        return rise <= 0 or rise <= merit.noise(last.point) + merit.noise(anchor)

    def _raises_prices(self, visit: Visit) -> bool:
        """Of the constraints that give way, for as long as that has made them give way less."""
        if not (visit.step.unmet and self._accuracy.strict) or self._accuracy.distance == inf:
            return False
        plan, prices = visit.point.plan, self._working.prices
        total = 0.0
        for number in visit.step.unmet:
            constraint = self._objective.constraints[number]
            violations = constraint.violations(constraint.values(plan.control, plan.states))
            total += prices[number] * float(violations.sum())
        self._unmet.append(total / PRICE ** len(self._unmet))
        helped = len(self._unmet) < 2 or self._unmet[-1] < (1 - HELPFUL) * self._unmet[-2]
        if not helped or len(self._unmet) > RAISES:
            return False
        for number in prices:
            prices[number] *= PRICE
        return True

    def _minimum(self, current: Round) -> Minimum:
        visit, model = current.last, current.subproblem.model
        multipliers = visit.step.multipliers(1)
        plan = replace(visit.point.plan, adjoint=visit.residuals.adjoint, multipliers=multipliers)
        return Minimum(
            plan=plan,
            value=visit.point.value.value + visit.residuals.correction,
            history=tuple(self._history),
            amplification=partial(self._shooting.amplification, plan, model.linear),
            model=model,
            distance=np.nan if self._accuracy.distance is None else current.distance,
            unmet=visit.step.unmet,
        )

    def _explained(self, failure: ConvergenceError, current: Round) -> ConvergenceError:
        return explained(failure, self._objective, current.subproblem.model.linear, self._history)


def _curvature(current: Round) -> float:
    """The model's own along the round's first step, in the metric of the damping."""
    origin = current.first
    change = origin.step.control - origin.point.plan.control
    square = current.subproblem.units.square(change, origin.step.states)
    return 2 * origin.step.measures.decrement / (square or inf)
