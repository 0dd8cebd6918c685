"""Trees that are polynomials in some variables, multiplied out."""

from collections.abc import Collection

from newtonpod import limits
from newtonpod.problem.trees import ONE, ZERO, Node, walk, where

Polynomial = dict[int, Node]  # degree → coefficient


def expanded(tree: Node, names: Collection[str], centre: Node | None = None) -> Polynomial | None:
    """The coefficient of each power of the variable less `centre`, or None for no polynomial.

    Several variables count as one, which gives their degree together.
    """
    found: dict[Node, Polynomial] = {}
    for node in walk(tree):
        own: Polynomial | None
        if not node.holds(names):
            own = {0: node}
        elif not node.arguments:
            own = {1: ONE} if centre is None else {0: centre, 1: ONE}
        else:
            own = _combined(node, [found[part] for part in node.arguments])
        if own is None:
            return None
        found[node] = own
    return found[tree]


def degree(tree: Node, names: Collection[str]) -> int | None:
    """In these variables together; None for no polynomial."""
    polynomial = expanded(tree, names)
    return None if polynomial is None else max(polynomial)


def _combined(node: Node, parts: list[Polynomial]) -> Polynomial | None:
    """The node's polynomial, from those of its arguments."""
    constant = [set(part) == {0} for part in parts]
    last = node.arguments[-1]
    if node.name in ("+", "-") or (node.name == "where" and constant[0]):
        *_, left, right = parts
        powers = sorted({*left, *right})
        pairs = {p: (left.get(p, ZERO), right.get(p, ZERO)) for p in powers}
        if node.name == "where":
            return {p: where(parts[0][0], a, b) for p, (a, b) in pairs.items()}
        return {p: a + b if node.name == "+" else a - b for p, (a, b) in pairs.items()}
    if node.name == "*":
        return _product(parts)
    if node.name == "/" and constant[1]:
        return {p: coefficient / parts[1][0] for p, coefficient in parts[0].items()}
    if node.name == "**" and last.is_number and last.value.is_integer() and last.value >= 0:
        return _product([parts[0]] * int(last.value))
    return None


def _product(factors: list[Polynomial]) -> Polynomial | None:
    if sum(map(max, factors)) > limits.POLYNOMIAL_DEGREE:
        return None  # it is still evaluated, like any other function
    result = {0: ONE}
    for factor in factors:
        earlier = result
        result = {}
        for p, a in earlier.items():
            for q, b in factor.items():
                result[p + q] = result.get(p + q, ZERO) + a * b
    return result
