"""The enthalpy E and the capacity c = ∂E/∂y of a material, from either one."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from newtonpod.errors import InputError
from newtonpod.problem.antiderivative import antiderivative, landmarks
from newtonpod.problem.calculus import derivative
from newtonpod.problem.expressions import Expression
from newtonpod.problem.polynomials import expanded
from newtonpod.problem.problem import Problem
from newtonpod.problem.separation import separated
from newtonpod.problem.tables import Table
from newtonpod.problem.trees import ZERO, Node, bound, substituted, total, walk

# Of the state at a jump of E: fits in pieces meet this well, and no latent heat is so small.
NEGLIGIBLE_JUMP = 1e-3
LINE = "a line in the field"  # a variable that no user can name


class Storage(NamedTuple):
    """Both go by the label of the one that was given."""

    enthalpy: Expression
    capacity: Expression


def from_capacity(capacity: Expression, field: str, start: float, problem: Problem) -> Storage:
    """E = ∫ c in the field's own value, from about where it starts.

    A function of a line z = α y + β in the parameters, such as a peak at (y − melts)/width, is
    integrated in z.
    """
    if not capacity.fields:
        return Storage(capacity.rewritten(capacity.parametric * Node(field)), capacity)
    products, rest = separated(capacity.parametric, [field])
    parts = [factor * antiderivative(part, field, start) for part, factor in products.items()]
    for line, slope in _lines(rest, field, problem.parameters):
        first = bound(line, {**problem.constants, field: start}).value
        products, left = separated(substituted(rest, {line: Node(LINE)}), [LINE])
        for part, factor in products.items():
            if factor.holds([field]):
                left = left + factor * part
            else:
                integral = substituted(antiderivative(part, LINE, first), {Node(LINE): line})
                parts.append(factor / slope * integral)
        rest = substituted(left, {Node(LINE): line})
    if rest is not ZERO:
        others = ", ".join(sorted(rest.variables - {field}))
        raise InputError(
            f"{capacity} is no sum of functions of {field} times factors without it, since it "
            f"mixes {field} with {others}; give its integral as `enthalpy` in its place"
        )
    return Storage(capacity.rewritten(total(parts)), capacity)


def _lines(
    tree: Node, field: str, ranges: Mapping[str, tuple[float, float]]
) -> Iterator[tuple[Node, Node]]:
    """Its parts α y + β with parameters, the outermost first, and α, which keeps its sign."""
    for node in reversed(walk(tree)):
        if not {field} < node.variables <= {field, *ranges}:
            continue
        if (line := expanded(node, [field])) is None or max(line) != 1:
            continue
        names = sorted(line[1].variables)
        corners = (
            dict(zip(names, ends, strict=True)) for ends in product(*map(ranges.__getitem__, names))
        )
        slopes = np.array([bound(line[1], corner).value for corner in corners])
        if np.isfinite(slopes).all() and (slopes.min() > 0 or slopes.max() < 0):
            yield node, line[1]


def from_enthalpy(enthalpy: Expression, field: str) -> Storage:
    if field not in enthalpy.fields:
        raise InputError(f"{enthalpy} must rise with {field}, but does not hold it; correct it")
    capacity = enthalpy.rewritten(derivative(enthalpy.parametric, field))
    if enthalpy.variables == {field}:
        _check_continuous(enthalpy, capacity, field)
        _check_tables_rise(enthalpy, capacity, field)
    return Storage(enthalpy, capacity)


def _check_continuous(enthalpy: Expression, capacity: Expression, field: str) -> None:
    for state in np.concatenate(landmarks(enthalpy.tree, field)):
        scale = max(abs(state), 1.0)
        sides = {field: state + 1e-12 * scale * np.array([-1, 1])}
        jump = np.ptp(enthalpy(sides))
        slope = np.abs(capacity(sides)).max()
        if jump > NEGLIGIBLE_JUMP * scale * slope:
            raise InputError(
                f"{enthalpy} jumps at {field} = {state:.6g}, so no state has the energies between; "
                f"spread the latent heat over a small range, as with clip(({field} - "
                f"{state:.6g})/width + 0.5, 0, 1)"
            )


def _check_tables_rise(enthalpy: Expression, capacity: Expression, field: str) -> None:
    """A step could pass over a dip, so this is not left to the states that are reached."""
    for node in walk(enthalpy.tree):
        if isinstance(node.table, Table) and node.arguments[0] is Node(field):
            rows = np.unique(node.table.rows[:, 0])
            slopes = capacity.finite({field: (rows[:-1] + rows[1:]) / 2})
            for row in np.flatnonzero(slopes < 0):
                raise InputError(
                    f"{enthalpy} must rise with {field}, but falls between {rows[row]:g} and "
                    f"{rows[row + 1]:g}; correct {node.table.label}"
                )
