"""A reduced model in continuous time as CasADi's expressions."""

import operator
import warnings
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from newtonpod.arrays import Array
from newtonpod.errors import NewtonpodError
from newtonpod.model.functions import FactoredPolynomial, PolynomialFunction
from newtonpod.model.interface import Model
from newtonpod.model.terms import Affine, PointwiseTerm, Sum
from newtonpod.problem.parsing import Node
from newtonpod.reduction.sources import ReducedSource
from newtonpod.reduction.tensor import TensorTerm

MANY_POINTS = 10_000  # a source that is summed over more gets a warning


class Symbolic:
    """Symbols x, u and t, and a model's terms in them.

    Attributes:
        x: the first `interior` unknowns of the model.
        unknowns: x, and then those of moving Dirichlet values, which u and t fix.
    """

    def __init__(self, model: Model, interior: int, source: ReducedSource) -> None:
        try:
            import casadi
        except ImportError:
            raise NewtonpodError(
                "this export needs CasADi, which is optional; install it with `pip install casadi`"
            ) from None
        self.casadi, self._model, self._functions = casadi, model, _functions(casadi)
        sizes = {"x": interior, "u": len(model.problem.controls), "t": 1}
        self.x, self.u, self.t = (casadi.MX.sym(name, size) for name, size in sizes.items())
        self._known = self._source(source) + self._times(model.loads.T, self.u)
        self.unknowns = self.x
        if interior < model.size:
            self.unknowns = casadi.vertcat(self.x, model.problem.dt * self._known[interior:])

    def rhs(self) -> Any:
        """The function (x, u, t) → dx/dt."""
        model = self._model
        rate = self._known - self._times(model.operator, self.unknowns) - self._term(model.reaction)
        for i, coupling in model.couplings.items():
            rate += self.u[i] * self._term(coupling)
        return self._function("rhs", rate[: self.x.numel()], "dxdt")

    def output(self, constant: Array, matrix: Array) -> Any:
        """The function (x, u, t) → constant + matrix @ unknowns."""
        return self._function("output", self._times(matrix, self.unknowns) + constant, "y")

    def _function(self, name: str, value: Any, result: str) -> Any:
        arguments, dense = [self.x, self.u, self.t], self.casadi.densify(value)
        return self.casadi.Function(name, arguments, [dense], ["x", "u", "t"], [result])

    def _source(self, source: ReducedSource) -> Any:
        total = self.casadi.MX(self.casadi.DM(source.constant))
        for signal, load, _ in source.products:
            total += self._tree(signal.tree, {"t": self.t}) * self.casadi.DM(load)
        for g, points, tests in source.mixed:
            if len(points["x1"]) > MANY_POINTS:
                warnings.warn(
                    f"{g} is no sum of products of a factor in t and one in x, so the exported "
                    f"model sums it over all {len(points['x1']):,} points of the mesh, slowly",
                    stacklevel=2,
                )
            total += self._times(tests(), self._tree(g.tree, {**points, "t": self.t}))
        return total

    def _term(self, term: Any) -> Any:
        if isinstance(term, Sum):
            return reduce(operator.add, map(self._term, term.terms))
        if isinstance(term, Affine):
            return self._times(term.matrix, self.unknowns) + term.constant
        return self._tensor(term) if isinstance(term, TensorTerm) else self._pointwise(term)

    def _pointwise(self, term: PointwiseTerm) -> Any:
        fields = [self._times(modes.T, self.unknowns) for modes in term.rule.modes]
        if term.offsets is not None:
            fields = list(map(operator.add, fields, term.offsets))
        g = (
            term.function.written
            if isinstance(term.function, FactoredPolynomial)
            else term.function
        )
        if isinstance(g, PolynomialFunction):
            values = self.casadi.MX.zeros(fields[0].numel())
            for power in range(g.degree, -1, -1):
                values = values * fields[0] + g.coefficients.get(power, 0.0)
        else:
            named = dict(zip(g.expression.fields, fields, strict=True))
            values = self._tree(g.expression.tree, {**g.points, **named, "t": self.t})
        return self._times(term.rule.tests, values)

    def _tensor(self, term: TensorTerm) -> Any:
        x, total = self.unknowns, self.casadi.DM(term.constant)
        for degree, tensor in term.tensors.items():
            factors = (x[row.tolist()] for row in term.factors[degree])
            packed = self._times(tensor.T, reduce(operator.mul, factors, self.casadi.MX(1)))
            jacobian = self.casadi.reshape(packed[term.unpack.ravel().tolist()], *term.unpack.shape)
            total = total + jacobian @ x / degree
        return total

    def _tree(self, node: Node, values: Mapping[str, Any]) -> Any:
        if node.arguments:
            return self._functions[node.name](*(self._tree(a, values) for a in node.arguments))
        value = node.value if node.name == "number" else values[node.name]
        return value if isinstance(value, self.casadi.MX) else self.casadi.DM(value)

    def _times(self, matrix: Array, vector: Any) -> Any:
        return self.casadi.DM(np.asarray(matrix)) @ vector


def _functions(casadi: Any) -> dict[str, Any]:
    """CasADi's counterpart of each operator and function of an expression."""
    same = ("sin", "cos", "tan", "tanh", "exp", "log", "sqrt")
    return {
        **{name: getattr(casadi, name) for name in same},
        **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv},
        **{"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
        **{"==": operator.eq, "!=": operator.ne, "&": casadi.logic_and, "|": casadi.logic_or},
        **{"**": operator.pow, "abs": casadi.fabs, "min": casadi.fmin, "max": casadi.fmax},
        "clip": lambda a, low, high: casadi.fmin(casadi.fmax(a, low), high),
        "where": casadi.if_else,
    }
