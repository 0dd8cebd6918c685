"""Expression trees. Equal trees are one object, so a shared part is handled once."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np

from newtonpod.problem.functions import FUNCTIONS
from newtonpod.problem.piecewise import Piecewise


class Node:
    """An operator or function with its arguments, a variable, or the number `value`.

    Attributes:
        table: the function that a node with the name "table" applies.
        variables: the names of all variables in the tree.
    """

    __slots__ = ("__weakref__", "arguments", "name", "table", "value", "variables")
    _known: ClassVar["WeakValueDictionary[Any, Node]"] = WeakValueDictionary()

    name: str
    arguments: tuple["Node", ...]
    value: float
    table: Piecewise | None
    variables: frozenset[str]

    def __new__(
        cls,
        name: str,
        arguments: tuple["Node", ...] = (),
        value: float = 0.0,
        table: Piecewise | None = None,
    ) -> "Node":
        key = name, tuple(map(id, arguments)), value, id(table)
        if (node := cls._known.get(key)) is None:
            node = super().__new__(cls)
            node.name = name
            node.arguments = arguments
            node.value = value
            node.table = table
            own = () if arguments or name == "number" else (name,)
            node.variables = frozenset(own).union(*(part.variables for part in arguments))
            cls._known[key] = node
        return node

    def __reduce__(self) -> tuple[Any, ...]:
        return Node, (self.name, self.arguments, self.value, self.table)

    def __repr__(self) -> str:
        if self.arguments:
            return f"{self.name}({', '.join(map(repr, self.arguments))})"
        return f"{self.value:g}" if self.is_number else self.name

    @property
    def is_number(self) -> bool:
        return self.name == "number"

    @property
    def function(self) -> Callable[..., Any]:
        """What computes its value from those of its arguments."""
        return self.table or FUNCTIONS[self.name]

    def holds(self, names: Iterable[str]) -> bool:
        """Whether any of these variables occurs."""
        return not self.variables.isdisjoint(names)

    def of(self, *arguments: "Node") -> "Node":
        """The same function of other arguments; a number if they all are."""
        node = Node(self.name, arguments, self.value, self.table)
        if not arguments or not all(part.is_number for part in arguments):
            return node
        with np.errstate(all="ignore"):
            return number(node.function(*(np.float64(part.value) for part in arguments)))

    # Arithmetic leaves out the zeros and ones of which derivatives are full.

    def __add__(self, other: "Node") -> "Node":
        if ZERO in (self, other):
            return other if self is ZERO else self
        return call("+", self, other)

    def __sub__(self, other: "Node") -> "Node":
        if self is ZERO:
            return -other
        return self if other is ZERO else call("-", self, other)

    def __neg__(self) -> "Node":
        return number(-1) * self

    def __mul__(self, other: "Node") -> "Node":
        left, right = (other, self) if other.is_number else (self, other)
        if left is ZERO or right is ZERO:
            return ZERO
        if left is ONE or right is ONE:
            return right if left is ONE else left
        if left.is_number and right.name == "*" and right.arguments[0].is_number:
            return (left * right.arguments[0]) * right.arguments[1]
        return call("*", left, right)

    def __truediv__(self, other: "Node") -> "Node":
        return self if self is ZERO or other is ONE else call("/", self, other)

    def __pow__(self, other: "Node") -> "Node":
        if other is ZERO:
            return ONE
        return self if other is ONE else call("**", self, other)


def number(value: Any) -> Node:
    return Node("number", value=float(value))


ZERO, ONE = number(0), number(1)


def call(name: str, *arguments: Node) -> Node:
    """A function of the arguments; a number if they all are."""
    return Node(name, arguments).of(*arguments)


def where(condition: Node, chosen: Node, other: Node) -> Node:
    if condition.is_number or chosen is other:
        return other if condition is ZERO else chosen
    return Node("where", (condition, chosen, other))


def total(parts: Iterable[Node]) -> Node:
    return sum(parts, ZERO)


def walk(*roots: Node) -> list[Node]:
    """Each node of the trees once, after its arguments. Derivatives are too deep for recursion."""
    done: dict[Node, None] = {}
    stack = list(reversed(roots))
    while stack:
        if waiting := [part for part in stack[-1].arguments if part not in done]:
            stack += reversed(waiting)
        else:
            done[stack.pop()] = None
    return list(done)


def substituted(tree: Node, replacements: Mapping[Node, Node]) -> Node:
    """The tree with other nodes in place of some; what then holds no variable is computed."""
    new: dict[Node, Node] = {}
    for node in walk(tree):
        arguments = (new[part] for part in node.arguments)
        new[node] = replacements[node] if node in replacements else node.of(*arguments)
    return new[tree]


def bound(tree: Node, values: Mapping[str, float]) -> Node:
    """The tree with numbers in place of some variables."""
    held = tree.variables.intersection(values)
    return substituted(tree, {Node(name): number(values[name]) for name in held}) if held else tree
