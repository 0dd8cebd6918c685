"""What the states must keep to for a problem's formulas to mean what they say."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np

from newtonpod.arrays import Array
from newtonpod.errors import InputError
from newtonpod.fem.cells import blocks
from newtonpod.model.integral import Rule
from newtonpod.model.integrand import Integrand
from newtonpod.problem.expressions import Expression
from newtonpod.problem.tables import Table
from newtonpod.problem.trees import ONE, ZERO, Node, call, number, walk
from newtonpod.stepping.terms import Inputs

# The elements and the reduced models overshoot. So a demand counts as met if it is within this
# share of a field's range.
SLACK = 0.01


@dataclass(frozen=True)
class Demand:
    """`value` is at fault where the tree `broken` is 1.

    Attributes:
        message: a text with the fields {value} and {where}.
        fatal: whether that is an error, or a warning.
    """

    value: Node
    broken: Node
    message: str
    fatal: bool


def sign_demand(subject: str, value: Node, demand: str, may_vanish: bool = False) -> Demand:
    """That a coefficient is positive, which the text "`subject` must `demand`" says."""
    broken = call("<" if may_vanish else "<=", value, ZERO)
    message = f"{_plain(subject)} must {demand}, but falls to {{value}}{{where}}; correct it"
    if any(node.table for node in walk(value)):
        message += ", or extend its table, which is constant past its ends"
    return Demand(value, broken, message, fatal=True)


def range_demands(expression: Expression) -> Iterator[Demand]:
    """That tables are read between their ends, and that fractional powers have a base."""
    subject = _plain(str(expression))
    for node, counts in _counting(expression.parametric).items():
        if isinstance(node.table, Table):
            low, high = node.table.range
            argument = node.arguments[0]
            margin = 1e-9 * (high - low)
            below = call("<", argument, number(low - margin))
            outside = call("|", below, call(">", argument, number(high + margin)))
            message = (
                f"{subject} reads {node.table.label} at {{value}}, outside its range from {low:g} "
                f"to {high:g}, and takes the value at the nearer end; extend the table"
            )
            yield Demand(argument, counts * outside, message, fatal=False)
        if node.name == "positive power":
            base = node.arguments[0]
            message = (
                f"{subject} has a fractional power of {{value}}{{where}}, which counts as 0; "
                "write abs(...) or max(..., 0) around its base to say what is meant"
            )
            yield Demand(base, counts * call("<", base, ZERO), message, fatal=False)


def _counting(tree: Node) -> dict[Node, Node]:
    """For each node, a tree that is 0 where a `where` or a factor of 0 switches that node off."""
    counts = {tree: ONE}
    for node in reversed(walk(tree)):
        guards = [ONE] * len(node.arguments)
        if node.name == "where":
            guards[1:] = (call(test, node.arguments[0], ZERO) for test in ("!=", "=="))
        elif node.name == "*":
            guards = [call("!=", other, ZERO) for other in node.arguments[::-1]]
        for part, guard in zip(node.arguments, guards, strict=True):
            own = counts[node] * guard
            counts[part] = call("max", counts[part], own) if part in counts else own
    return counts


def _plain(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")


@dataclass(frozen=True, eq=False)
class Watch(Generic[Rule]):
    """Demands at some points.

    Attributes:
        trial: reads the fields' values, to which `offsets` (points,) are added.
        integrand: for each demand, whether it is broken and then its value.
        spans: (fields read,) ranges over which they are known to move.
    """

    demands: Sequence[Demand]
    trial: Rule
    integrand: Integrand
    offsets: Sequence[Any]
    spans: Array

    def faults(self, states: Array, inputs: Inputs) -> dict[Demand, str]:
        """The message of each demand that states (n, size) break, under inputs (n, 1)."""
        found: dict[Demand, str] = {}
        slack = None
        for rows in blocks(len(states), states.shape[1] // 8):
            read = self.trial.reader(states[rows])
            own = {name: v[rows] if np.ndim(v) else v for name, v in inputs.items()}
            for block in self.trial.blocks:
                z = [
                    values + offset
                    for values, offset in zip(read(block), self.offsets, strict=True)
                ]
                results = self.integrand.values(z, own, block)
                broken = results[::2]
                if not any(map(np.any, broken)):
                    continue
                slack = self._slack(states) if slack is None else slack
                for shifted in _shifts(z, slack):
                    still = self.integrand.values(shifted, own, block)[::2]
                    broken = list(map(np.logical_and, broken, still))
                for demand, mask, value in zip(self.demands, broken, results[1::2], strict=True):
                    if np.any(mask) and demand not in found:
                        found[demand] = self._message(demand, mask, value, z, own)
        return found

    def _slack(self, states: Array) -> Array:
        """(fields read,) by how much each may be off."""
        low, high = np.full((2, len(self.spans)), [[np.inf], [-np.inf]])
        for state in states[np.isfinite(states).all(axis=1)]:
            for values in map(self.trial.reader(state), self.trial.blocks):
                z = [own + offset for own, offset in zip(values, self.offsets, strict=True)]
                low = np.minimum(low, list(map(np.min, z)))
                high = np.maximum(high, list(map(np.max, z)))
        round_off = 1e-9 * np.maximum(np.abs(low), np.abs(high)) + 1e-30
        return SLACK * np.maximum(high - low, self.spans) + round_off

    def _message(
        self, demand: Demand, broken: Any, value: Any, z: Sequence[Array], inputs: Inputs
    ) -> str:
        known = {**dict(zip(self.integrand.formulas.symbols, z, strict=True)), **inputs}
        names = [name for name in known if name in demand.value.variables]
        broken, value, *places = np.broadcast_arrays(broken, value, *(known[n] for n in names))
        worst = np.where(broken, np.abs(value), -1).argmax()
        where = ", ".join(f"{n} = {p.flat[worst]:.6g}" for n, p in zip(names, places, strict=True))
        return demand.message.format(
            value=f"{value.flat[worst]:.6g}", where=f" at {where}" if where else ""
        )


def _shifts(z: Sequence[Array], slack: Array) -> Iterator[list[Array]]:
    """Each field raised, and lowered."""
    for shift in (*np.diag(slack), *np.diag(-slack)):
        yield [values + own for values, own in zip(z, shift, strict=True)]


def enforce(
    watches: Sequence[Watch[Any]], states: Array, inputs: Inputs, warn: bool = True
) -> None:
    """Raises an InputError for a fatal fault, and warns of the others."""
    found = [fault for watch in watches for fault in watch.faults(states, inputs).items()]
    for demand, message in found:
        if demand.fatal:
            raise InputError(message)
    if warn:
        once_each = {demand.message: text for demand, text in found}
        for message in once_each.values():
            warnings.warn(message, stacklevel=4)
