"""The quadratic program of an SQP step: from a point's residuals to the step and its measures."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.objectives.constraints import Multipliers
from newtonpod.control.objectives.feasible import SNAP
from newtonpod.control.objectives.objective import STATE_NOISE, Objective
from newtonpod.control.optimizers.optimality import (
    Measures,
    Tolerances,
    relative_residual,
    state_error,
)
from newtonpod.control.optimizers.points import Detail, Plan, Point, QuadraticModel, Residuals
from newtonpod.control.optimizers.units import Units
from newtonpod.control.optimizers.working_set import LinearizedRows, WorkingSet
from newtonpod.control.qp import least_distance
from newtonpod.control.qp.active_set import ActiveSet
from newtonpod.control.qp.interior_point import interior_point
from newtonpod.control.qp.program import QpSolution, QuadraticProgram
from newtonpod.control.qp.riccati import Riccati, convexified
from newtonpod.errors import ConvergenceError

FLOOR = 1e-12  # the least curvature, so that a linear cost has a step: of 1 / FLOOR units
PASSING = 0.1  # by this share of its move, a step may pass a node that is not in the working set


@dataclass(frozen=True)
class SqpStep:
    """The solution of the program at a point.

    Attributes:
        control: (steps, controls) where it leads.
        states, costates: (steps, n) its changes of x_{k+1}, and of the dynamics' multipliers.
        rows: the working set, or None while that is empty.
        before, after: (rows,) the multipliers at the point, and those of the program.
        unmet: the numbers of the constraints that give way in it.
        gradient, z: (count, width) the program's, with the multipliers `before`, and its solution.
    """

    control: Array
    states: Array
    costates: Array | None
    measures: Measures
    rows: LinearizedRows | None
    before: Array
    after: Array
    unmet: tuple[int, ...]
    gradient: Array
    z: Array

    @property
    def is_overpriced(self) -> bool:
        """Whether the point's multipliers were far too large, as after a violation at any price."""
        if self.rows is None:
            return False
        weights = self.rows.soft * self.rows.rows.units
        return bool(np.abs(self.before) @ weights > 10 * np.abs(self.after) @ weights)

    def multipliers(self, share: float) -> tuple[Multipliers, ...]:
        flat = self.after if share == 1 else self.before + share * (self.after - self.before)
        return () if self.rows is None else self.rows.gathered(flat)


class Subproblem:
    """Steps by one quadratic model, from a first point and from those after it.

    Args:
        damping: Levenberg's further curvature, as a multiple of the metric of `units`.

    Attributes:
        dear: whether a step has needed the interior-point method, which costs more than a model.
    """

    def __init__(
        self,
        objective: Objective,
        model: QuadraticModel,
        working: WorkingSet,
        accuracy: Tolerances,
        first: Plan,
        damping: float = 0.0,
    ) -> None:
        self._objective, self._working, self._accuracy = objective, working, accuracy
        self.model, self.damping, self._dynamics = model, damping, model.linear.dynamics
        self.units = Units.at(objective, model.linear, first)
        self._damped, self.dear = model, False
        if damping:
            metric = self.units.metric(objective.horizon.steps, damping)
            self._damped = replace(model, hessian=model.hessian + metric)
        self._scale = self.units.of_block(self._dynamics)
        self._energy = 0.0  # about how much J varies in a block, over that scale
        self._hessian, self._delta, self._sigma, self._negligible = np.zeros(0), 0.0, 0.0, 0.0
        self._rows: LinearizedRows | None = None
        self._least_distance: least_distance.LeastDistance | None = None
        self._active_set = ActiveSet()

    def step(self, point: Point, residuals: Residuals) -> SqpStep:
        objective, dynamics, plan = self._objective, self._dynamics, point.plan
        hessian, slopes, loads = self._damped.hessian, residuals.control, residuals.states
        free = None if residuals.defects is None else dynamics.free_response(residuals.defects)
        if free is not None:
            free_slopes, free_loads = dynamics.curved(hessian, None, free)
            slopes, loads = slopes + free_slopes, loads + free_loads
        gradient, offsets = dynamics.gradient(slopes, loads), dynamics.offsets(free)
        values = self._values(plan)
        if not np.isfinite(gradient).all() or any(own.max() == np.inf for own in values):
            raise ConvergenceError("J, a constraint or a derivative is not finite at these states")
        self._working.start(values, plan.multipliers)
        if not self._energy:
            self._prepare(plan, values, gradient)
        noise = objective.negligible(0, 0) or STATE_NOISE**2 * self._energy * dynamics.count
        self._negligible = self._accuracy.precision * point.value.scale + noise

        guess, complete = plan.multipliers, False
        while not complete:
            if (rows := self._linearized(plan, values)) is None:
                before, solution = np.zeros(0), self._unconstrained(gradient, offsets)
            else:
                before = rows.spread(plan.multipliers)
                own, shifted = gradient - rows.rows.transposed(before), rows.values(values, free)
                solution = self._constrained(rows, own, offsets, shifted, rows.spread(guess))
                guess = rows.gathered(solution.multipliers)
            change, moved = dynamics.control(solution.z), dynamics.states(solution.z)
            moved = moved if free is None else moved + free
            complete = not self._passes_more(plan, values, change, moved)

        control, after, costates = plan.control + change, solution.multipliers, None
        decrement = float(np.vdot(solution.z, self.weighted(solution.z))) / 2
        if free is not None:
            decrement += np.vdot(free_slopes, change) + np.vdot(free_loads, moved - free / 2)
            loads = residuals.states + dynamics.curved(hessian, change, moved)[1]
            if rows is not None:
                rows.add_loads(after - before, loads)
            costates = dynamics.costates(loads, solution.link_multipliers)
        if not np.isfinite(decrement):
            raise ConvergenceError("the step is not finite")
        slackness, violation, unmet = 0.0, 0.0, tuple[int, ...]()
        if rows is not None:
            rows.pin(control, after)
            slackness, violation, unmet = self._complementarity(rows, rows.values(values), after)
        # An error of the states passes a constraint that binds, so then it counts more.
        binds = rows is not None and after[rows.soft].any()
        measures = Measures(
            state_error(objective, point, free) * (10 if binds else 1),
            violation,
            abs(float(decrement)) + slackness,
            point.value.scale,
            noise,
            relative_residual(residuals, self.units.control, dynamics.hold),
            point.value.value,
            targeted=bool(objective.negligible(0, 0)),
        )
        return SqpStep(
            control, moved, costates, measures, rows, before, after, unmet, gradient, solution.z
        )

    def correction(
        self, origin: Plan, step: SqpStep, aim: Plan, trial: Plan
    ) -> tuple[Array, Array]:
        """The second-order correction of a step from solved states: of the control, and of x.

        By the linear model the trial's control has the states of `aim`, but its own are others. The
        program is solved once more, with that difference and the like of the constraints put in.
        """
        dynamics, linear, rows = self._dynamics, self.model.linear, step.rows
        missed = linear.project(trial.states[1:] - aim.states[1:])
        hessian, offsets = self._damped.hessian, dynamics.offsets(None)
        slopes, loads = dynamics.curved(hessian, None, missed, across=True)
        gradient = step.gradient + dynamics.gradient(slopes, loads)
        if rows is None:
            solution = self._unconstrained(gradient, offsets)
        else:
            change = aim.control - origin.control, linear.project(aim.states - origin.states)[1:]
            values = rows.values(self._values(trial)) - rows.changes(*change)
            gradient -= rows.rows.transposed(step.before)
            solution = self._constrained(rows, gradient, offsets, values, step.after)
        control = origin.control + dynamics.control(solution.z)
        if rows is not None:
            rows.pin(control, solution.multipliers)
        return control - step.control, dynamics.states(solution.z) - step.states

    def _values(self, plan: Plan) -> list[Array]:
        return [own.values(plan.control, plan.states) for own in self._objective.constraints]

    def _prepare(self, plan: Plan, values: list[Array], gradient: Array) -> None:
        """Takes the scale of J from the first point, and makes the Hessian strictly convex."""
        objective, dynamics, scale = self._objective, self._dynamics, self._scale
        hessian, start = self._damped.blocks, dynamics.start
        linear = float((np.abs(self._without_multipliers(plan, gradient)) @ scale).mean())
        if objective.sparsity is not None:
            linear += dynamics.length * float(objective.sparsity @ self.units.control)
        self._energy = linear + float((np.abs(hessian) @ scale @ scale).mean()) or 1.0
        metric = np.diag(np.append(np.zeros(start), 1 / scale[start:] ** 2) / (len(scale) - start))
        self._hessian = hessian + FLOOR * (linear + FLOOR * self._energy) * metric
        if self.model.detail > Detail.GAUSS_NEWTON or objective.costs or objective.relations:
            active = None
            if (rows := self._linearized(plan, values)) is not None:
                held = rows.rows.held(rows.spread(plan.multipliers))
                weights = self._energy / dynamics.length * held / rows.rows.units**2
                active = rows.rows.curvature(weights) if held.any() else None

            def gauss_newton() -> Array:
                """Where that has no curvature, a step goes about one unit."""
                own = objective.fixed_hessian(self.model.linear.modes)
                fixed = dynamics.hessian(own + self.units.metric(dynamics.steps, self.damping))
                share = linear / (linear + float((np.abs(fixed) @ scale @ scale).mean()) or 1.0)
                return fixed + max(share * linear, FLOOR**2 * self._energy) * metric

            self._hessian, self._delta, self._sigma = convexified(
                self._hessian, dynamics.links, gauss_newton, active
            )

    def _without_multipliers(self, plan: Plan, gradient: Array) -> Array:
        """(count, width) J's own gradient. The Lagrangian's is 0 at an optimum, whatever J is."""
        dynamics, gradient = self._dynamics, gradient.copy()
        for constraint, own in zip(self._objective.constraints, plan.multipliers, strict=False):
            if len(own.steps):
                at = plan.control, plan.states, own.steps, own.pieces
                normals = dynamics.rows(constraint.normals(*at, self.model.linear.modes))
                blocks = own.steps // dynamics.length
                np.subtract.at(gradient, blocks, own.values[:, None] * normals)
        return gradient

    def is_faithful(self, step: SqpStep) -> bool:
        """Whether the step is that of the model as it is, whatever was added to make it convex."""
        if self.damping or self._delta > 1e-6:
            return False
        if not self._sigma or step.rows is None:
            return True
        return not (step.rows.rows.held(step.before) & ~step.rows.rows.held(step.after)).any()

    def _linearized(self, plan: Plan, values: list[Array]) -> LinearizedRows | None:
        """The rows are kept for as long as the working set is."""
        if len(self._working) > (0 if self._rows is None else len(self._rows.steps)):
            energy, linear = self._energy * self._dynamics.count, self.model.linear
            self._rows = LinearizedRows(self._working, plan, values, linear, self._scale, energy)
            self._active_set, self._least_distance = ActiveSet(), None
        return self._rows

    def weighted(self, z: Array) -> Array:
        """(count, width) the program's Hessian times z."""
        return (self._hessian @ z[..., None])[..., 0]

    @cached_property
    def _riccati(self) -> Riccati:
        return Riccati.of_convex(self._hessian, self._dynamics.links)

    def _unconstrained(self, gradient: Array, offsets: Array) -> QpSolution:
        return QpSolution(*self._riccati.solve(gradient, offsets), np.zeros(0))

    def _constrained(
        self, rows: LinearizedRows, gradient: Array, offsets: Array, values: Array, guess: Array
    ) -> QpSolution:
        quadratic = self._hessian, self._dynamics.links, gradient, offsets
        tolerances = self._tolerances(rows)
        # Mending what is within the tolerance may take any effort, if the controls barely reach it.
        values = values - rows.soft * np.clip(
            values, -tolerances / 2 * rows.rows.two_sided, tolerances / 2
        )
        accuracy = tolerances / 10, self._energy, self._negligible / 100
        program = QuadraticProgram(*quadratic, rows.rows, values, *accuracy)
        size = self._dynamics.steps // self._dynamics.hold * self._dynamics.controls
        if (
            size <= least_distance.LARGEST
            and not rows.rows.spent(guess).any()
            and not rows.costly.any()
        ):
            if self._least_distance is None:
                self._least_distance = least_distance.LeastDistance(self._riccati, rows.rows)
            if found := self._least_distance.solve(program, guess):
                return found
        if found := self._active_set.solve(program, guess):
            return found
        self.dear = True
        return interior_point(program, guess, self._active_set.decrease if guess.any() else np.inf)

    def _tolerances(self, rows: LinearizedRows) -> Array:
        return np.where(rows.soft, self._accuracy.violation, SNAP) * rows.sizes

    def _passes_more(self, plan: Plan, values: list[Array], change: Array, moved: Array) -> bool:
        """Whether the step passes pieces that were not in the working set. They are now."""
        constraints, working, rows = self._objective.constraints, self._working, self._rows
        pairs = zip(constraints, working.keys, strict=True)
        watched = [constraint.joint or not len(keys) for constraint, keys in pairs]
        if not any(watched):
            return False
        control, states = plan.control + change, plan.states
        if self._objective.sides or self._objective.relations:
            states = states.copy()
            states[1:] += self.model.linear.lift(moved)
        triples = zip(constraints, values, watched, strict=True)
        reached = [each.values(control, states) if watch else own for each, own, watch in triples]
        allowed: list[Array | float] = [0.0] * len(values)
        for number, part in rows.parts if rows is not None else ():
            if constraints[number].joint and rows is not None:
                steps, pieces = rows.steps[part], rows.pieces[part]
                own = reached[number][steps, pieces]
                slack = PASSING * np.abs(own - values[number][steps, pieces]).max()
                allowed[number] = given = np.zeros(len(control))
                np.maximum.at(given, steps, own)
                given += max(slack, self._tolerances(rows)[part.start] / 10)
        return working.watch(reached, allowed)

    def _complementarity(
        self, linearized: LinearizedRows, values: Array, multipliers: Array
    ) -> tuple[float, float, tuple[int, ...]]:
        """At the point, under the program's multipliers: what J gains from the rows' slack and
        violation, the largest relative violation that can be mended, and the unmet constraints."""
        rows, firsts = linearized.rows, linearized.rows.firsts
        spent, prices = np.abs(rows.sums(multipliers)), rows.prices[firsts]
        weights = np.where(linearized.costly, prices, np.minimum(2 * spent, prices))
        violations, tolerances = rows.violations(values), self._tolerances(linearized)[firsts]
        gains = weights * (violations - tolerances) - rows.sums(multipliers * values)
        relative = linearized.soft[firsts] * violations / linearized.sizes[firsts]
        yielding = rows.spent(multipliers)[firsts] & (relative > self._accuracy.violation)
        unmet = tuple(n for n, part in linearized.parts if yielding[rows.groups[part]].any())
        return float(np.maximum(gains, 0).sum()), float((relative * ~yielding).max()), unmet
