"""Formulas as users give them, with the key under which messages name them."""

from collections.abc import Collection, Mapping
from copy import copy
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from newtonpod import limits
from newtonpod.arrays import Array
from newtonpod.errors import InputError
from newtonpod.problem import polynomials
from newtonpod.problem.parsing import Vocabulary, parse
from newtonpod.problem.program import Program
from newtonpod.problem.trees import ZERO, Node, bound, number, walk

SPACE = ("x1", "x2", "x3")
SPACE_TIME = (*SPACE, "t")

Formula = str | float
Values = Mapping[str, Any]


class Expression:
    """A formula in some of `variables`. Errors call it `label`, such as "problem.source".

    A fractional power of a field or a control is 0 where its base is negative, since an
    approximate state may dip below 0 where the true one does not. A parameter in the exponent
    makes it fractional.

    Attributes:
        parametric: its tree, in which parameters are variables.
        tree: the same with the parameters' values.
        variables: those that occur in `tree`.
        fields: those that are neither coordinates, the time nor controls, in the given order.
    """

    def __init__(
        self,
        formula: Any,
        variables: Collection[str],
        label: str,
        vocabulary: Vocabulary | None = None,
    ) -> None:
        if isinstance(formula, bool) or not isinstance(formula, str | Real):
            raise InputError(f"{label} must be a number or an expression, not {formula!r:.60}")
        vocabulary = vocabulary or Vocabulary()
        self.text = str(formula)
        self.label = label
        self._parameters = vocabulary.parameters
        unknown = [name for name in variables if name not in SPACE_TIME]
        self._fields = [name for name in unknown if name not in vocabulary.controls]
        try:
            self._take(self._prepared(parse(self.text, variables, vocabulary), unknown))
        except InputError as error:
            raise InputError(f"{self}: {error}") from None

    def rewritten(self, tree: Node) -> "Expression":
        """A part or a variant of this one, which messages call by the same text."""
        other = copy(self)
        vars(other).pop("_program", None)
        other._take(tree)
        return other

    def at(self, parameters: Mapping[str, float]) -> "Expression":
        """The same formula with other values of the parameters."""
        other = copy(self)
        other._parameters = {**self._parameters, **parameters}
        return other.rewritten(self.parametric)

    def __str__(self) -> str:
        text = self.text if len(self.text) <= 60 else self.text[:57] + "..."
        return f"{self.label} = {text!r}"

    @property
    def is_zero(self) -> bool:
        return self.parametric is ZERO

    @property
    def degree(self) -> int | None:
        """In the fields together; None if it is no polynomial in them."""
        return polynomials.degree(self.tree, self.fields)

    def __call__(self, values: Values) -> Array:
        """The value for arrays that broadcast against each other. It may not be finite."""
        arrays = {name: np.asarray(values[name], dtype=float) for name in self.variables}
        return np.asarray(self._program(arrays)[0])

    def finite(self, values: Values) -> Array:
        """The value in the broadcast shape of `values`; an error names where it is not finite."""
        if missing := sorted(self.variables - set(values)):
            raise InputError(f"{self} uses {missing[0]}, but the mesh has fewer dimensions")
        result, *places = np.broadcast_arrays(self(values), *values.values())
        if not np.isfinite(result).all():
            first = np.argmin(np.isfinite(result))
            where = ", ".join(
                f"{n} = {p.flat[first]:.6g}" for n, p in zip(values, places, strict=True)
            )
            raise InputError(
                f"{self} is not finite at {where}; correct it, or guard it with where(...)"
            )
        return result

    @cached_property
    def _program(self) -> Program:
        return Program([self.tree])

    def _take(self, tree: Node) -> None:
        self.parametric = tree
        self.tree = bound(tree, self._parameters)
        self.variables = self.tree.variables
        self.fields = tuple(name for name in self._fields if name in self.variables)

    def _prepared(self, tree: Node, unknown: Collection[str]) -> Node:
        """With its constant parts computed, and with the fractional powers of the class's note."""
        new: dict[Node, Node] = {}
        for node in walk(tree):
            arguments = [new[part] for part in node.arguments]
            new[node] = node.of(*arguments)
            if node.name in ("**", "sqrt"):
                base, exponent = arguments if node.name == "**" else (arguments[0], number(0.5))
                value = bound(exponent, self._parameters).value
                if abs(value) > limits.EXPONENT:
                    raise InputError(f"it has an exponent above the limit of {limits.EXPONENT}")
                fractional = bool(exponent.variables) or not value.is_integer()
                if base.holds(unknown) and value > 0 and fractional:
                    new[node] = Node("positive power", (base, exponent))
            constant = new[node].variables <= self._parameters.keys()
            if constant and not np.isfinite(bound(new[node], self._parameters).value):
                raise InputError("a constant part of it is not finite")
        return new[tree]
