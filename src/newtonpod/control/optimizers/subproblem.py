"""The quadratic program of an SQP step: from a point's residuals to the step and its measures."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.objectives.constraints import Multipliers
from newtonpod.control.objectives.objective import STATE_NOISE, Objective
from newtonpod.control.optimizers.convexity import ConvexHessian, Scaling
from newtonpod.control.optimizers.optimality import (
    BINDING,
    Measures,
    Tolerances,
    relative_residual,
    state_error,
)
from newtonpod.control.optimizers.points import Detail, Plan, Point, QuadraticModel, Residuals
from newtonpod.control.optimizers.priced_rows import Complementarity, PricedRows
from newtonpod.control.optimizers.units import Units
from newtonpod.control.optimizers.working_set import WorkingSet
from newtonpod.control.qp.least_distance import LARGEST
from newtonpod.control.qp.methods import Methods
from newtonpod.control.qp.program import QpSolution, QuadraticProgram
from newtonpod.control.qp.riccati import Riccati, is_convex
from newtonpod.errors import ConvergenceError

PASSING = 0.1  # by this share of its move, a step may pass a node that is not in the working set
OVERPRICED = 10  # times the program's multipliers; a point's that are so large mislead its model
FAITHFUL = 1e-6  # the most of Gauss–Newton's Hessian in a model that counts as exact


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
    rows: PricedRows | None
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
        return bool(np.abs(self.before) @ weights > OVERPRICED * np.abs(self.after) @ weights)

    @property
    def binds(self) -> bool:
        return self.rows is not None and self.rows.bind(self.after)

    def multipliers(self, share: float) -> tuple[Multipliers, ...]:
        flat = self.after if share == 1 else self.before + share * (self.after - self.before)
        return () if self.rows is None else self.rows.gathered(flat)

    def pin(self, control: Array) -> None:
        """Sets a control exactly on the bounds and the zeros that the program holds."""
        if self.rows is not None:
            self.rows.pin(control, self.rows.rows.held(self.after))


class Subproblem:
    """Steps by one quadratic model. The first point gives the scale of J for those after it.

    Args:
        damping: Levenberg's further curvature, as a multiple of the metric of `units`.
        noise: the most that a decrease by round-off may be.
    """

    def __init__(
        self,
        objective: Objective,
        model: QuadraticModel,
        working: WorkingSet,
        accuracy: Tolerances,
        first: Plan,
        damping: float = 0.0,
        noise: float = inf,
    ) -> None:
        self._objective, self._working, self._accuracy = objective, working, accuracy
        self.model, self.damping, self.noise = model, damping, noise
        self.units = Units.at(objective, model.linear, first)
        self._dynamics = model.linear.dynamics
        self._damped = model
        if damping:
            metric = self.units.metric(objective.horizon.steps, damping)
            self._damped = replace(model, hessian=model.hessian + metric)
        self._convex: ConvexHessian | None = None
        self._rows: PricedRows | None = None
        self._methods: Methods | None = None
        self._negligible = 0.0

    @property
    def dear(self) -> bool:
        """Whether a step has needed the interior-point method, which costs more than a model."""
        return self._methods is not None and self._methods.dear

    def step(self, point: Point, residuals: Residuals, careful: bool = False) -> SqpStep:
        """A `careful` step, which a line search needs, has seen all the pieces that it passes."""
        objective, dynamics, plan = self._objective, self._dynamics, point.plan
        hessian, slopes, loads = self._damped.hessian, residuals.control, residuals.states
        free = None  # the change of the states that mends the scheme under the same control
        if residuals.defects is not None:
            free = dynamics.free_response(residuals.defects)
            free_slopes, free_loads = dynamics.curved(hessian, None, free)
            slopes, loads = slopes + free_slopes, loads + free_loads
        gradient = dynamics.gradient(slopes, loads)
        values = objective.values(plan.control, plan.states)
        if not np.isfinite(gradient).all() or any(own.max() == inf for own in values):
            raise ConvergenceError("J, a constraint or a derivative is not finite at these states")
        if self._convex is None:
            self._prepare(plan, values, gradient)
        else:
            self._working.watch(values)
        self._negligible = self._accuracy.precision * point.value.scale + self.noise

        before, solution, moved = self._solved(plan, values, gradient, free, careful)
        change = dynamics.control(solution.z)
        rows, after = self._rows, solution.multipliers
        decrement = float(np.vdot(solution.z, self.weighted(solution.z))) / 2
        costates = None
        if free is not None:
            decrement += np.vdot(free_slopes, change) + np.vdot(free_loads, moved - free / 2)
            loads = residuals.states + dynamics.curved(hessian, change, moved)[1]
            if rows is not None:
                rows.add_loads(after - before, loads)
            costates = dynamics.costates(loads, solution.link_multipliers)
        if not np.isfinite(decrement):
            raise ConvergenceError("the step is not finite")

        error = state_error(objective, point, free)
        stand = Complementarity()
        if rows is not None:
            stand = rows.complementarity(rows.values(values), after)
            error *= BINDING if rows.bind(after) else 1
        measures = Measures(
            state_error=error,
            violation=stand.violation,
            decrement=abs(float(decrement)) + stand.slackness,
            scale=point.value.scale,
            noise=self.noise,
            residual=relative_residual(residuals, self.units.control, dynamics.hold),
            objective=point.value.value,
        )
        control = plan.control + change
        unmet = stand.unmet
        z = solution.z
        step = SqpStep(control, moved, costates, measures, rows, before, after, unmet, gradient, z)
        step.pin(control)
        return step

    def correction(
        self, origin: Plan, step: SqpStep, aim: Plan, trial: Plan
    ) -> tuple[Array, Array]:
        """The second-order correction of a step from solved states: of the control, and of x.

        By the linear model the trial's control has the states of `aim`, but its own are others. The
        program is solved once more, with that difference and the like of the constraints put in.
        """
        dynamics, linear, rows = self._dynamics, self.model.linear, step.rows
        missed = linear.project(trial.states[1:] - aim.states[1:])
        slopes, loads = dynamics.curved(self._damped.hessian, None, missed, across=True)
        gradient = step.gradient + dynamics.gradient(slopes, loads)
        offsets = dynamics.offsets(None)
        if rows is None:
            solution = self._unconstrained(gradient, offsets)
        else:
            moved = linear.project(aim.states - origin.states)[1:]
            values = rows.values(self._objective.values(trial.control, trial.states))
            values -= rows.changes(aim.control - origin.control, moved)
            gradient -= rows.rows.transposed(step.before)
            solution = self._constrained(rows, gradient, offsets, values, step.after)
        control = origin.control + dynamics.control(solution.z)
        replace(step, after=solution.multipliers).pin(control)
        return control - step.control, dynamics.states(solution.z) - step.states

    def is_faithful(self, step: SqpStep) -> bool:
        """Whether the step is that of the model as it is, whatever was added to make it convex."""
        if self.damping or self._hessian.delta > FAITHFUL:
            return False
        if not self._hessian.sigma or step.rows is None:
            return True
        released = step.rows.rows.held(step.before) & ~step.rows.rows.held(step.after)
        return not released.any()

    def weighted(self, z: Array) -> Array:
        """(count, width) the program's Hessian times z."""
        return (self._hessian.blocks @ z[..., None])[..., 0]

    @property
    def _hessian(self) -> ConvexHessian:
        assert self._convex is not None
        return self._convex

    @cached_property
    def _riccati(self) -> Riccati:
        return Riccati.of_convex(self._hessian.blocks, self._dynamics.links)

    def _prepare(self, plan: Plan, values: list[Array], gradient: Array) -> None:
        """At the first point: the working set, the scale of J, and a strictly convex Hessian."""
        objective, dynamics, blocks = self._objective, self._dynamics, self._damped.blocks
        self._working.start(values, plan.multipliers)
        self._working.watch(values)
        sparsity = objective.sparsity
        kinks = 0.0 if sparsity is None else float(sparsity @ self.units.control)
        gradient = self._without_multipliers(plan, gradient)
        scaling = Scaling.of(dynamics, self.units.of_block(dynamics), blocks, gradient, kinks)
        own = STATE_NOISE**2 * scaling.energy * dynamics.count
        self.noise = objective.noise or min(self.noise, own)
        self._convex = ConvexHessian.floored(blocks, scaling)
        curved = self.model.detail > Detail.GAUSS_NEWTON or objective.costs or objective.relations
        if curved and not is_convex(self._convex.blocks, dynamics.links):
            rows = self._linearized(plan, values)
            held = np.zeros(0) if rows is None else rows.rows.held(rows.spread(plan.multipliers))
            fixed = objective.fixed_hessian(self.model.linear.modes)
            fixed += self.units.metric(dynamics.steps, self.damping)
            self._convex = self._convex.mended(dynamics, dynamics.hessian(fixed), rows, held)

    def _without_multipliers(self, plan: Plan, gradient: Array) -> Array:
        """(count, width) J's own gradient. The Lagrangian's is 0 at an optimum, whatever J is."""
        dynamics = self._dynamics
        gradient = gradient.copy()
        for constraint, own in zip(self._objective.constraints, plan.multipliers, strict=False):
            if len(own.steps):
                at = plan.control, plan.states, own.steps, own.pieces
                normals = dynamics.rows(constraint.normals(*at, self.model.linear.modes))
                blocks = own.steps // dynamics.length
                np.subtract.at(gradient, blocks, own.values[:, None] * normals)
        return gradient

    def _solved(
        self, plan: Plan, values: list[Array], gradient: Array, free: Array | None, careful: bool
    ) -> tuple[Array, QpSolution, Array]:
        """The point's multipliers, the solution, and its change of the states (steps, n).

        The working set grows until the solution passes no other piece. Where programs are dear and
        need not be `careful`, those pieces wait for the next step.
        """
        dynamics = self._dynamics
        offsets = dynamics.offsets(free)
        found = None  # the multipliers on a smaller set
        while True:
            rows = self._linearized(plan, values)
            if rows is None:
                before = np.zeros(0)
                solution = self._unconstrained(gradient, offsets)
            else:
                before = rows.spread(plan.multipliers)
                plain = gradient - rows.rows.transposed(before)
                shifted = rows.values(values) + (0 if free is None else rows.changes(None, free))
                guess = before if found is None else rows.spread(found)
                solution = self._constrained(rows, plain, offsets, shifted, guess)
            moved = dynamics.states(solution.z)
            if free is not None:
                moved += free
            passes = self._passes_more(plan, values, dynamics.control(solution.z), moved)
            if not passes or (self.dear and not careful):
                return before, solution, moved
            found = None if rows is None else rows.gathered(solution.multipliers)

    def _linearized(self, plan: Plan, values: list[Array]) -> PricedRows | None:
        """The rows are kept for as long as the working set is."""
        if len(self._working) > len(self._rows or ()):
            scaling, linear = self._hessian.scaling, self.model.linear
            sizes = scaling.scale, scaling.energy * self._dynamics.count, self._accuracy.violation
            self._rows = PricedRows(self._working, plan, values, linear, *sizes)
            self._methods = None
        return self._rows

    def _unconstrained(self, gradient: Array, offsets: Array) -> QpSolution:
        return QpSolution(*self._riccati.solve(gradient, offsets), np.zeros(0))

    def _constrained(
        self, rows: PricedRows, gradient: Array, offsets: Array, values: Array, guess: Array
    ) -> QpSolution:
        dynamics = self._dynamics
        if self._methods is None:
            size = dynamics.steps // dynamics.hold * dynamics.controls
            small = size <= LARGEST and not rows.costly.any()
            self._methods = Methods(rows.rows, self._riccati if small else None)
        program = QuadraticProgram(
            hessian=self._hessian.blocks,
            links=dynamics.links,
            gradient=gradient,
            offsets=offsets,
            rows=rows.rows,
            values=rows.to_mend(values),
            tolerances=rows.tolerances / 10,
            energy=self._hessian.scaling.energy,
            negligible=self._negligible / 100,
        )
        return self._methods.solve(program, guess)

    def _passes_more(self, plan: Plan, values: list[Array], change: Array, moved: Array) -> bool:
        """Whether the step passes pieces that were not in the working set. They are now."""
        objective, working, rows = self._objective, self._working, self._rows
        if not any(map(working.is_open, range(len(values)))):
            return False
        control = plan.control + change
        states = plan.states
        if objective.sides or objective.relations:
            states = states.copy()
            states[1:] += self.model.linear.lift(moved)
        reached = working.renewed(values, control, states)
        allowed = {}
        for part in () if rows is None else rows.parts:
            if part.constraint.joint and rows is not None:
                own = reached[part.number][part.steps, part.pieces]
                move = np.abs(own - values[part.number][part.steps, part.pieces]).max()
                worst = np.zeros(len(control))
                np.maximum.at(worst, part.steps, own)
                tolerance = rows.tolerances[part.rows.start] / 10
                allowed[part.number] = worst + max(PASSING * move, tolerance)
        return working.watch(reached, allowed)
