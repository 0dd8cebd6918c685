"""Text to expression trees. Python's parser reads the text; nothing is ever compiled or run."""

import ast
import keyword
import math
import re
import unicodedata
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from newtonpod import limits
from newtonpod.errors import InputError
from newtonpod.problem.tables import Table
from newtonpod.problem.trees import Node, number

ARITY = {
    **dict.fromkeys(["sin", "cos", "tan", "tanh", "exp", "log", "log10", "sqrt", "abs"], 1),
    **{"min": 2, "max": 2, "clip": 3, "where": 3},
}
ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
LOGIC = {ast.BitAnd: "&", ast.And: "&", ast.BitOr: "|", ast.Or: "|"}
COMPARISONS = {
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
# Replaced in the text, as Python's own ^ binds more weakly than + and *.
SPELLINGS = str.maketrans(
    {"^": "**", "−": "-", "×": "*", "·": "*", "π": "pi", "≤": "<=", "≥": ">="}
)


@dataclass
class Vocabulary:
    """The names that a problem adds to its expressions.

    Attributes:
        constants: each one's tree: a number, or an expression in the parameters.
        parameters: the values of those constants that may vary.
        controls: the names of those that have one.
    """

    constants: dict[str, Node] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)
    tables: dict[str, Table] = field(default_factory=dict)
    controls: list[str] = field(default_factory=list)


def spelled(text: str) -> str:
    """The text as Python's parser is to see it. `lambda` is a name here, not a keyword."""
    return re.sub(r"\blambda\b", "λ", " ".join(text.translate(SPELLINGS).split()))


def identifier(name: object) -> str | None:
    """The name as the parser reads it, to which ϑ and θ are one letter; None if it is no name."""
    text = spelled(name) if isinstance(name, str) else ""
    usable = text.isidentifier() and not keyword.iskeyword(text)
    return unicodedata.normalize("NFKC", text) if usable else None


def parse(text: str, variables: Collection[str], vocabulary: Vocabulary) -> Node:
    """The tree of an expression, or an InputError that says what is wrong with it."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(f"it is longer than the limit of {limits.EXPRESSION_LENGTH} characters")
    if "#" in text:
        raise InputError("# has no meaning in an expression")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(spelled(text), mode="eval")
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    except (SyntaxError, ValueError) as error:
        if "nested" in str(error):
            raise _too_deep() from None
        raise InputError(
            "it is no complete formula; check the brackets and write 2*t for 2t"
        ) from None
    leaves = {name: Node(name) for name in variables}
    leaves |= {**vocabulary.constants, "pi": number(math.pi)}
    names = {str(identifier(name)): leaf for name, leaf in leaves.items()}
    tables = {str(identifier(name)): table for name, table in vocabulary.tables.items()}
    return _convert(tree.body, names, tables, 0)


def _convert(
    node: ast.expr, names: Mapping[str, Node], tables: Mapping[str, Table], depth: int
) -> Node:
    if depth > limits.EXPRESSION_DEPTH:
        raise _too_deep()

    def convert(*children: ast.expr) -> list[Node]:
        return [_convert(child, names, tables, depth + 1) for child in children]

    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            if not abs(value) <= 1.7e308:
                raise InputError("it has a number that is too large")
            return number(value)
        case ast.Name(id=name):
            if name in tables:
                raise InputError(f"{name} is a table; call it, as in {name}(t) or {name}(y)")
            if name not in names:
                raise _unknown(name, names)
            return names[name]
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return convert(operand)[0]
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return Node("*", (number(-1), *convert(operand)))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in ARITHMETIC:
            return Node(ARITHMETIC[type(op)], tuple(convert(left, right)))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in LOGIC:
            return _logic(LOGIC[type(op)], convert(left, right))
        case ast.BoolOp(op=op, values=values):
            return _logic(LOGIC[type(op)], convert(*values))
        case ast.Compare(left=left, ops=ops, comparators=rest) if all(
            type(op) in COMPARISONS for op in ops
        ):
            sides = convert(left, *rest)
            # A chain uses its inner sides twice, so nested chains would double the work each time.
            if any(_has_chain(side) for side in rest[:-1]):
                raise InputError("it nests chained comparisons; join single ones with &")
            pairs = zip(ops, sides, sides[1:], strict=False)
            return _logic("&", [Node(COMPARISONS[type(op)], (a, b)) for op, a, b in pairs])
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            if name in tables:
                if len(arguments) != 1:
                    raise InputError(f"the table {name} takes 1 argument, not {len(arguments)}")
                return Node("table", tuple(convert(*arguments)), table=tables[name])
            if name not in ARITY:
                known = ", ".join([*ARITY, *tables])
                raise InputError(f"{name!r} is no known function or table; there are {known}")
            if name in ("min", "max") and len(arguments) > 2:
                return _balanced(name, convert(*arguments))
            if len(arguments) != ARITY[name]:
                raise InputError(f"{name} takes {ARITY[name]} argument(s), not {len(arguments)}")
            return Node(name, tuple(convert(*arguments)))
        case ast.Tuple():
            raise InputError("it has a comma outside a function; the decimal mark is a point")
    raise InputError(
        "only numbers, + - * / **, comparisons, & and |, and calls of the functions "
        f"{', '.join(ARITY)} are allowed"
    )


def _has_chain(node: ast.expr) -> bool:
    return any(isinstance(part, ast.Compare) and len(part.ops) > 1 for part in ast.walk(node))


def _logic(name: str, conditions: list[Node]) -> Node:
    # Otherwise x1 < 0.5 & x2 < 0.5 would silently mean x1 < (0.5 & x2) < 0.5.
    if any(part.name not in {*COMPARISONS.values(), "&", "|"} for part in conditions):
        raise InputError(f"{name} joins comparisons in brackets, as in (x1 < 1) {name} (x2 < 1)")
    return _balanced(name, conditions)


def _balanced(name: str, parts: list[Node]) -> Node:
    if len(parts) == 1:
        return parts[0]
    half = len(parts) // 2
    return Node(name, (_balanced(name, parts[:half]), _balanced(name, parts[half:])))


def _unknown(name: str, names: Collection[str]) -> InputError:
    message = f"{name!r} is unknown here; the names allowed are {', '.join(names)}"
    if name == "T" and "y" in names:
        message += ". The temperature is called y"
    return InputError(message)


def _too_deep() -> InputError:
    return InputError(f"it is nested deeper than the limit of {limits.EXPRESSION_DEPTH} levels")
