"""A user's costs and constraints: expressions in t, the outputs and the named controls."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from newtonpod.arrays import Array, Indices
from newtonpod.control.objectives.constraints import Constraint, Multipliers
from newtonpod.control.qp.condensing import Hessian, Normals
from newtonpod.errors import ConvergenceError, InputError
from newtonpod.model.interface import Model
from newtonpod.problem.calculus import derivative
from newtonpod.problem.expressions import Expression
from newtonpod.problem.parsing import SPELLINGS
from newtonpod.problem.program import Program
from newtonpod.problem.trees import ZERO


class Formula:
    """An expression on a model's unknowns, for times (n,), controls (n, m) and states (n, size).

    Its derivatives are taken in all m controls, and then in the outputs that it reads.

    Attributes:
        matrix: (outputs, size) the derivative of those outputs.
    """

    def __init__(self, expression: Expression, model: Model) -> None:
        self.expression, outputs = expression, model.outputs
        read = [i for i, name in enumerate(outputs.names) if name in expression.variables]
        self.matrix = sparse.csr_array(outputs.matrix)[read].toarray()
        self._constant = outputs.constant[read]
        self._names = [*model.problem.control_symbols, *(outputs.names[i] for i in read)]
        slopes = [derivative(expression.tree, name) for name in self._names]
        curvatures = [derivative(slope, name) for slope in slopes for name in self._names]
        self.is_linear = all(curvature is ZERO for curvature in curvatures)
        self._programs = Program([expression.tree]), Program(slopes), Program(curvatures)

    def values(self, times: Array, control: Array, states: Array) -> Array:
        """(n,)."""
        return self._evaluated(0, times, control, states)[:, 0]

    def slopes(self, times: Array, control: Array, states: Array) -> Array:
        """(n, controls + outputs)."""
        slopes = self._evaluated(1, times, control, states)
        if not np.isfinite(slopes).all():
            k, i = np.argwhere(~np.isfinite(slopes))[0]
            raise ConvergenceError(
                f"{self.expression} has no finite derivative at t = {times[k]:.6g}, where "
                f"{self._names[i]} = {self.arguments(control, states)[k, i]:.6g}; keep away from "
                "there with bounds or another start"
            )
        return slopes

    def curvatures(self, times: Array, control: Array, states: Array) -> Array:
        """(n, controls + outputs, controls + outputs); 0 where they are not finite."""
        flat = np.nan_to_num(self._evaluated(2, times, control, states), posinf=0, neginf=0)
        return flat.reshape(len(times), len(self._names), -1)

    def arguments(self, control: Array, states: Array) -> Array:
        """(n, controls + outputs)."""
        return np.hstack([control, states.dot(self.matrix.T) + self._constant])

    def _evaluated(self, order: int, times: Array, control: Array, states: Array) -> Array:
        named = dict(zip(self._names, self.arguments(control, states).T, strict=True))
        results = self._programs[order](named | {"t": times})
        columns = np.empty((len(times), len(results)))
        for column, result in zip(columns.T, results, strict=True):
            column[:] = result
        return columns


@dataclass(frozen=True, eq=False)
class FormulaSum:
    """Σ_i weights_i formula(times_i, u_k, y_{k+1}) for k = steps_i; with y_k if `before`."""

    formula: Formula
    steps: Indices
    times: Array
    weights: Array
    before: bool = False

    def summands(self, control: Array, states: Array) -> Array:
        return self.weights * self.formula.values(*self._at(control, states))

    def add_gradient(self, control: Array, states: Array, slopes: Array, loads: Array) -> None:
        own = self.formula.slopes(*self._at(control, states))
        m = control.shape[1]
        own *= self.weights[:, None]
        slopes[self.steps] += own[:, :m]
        if len(self.formula.matrix):
            loads[self._levels] += own[:, m:].dot(self.formula.matrix)

    def hessian(self, control: Array, states: Array, modes: Array | None) -> Hessian | None:
        if self.formula.is_linear:
            return None
        steps, m = control.shape
        curvatures = self.formula.curvatures(*self._at(control, states))
        whole = np.zeros((steps + 1, *curvatures.shape[1:]))
        whole[self.steps] = self.weights[:, None, None] * curvatures
        matrix = self.formula.matrix if modes is None else self.formula.matrix @ modes.T
        later = whole[1:] if self.before else whole[:-1]  # by the step that ends in the state
        mixed = {"before" if self.before else "after": whole[:-1, :m, m:] @ matrix}
        return Hessian(matrix.T @ later[:, m:, m:] @ matrix, whole[:-1, :m, :m], **mixed)

    @property
    def _levels(self) -> Indices:
        return self.steps if self.before else self.steps + 1

    def _at(self, control: Array, states: Array) -> tuple[Array, Array, Array]:
        return self.times, control[self.steps], states[self._levels]


@dataclass(frozen=True, eq=False)
class Relation(Constraint):
    """formula ≤ 0, or = 0, in each step or in the `final` one. It has one piece.

    Attributes:
        text: the relation as the user wrote it.
        times: (steps,) the values of t, once it has been placed `over` a window.
    """

    text: str
    formula: Formula
    final: bool
    times: Array
    two_sided: bool = False

    def __str__(self) -> str:
        return f"{self.text} at the end" if self.final else self.text

    @property
    def key(self) -> str:
        """The argument of `Tracking` that it came from."""
        return "final_constraints" if self.final else "constraints"

    @property
    def rank(self) -> int:  # type: ignore[override]
        """A controller can always keep one that reads no state."""
        return 0 if len(self.formula.matrix) else 1

    def over(self, first: int, steps: int, dt: float) -> "Relation":
        at_ends = self.final or len(self.formula.matrix)
        return replace(self, times=(first + np.arange(steps) + (1 if at_ends else 0.5)) * dt)

    def values(self, control: Array, states: Array) -> Array:
        values = np.full((len(control), 1), -np.inf)
        part = slice(-1 if self.final else 0, None)
        own = self.formula.values(self.times[part], control[part], states[1:][part])
        values[part, 0] = np.where(np.isnan(own), np.inf, own)
        return values

    def normals(
        self, control: Array, states: Array, steps: Indices, pieces: Indices, modes: Array | None
    ) -> Normals:
        slopes = self.formula.slopes(self.times[steps], control[steps], states[steps + 1])
        matrix = self.formula.matrix
        m = control.shape[1]
        along = matrix if modes is None else matrix @ modes.T
        return Normals(steps, slopes[:, :m], None, slopes[:, m:] @ along if len(matrix) else None)

    def add_gradient(
        self, control: Array, states: Array, multipliers: Multipliers, slopes: Array, loads: Array
    ) -> None:
        self._priced(multipliers).add_gradient(control, states, slopes, loads)

    def hessian(
        self, control: Array, states: Array, multipliers: Multipliers, modes: Array | None
    ) -> Hessian | None:
        return self._priced(multipliers).hessian(control, states, modes)

    def magnitude(self, control: Array, states: Array) -> float:
        part = slice(-1 if self.final else 0, None)
        at = control[part], states[1:][part]
        terms = self.formula.slopes(self.times[part], *at) * self.formula.arguments(*at)
        return float(np.abs(terms).sum(axis=1).max())

    def _priced(self, multipliers: Multipliers) -> FormulaSum:
        steps = multipliers.steps
        return FormulaSum(self.formula, steps, self.times[steps], multipliers.values)


def formula_of(model: Model, given: Any, label: str, controls: bool = True) -> Formula:
    """From a cost as a user gives it."""
    return Formula(model.problem.expression(given, _variables(model, controls), label), model)


def relations_of(model: Model, given: Any, label: str, final: bool) -> Iterator[Relation]:
    """From a list of constraints as a user gives it. A chain such as 0 <= a <= 1 gives two."""
    if not isinstance(given, str | list | tuple | None):
        raise InputError(f"{label} must be a list such as ['core <= 150'], not {given!r:.60}")
    variables = _variables(model)
    for number, text in enumerate([given] if isinstance(given, str) else given or []):
        key = f"{label}[{number}]"
        sides, signs = split_relation(text, key)
        if fields := [side for side in sides if side in model.problem.fields]:
            raise InputError(
                f"{key} = {text!r} holds the field {fields[0]}; bound that with state_bounds, or "
                f"use one of problem.outputs ({', '.join(model.outputs.names) or 'none'})"
            )
        parsed = [(side, model.problem.expression(side, variables, key)) for side in sides]
        for sign, ((left, a), (right, b)) in zip(signs, pairwise(parsed), strict=True):
            difference = a.rewritten(b.tree - a.tree if sign == ">=" else a.tree - b.tree)
            difference.text = f"{left} {sign} {right}"
            if not difference.variables - {"t"}:
                raise InputError(f"{difference} holds no output and no named control")
            formula = Formula(difference, model)
            yield Relation(difference.text, formula, final, np.zeros(0), sign == "==")


def _variables(model: Model, controls: bool = True) -> Collection[str]:
    named = [control.name for control in model.problem.controls if control.name and controls]
    return ["t", *model.outputs.names, *named]


def split_relation(text: Any, label: str) -> tuple[list[str], list[str]]:
    """The expressions, and the signs between them that stand in no bracket."""
    plain = text.translate(SPELLINGS).replace("**", "^") if isinstance(text, str) else ""
    depths = list(accumulate((letter == "(") - (letter == ")") for letter in plain))
    found = [sign for sign in re.finditer(r"[<>=!]=?", plain) if not depths[sign.start()]]
    signs = [sign.group() for sign in found]
    if not signs or not set(signs) <= {"<=", ">=", "=="}:
        raise InputError(
            f"{label} = {text!r:.60} must be expressions joined by <=, >= or ==, such as "
            "'core >= 1150'"
        )
    cuts = [0, *(place for sign in found for place in sign.span()), len(plain)]
    return [plain[a:b].strip() for a, b in zip(cuts[::2], cuts[1::2], strict=True)], signs
