"""Checks of a problem's coefficients on a mesh, and the demands that are left for the states."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from newtonpod.errors import InputError
from newtonpod.fem.quadrature import Quadrature
from newtonpod.fem.simplices import Simplices
from newtonpod.model.channels import Channel, MeshChannels
from newtonpod.model.integrand import Integrand
from newtonpod.model.validity import Demand, Watch, range_demands, sign_demand
from newtonpod.problem.expressions import SPACE, Expression
from newtonpod.problem.field import Tensor
from newtonpod.problem.problem import Problem
from newtonpod.problem.trees import ONE, Node, total

# Scaled states and temperatures in °C and K. A coefficient must be finite at one of them.
TRIAL_STATES = (1.0, 0.0, 0.5, 2.0, -0.5, 100.0, 500.0)
WATCH_ORDER = 2  # of the rules at whose points the states are watched


class CoefficientChecks:
    """Refuses what is wrong whatever the state, and gathers the rest in `watches`."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._demands: dict[Simplices, dict[Demand, None]] = {}

    def admit(self, expression: Expression, rule: Quadrature) -> None:
        """It need not be finite for every state and control, as log(y) shows, but for some."""
        self._demand(rule, *range_demands(expression))
        if expression.variables <= {*SPACE, "t"}:
            return  # checked where it is evaluated
        failures = []
        for trial in self._trials(expression):
            try:
                rule.sample(expression, **trial)
            except InputError as failure:
                failures.append(failure)
            else:
                return
        raise failures[0]

    def positive(
        self, expression: Expression, rule: Quadrature, may_vanish: bool = False, demand: str = ""
    ) -> None:
        """`demand` says in other words what it must."""
        self.admit(expression, rule)
        demand = demand or ("not be negative" if may_vanish else "be positive")
        self._sign(str(expression), expression, rule, demand, may_vanish)

    def definite(self, matrix: Tensor, rule: Quadrature, may_vanish: bool) -> None:
        """A matrix with one row for each axis must be symmetric, and positive by its minors."""
        label = matrix[0][0].label.partition("[")[0]
        axes = rule.simplices.dimension
        if len(matrix) != axes:
            raise InputError(
                f"{label} has {len(matrix)} entries, but the mesh has {axes} axes; give one value, "
                "or one per axis"
            )
        for i in range(axes):
            self.positive(matrix[i][i], rule, may_vanish)
        for i, j in combinations(range(axes), 2):
            self.admit(matrix[i][j], rule)
            self._symmetric(matrix[i][j], matrix[j][i], rule)
        if all(matrix[i][j].is_zero for i, j in combinations(range(axes), 2)):
            return
        for rows in (rows for n in (2, 3) for rows in combinations(range(axes), n)):
            minor = _determinant([[matrix[i][j].parametric for j in rows] for i in rows])
            demand = "be a positive definite matrix, whose determinants are positive"
            self._sign(label, matrix[0][0].rewritten(minor), rule, demand, may_vanish)

    @property
    def watches(self) -> Iterator[Watch[MeshChannels]]:
        names = list(self._problem.fields)
        for simplices, demands in self._demands.items():
            rule = Quadrature(simplices, WATCH_ORDER)
            trees = [tree for demand in demands for tree in (demand.broken, demand.value)]
            read = [name for name in names if any(tree.holds([name]) for tree in trees)]
            trial = MeshChannels(rule, tuple(Channel(names.index(n)) for n in read), len(names))
            integrand = Integrand.at(rule.points, trees, read)
            yield Watch(list(demands), trial, integrand, [0.0] * len(read), np.zeros(len(read)))

    def _sign(
        self, subject: str, value: Expression, rule: Quadrature, demand: str, may_vanish: bool
    ) -> None:
        if value.variables <= set(SPACE):
            least = float(value.finite(rule.points if value.variables else {}).min())
            if least < 0 or not (least or may_vanish):
                raise InputError(f"{subject} must {demand}, but falls to {least:.3g}; correct it")
        if not value.parametric.variables <= set(SPACE):
            self._demand(rule, sign_demand(subject, value.parametric, demand, may_vanish))

    def _symmetric(self, upper: Expression, lower: Expression, rule: Quadrature) -> None:
        both = upper.rewritten(upper.parametric + lower.parametric)
        for trial in self._trials(both):
            values = {**rule.points, **trial}
            if not both.variables <= values.keys():
                both.finite(values)  # names the axis that the mesh lacks
            if not np.allclose(upper(values), lower(values), rtol=1e-9, atol=0, equal_nan=True):
                raise InputError(f"{upper} and {lower} differ; give a symmetric matrix")

    def _demand(self, rule: Quadrature, *demands: Demand) -> None:
        for demand in demands:
            self._demands.setdefault(rule.simplices, {})[demand] = None

    def _trials(self, expression: Expression) -> Iterator[dict[str, float]]:
        """Values for all its variables but the coordinates."""
        problem = self._problem
        for y in TRIAL_STATES:
            trial = {name: y * 0.9**i for i, name in enumerate(problem.fields)}
            trial |= zip(problem.control_symbols, problem.steady_control + y, strict=True)
            trial["t"] = problem.t_end / 2
            yield {name: value for name, value in trial.items() if name in expression.variables}


def _determinant(rows: Sequence[Sequence[Node]]) -> Node:
    """By the first row."""
    if not rows:
        return ONE
    minors = (_determinant([[*r[:j], *r[j + 1 :]] for r in rows[1:]]) for j in range(len(rows)))
    parts = [entry * minor for entry, minor in zip(rows[0], minors, strict=True)]
    return total(parts[::2]) - total(parts[1::2])
