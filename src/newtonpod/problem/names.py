"""The names that a problem adds to expressions: its fields and its constants."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from newtonpod.errors import InputError
from newtonpod.problem.expressions import SPACE, Expression
from newtonpod.problem.parsing import ARITY, identifier

RESERVED = {
    "pi": "the number pi",
    "t": "the time t",
    "number": "a word that expressions use themselves",
    **{x: f"the coordinate {x}" for x in SPACE},
    **{name: f"the function {name}" for name in ARITY},
}


class Names:
    """Checked names. Call it as you would `Expression`, to have the constants put in."""

    def __init__(self, fields: Iterable[str], constants: Mapping[str, Any] | None) -> None:
        self.fields, self._taken = tuple(fields), dict(RESERVED)
        for name in self.fields:
            self._claim(name, "field")
        if not isinstance(constants, Mapping | None):
            raise InputError("problem.constants must be a mapping {NAME: number or expression}")
        self.constants: dict[str, float] = {}
        for name, formula in (constants or {}).items():
            self._claim(name, "constant")
            self.constants[name] = self(formula, (), f"problem.constants.{name}").tree.value

    def __call__(self, formula: Any, variables: Collection[str], label: str) -> Expression:
        return Expression(formula, variables, label, self.constants)

    def field(self, name: Any, label: str) -> str:
        """The name of a field, as the key `label` gives it."""
        if name not in self.fields:
            raise InputError(
                f"{label} names the unknown field {name!r}; use one of {', '.join(self.fields)}"
            )
        return str(name)

    def _claim(self, name: Any, kind: str) -> None:
        label, key = f"problem.{kind}s.{name}", identifier(name)
        if key is None:
            raise InputError(
                f"{label} is no name for an expression; use letters, digits and _, from a letter on"
            )
        if key in self._taken:
            raise InputError(f"{label} would hide {self._taken[key]}; rename the {kind}")
        self._taken[key] = f"the {kind} {name}"
