"""The quadratic program of one Gauss–Newton step.

Where Riccati's answer breaks no constraint, it is the step. Otherwise a library solves the program
with the control's constraints, and with those nodes of the state bounds that have been passed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.control.objectives.objective import Objective
from newtonpod.control.steps.active_set import ActiveSet
from newtonpod.control.steps.guide import Guide, Point, Pull
from newtonpod.control.steps.inequalities import Answer, Caps, Free
from newtonpod.control.steps.interior_point import InteriorPoint
from newtonpod.errors import ConvergenceError

DENSE_UNKNOWNS = 1_000  # control values up to which the dense solver is the faster one
STIFFNESS = 1e6  # of state bounds that must give way, against J's own resistance
SLACK = 1e-3  # by this share of its largest excess, a step may still pass a state bound
ROUNDS = 100


@dataclass(frozen=True)
class Step:
    """The solution of a step's program.

    Attributes:
        w, costates: the move, as `Shooting` defines it.
        energy, slope: the quadratic and the linear term of the program at w.
        prices: (sides, steps) the sums of the state bounds' multipliers.
        stiffness: (sides,) the weights of the squared excess, if the state bounds gave way.
    """

    w: Array
    costates: Array | None
    energy: float
    slope: float
    pull: Pull | None = None
    prices: Array | None = None
    stiffness: Array | None = None


class Program:
    """The programs of all steps under one guide. Each starts from the last one's active set."""

    def __init__(self, objective: Objective, guide: Guide, pull: Pull | None = None) -> None:
        self._objective, self._guide, self._riccati = objective, guide, guide.riccati
        self._constrained = any(objective.feasible.kinds) or bool(objective.sides)
        self._active = False
        if self._constrained:
            self._caps = Caps(objective.sides, guide.linear.modes, guide.riccati.gains.shape)
            for side, (steps, nodes, _) in enumerate(pull.nodes if pull else ()):
                self._caps.include(side, steps, nodes)

    @property
    def dear(self) -> bool:
        """Whether a step costs more than a new guide."""
        return self._active and isinstance(self._solver, InteriorPoint)

    def step(self, point: Point, gradient: Array, defect: Array | None) -> Step:
        """For the gradient and the c of `Shooting.residuals`."""
        riccati = self._riccati
        slopes = riccati.backward(gradient, defect)
        w = riccati.forward(slopes, defect)
        if self._constrained:
            free = Free(gradient, defect, slopes, w)
            if self._active or not self._admissible(point, w):
                return self._constrained_step(point, free)
        costates = None if defect is None else riccati.costates(slopes, w, defect)
        return Step(w, costates, riccati.curvature.energy(w), float(np.vdot(gradient, w)))

    def _admissible(self, point: Point, w: Array) -> bool:
        if not np.isfinite(w).all():
            raise ConvergenceError("the step is not finite")
        feasible, hold = self._objective.feasible, self._objective.hold
        rows = feasible.rows((point.control + w[:, : self._riccati.controls])[::hold])
        inside = ((feasible.limits[0] <= rows) & (rows <= feasible.limits[1])).all()
        passed = self._watch(point, w, None)
        return bool(inside) and not passed and not len(self._caps.steps)

    def _constrained_step(self, point: Point, free: Free) -> Step:
        objective, m = self._objective, self._riccati.controls
        feasible, control = objective.feasible, point.control[:: objective.hold]
        room, stiffness = feasible.limits - feasible.rows(control), None
        for _ in range(ROUNDS):
            headroom = -self._caps.excess(point.states[1:])
            answer = self._solver.solve(free, room, headroom, stiffness)
            if answer is None and objective.sides and stiffness is None:
                stiffness = self._stiffness
            elif answer is None:
                raise ConvergenceError("the quadratic program of a step could not be solved")
            elif not self._watch(point, answer.w, answer):
                break
        else:
            raise ConvergenceError("the nodes at which the state bounds bind were not found")
        w, forces = answer.w, answer.control_forces
        aim = feasible.on_walls(control + w[:: objective.hold, :m], forces)
        w[:, :m] = objective.per_step(aim - control)
        self._active = bool(forces.any() or answer.cap_forces.any())
        return Step(
            w,
            answer.costates,
            self._riccati.curvature.energy(w),
            float(np.vdot(free.gradient, w)),
            Pull(feasible.pull(forces), self._caps.binding(answer.cap_forces)),
            self._caps.prices(answer.cap_forces),
            stiffness,
        )

    def _watch(self, point: Point, w: Array, answer: Answer | None) -> bool:
        """Takes in each step's worst node where w passes a bound, and says if any is new."""
        if not self._objective.sides:
            return False
        change, modes = w[:, self._riccati.controls :], self._guide.linear.modes
        states = point.states[1:] + (change if modes is None else change @ modes)
        every, found = np.arange(len(states)), False
        for number, side in enumerate(self._objective.sides):
            excess = side.excess(states)
            nodes = excess.argmax(axis=1)
            worst = excess[every, nodes]
            moved = np.abs(worst - side.excess_at(point.states[1:], every, nodes)).max()
            given = 0 if answer is None or answer.slacks is None else answer.slacks[number]
            steps = np.flatnonzero(worst - given > max(side.tolerance(worst), SLACK * moved))
            found |= self._caps.include(number, steps, nodes[steps])
        return found

    @cached_property
    def _solver(self) -> ActiveSet | InteriorPoint:
        feasible = self._objective.feasible
        kind = ActiveSet if feasible.low.size <= DENSE_UNKNOWNS else InteriorPoint
        return kind(self._guide, feasible, self._caps)

    @cached_property
    def _stiffness(self) -> Array:
        """(sides,) far more than it costs J to move the node that yields most."""
        steps, m, _ = self._riccati.gains.shape
        compliances = []
        for side in self._objective.sides:
            nodes: Indices = np.linspace(0, len(side.unknowns) - 1, 32).astype(int)
            normals = np.pad(side.normals(nodes, self._guide.linear.modes), ((0, 0), (m, 0)))
            rows = self._riccati.whitened(np.full(len(nodes), steps - 1), normals)
            compliances.append(np.vecdot(rows, rows).max() or 1.0)
        return STIFFNESS / np.array(compliances)
