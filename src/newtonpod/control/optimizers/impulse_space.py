"""A small linear model of how the full-order state answers to the controls.

It lives on the span of some impulse responses. Scaled to unit size at each step, these find every
growing mode that the controls reach, as the power method would.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from newtonpod.arrays import Array, Matrix
from newtonpod.control.optimizers.failures import PastAFold
from newtonpod.control.optimizers.points import Linearization
from newtonpod.control.qp.condensing import Dynamics
from newtonpod.errors import ConvergenceError
from newtonpod.linalg.factorization import Singular
from newtonpod.model.interface import Model
from newtonpod.stepping.newton import Solver
from newtonpod.stepping.step import Step

ROUGH, FINE = 1e-4, 1e-7  # a response that is further than this from the span joins it
DRIFT = 0.2  # how far an old factorisation may lead a rough response astray over the whole horizon
RESTARTS = 6  # of the impulses along a trajectory
SMALL = 100  # unknowns, up to which the exact model costs little more than the rough one
KEPT_UNKNOWNS = 500_000  # up to this many steps × unknowns, factorisations serve both passes


@dataclass(frozen=True)
class LinearStep:
    """One linearised step: the responses (controls, size) to its control, and the map of states."""

    responses: Array
    solver: Solver
    explicit: Matrix

    @classmethod
    def of(cls, step: Step, solver: Solver | None = None) -> "LinearStep":
        solver = solver or solver_of(step)
        return cls(solver(step.inputs), solver, step.explicit.matrices())

    def carry(self, rows: Array) -> Array:
        return self.solver((self.explicit @ rows.T).T)


def at_rest(model: Model, state: Array | None, steps: int, hold: int) -> Linearization:
    """The linearisation at ū and one state (size,), which is by default ȳ."""
    if state is None:
        stage = LinearStep.of(model.linearized.step, model.linearized.solver)
    else:
        stage = LinearStep.of(Step(model, state, state, model.problem.steady_control, None))
    linear = _projected(model, lambda: [stage] * steps, steps, hold, ROUGH)
    return replace(linear, at_y_bar=state is None)


def along(
    model: Model, control: Array, states: Array, first: int, hold: int, exact: bool
) -> Linearization:
    """The linearisation at each step's own states and control; `first` numbers the first step."""

    def stages() -> Iterable[LinearStep]:
        steps = (Step(model, states[k], states[k + 1], u, first + k) for k, u in enumerate(control))
        return map(LinearStep.of, steps) if exact else _shared(steps, DRIFT / len(control))

    passes = list(stages()).copy if states.size <= KEPT_UNKNOWNS else stages
    period = max(len(control) // RESTARTS, 1)
    return _projected(model, passes, period, hold, FINE if exact else ROUGH)


def solver_of(step: Step) -> Solver:
    try:
        return step.solver()
    except Singular:
        raise PastAFold from None


def _shared(steps: Iterable[Step], drift: float) -> Iterator[LinearStep]:
    """Steps share a factorisation for as long as it carries a probe well enough."""
    stage = None
    for step in steps:
        if stage is None:
            stage = LinearStep.of(step)
            probe = np.zeros(len(step.after))
        else:
            known = step.explicit.apply(probe)
            probe = stage.carry(probe)
            missed = stage.solver(step.implicit.apply(probe) - known)
            if not _largest(missed) <= drift * _largest(probe):
                stage = LinearStep.of(step)
            elif step.equation.acting:
                stage = LinearStep(stage.solver(step.inputs), stage.solver, stage.explicit)
        fresh = stage.responses.sum(axis=0)
        probe = probe / (_largest(probe) or 1) + 0.1 * fresh / (_largest(fresh) or 1)
        yield stage


def _projected(
    model: Model,
    stages: Callable[[], Iterable[LinearStep]],
    period: int,
    hold: int,
    accuracy: float,
) -> Linearization:
    """One pass follows impulses, which start anew every `period` steps. A second projects."""
    span = _Span(model, accuracy)
    responses = np.zeros(0)
    last = None
    for k, stage in enumerate(stages()):
        fresh = stage.responses
        responses = stage.carry(responses) if k else fresh
        if k and k % period == 0:
            responses = np.vstack([responses[: len(fresh)], fresh])
        if last is not None and stage is not last:
            span.include(fresh)
        responses = span.include(responses)
        last = stage
    modes, duals = span.bases()
    transitions, inputs = [], []
    last = None
    for stage in stages():
        if last is None or stage.solver is not last.solver:
            transition = duals @ stage.carry(modes).T
        if stage is not last:
            response = duals @ stage.responses.T
        transitions.append(transition)
        inputs.append(response)
        last = stage
    return Linearization(
        Dynamics(np.array(transitions), np.array(inputs), hold), None, modes, duals
    )


class _Span:
    """Modes that are orthonormal in L². Each lives in one field, so that units do not matter."""

    def __init__(self, model: Model, accuracy: float) -> None:
        self._accuracy = accuracy
        self._mass, self._size = model.fom.space.mass, model.size
        self._parts = [model.fom.part(name) for name in model.problem.fields]
        self._modes = [np.zeros((0, self._mass.shape[0])) for _ in self._parts]
        self._duals = list(self._modes)

    def include(self, rows: Array) -> Array:
        """Extends the span to hold the rows (n, size), and returns them scaled to about 1."""
        sizes = np.abs(rows).max(axis=1, keepdims=True)
        if not np.isfinite(sizes).all():
            raise ConvergenceError("the equation's derivative is not finite at these states")
        rows = rows / np.where(sizes > 0, sizes, 1)
        for field, part in enumerate(self._parts):
            for row in rows[:, part]:
                self._include(field, row)
        return rows

    def bases(self) -> tuple[Array, Array]:
        """The modes (n, size), and the mass matrix times them."""
        count = max(sum(map(len, self._modes)), 1)
        both = np.zeros((2, count, self._size))
        first = 0
        for part, modes, duals in zip(self._parts, self._modes, self._duals, strict=True):
            both[:, first : first + len(modes), part] = modes, duals
            first += len(modes)
        return both[0], both[1]

    def _include(self, field: int, row: Array) -> None:
        modes, duals = self._modes[field], self._duals[field]
        inside = duals @ row
        rest = row - inside @ modes
        if not rest @ (self._mass @ rest) > max(self._accuracy**2 * (inside @ inside), 1e-200):
            return
        rest -= (duals @ rest) @ modes
        dual = self._mass @ rest
        norm = np.sqrt(rest @ dual)
        self._modes[field] = np.vstack([modes, rest / norm])
        self._duals[field] = np.vstack([duals, dual / norm])


def _largest(values: Array) -> float:
    return float(np.abs(values).max())
