"""The parts of a problem that refer to places: regions, controls and boundary conditions."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from newtonpod.errors import InputError
from newtonpod.problem import checks
from newtonpod.problem.expressions import SPACE, SPACE_TIME, Expression

DEFAULT = "default"  # the key for all that is not named


@dataclass(frozen=True)
class Placed:
    """An expression on the whole domain, on a named subdomain or on a named boundary."""

    shape: Expression
    subdomain: str | None = None
    boundary: str | None = None

    @classmethod
    def parse(cls, given: Any, variables: Collection[str], label: str) -> "Placed":
        """From an expression, or from `{subdomain | boundary: NAME, shape: expression}`."""
        if not isinstance(given, Mapping):
            return cls(Expression(given, variables, label))
        checks.keys(given, label, ("subdomain", "boundary", "shape"))
        if "subdomain" in given and "boundary" in given:
            raise InputError(f"{label} takes a subdomain or a boundary, not both")
        places = {key: str(given[key]) for key in ("subdomain", "boundary") if key in given}
        return cls(Expression(given.get("shape", 1), variables, f"{label}.shape"), **places)


@dataclass(frozen=True)
class Condition:
    """y = value (dirichlet), a ∂y/∂n = value (neumann), a ∂y/∂n = transfer (value − y) (robin)."""

    kind: str
    value: Expression
    transfer: Expression | None = None

    @classmethod
    def parse(cls, given: Any, label: str) -> "Condition":
        if given in ("dirichlet", "neumann"):
            given = {given: 0}
        match given:
            case {"dirichlet": value, **rest} if not rest:
                return cls("dirichlet", Expression(value, SPACE, f"{label}.dirichlet"))
            case {"neumann": value, **rest} if not rest:
                return cls("neumann", Expression(value, SPACE_TIME, f"{label}.neumann"))
            case {"robin": transfer, **rest} if set(rest) <= {"ambient"}:
                ambient = Expression(rest.get("ambient", 0), SPACE_TIME, f"{label}.ambient")
                return cls("robin", ambient, Expression(transfer, SPACE, f"{label}.robin"))
        raise InputError(
            f"{label} must be dirichlet, neumann, {{dirichlet: value}}, {{neumann: flux}} or "
            f"{{robin: coefficient, ambient: value}}, not {given!r:.60}"
        )


def parse_boundary(given: Any, label: str) -> dict[str, Condition]:
    """Conditions by boundary name. `DEFAULT` holds that of the rest, by default y = 0."""
    if not isinstance(given, Mapping) or {"dirichlet", "neumann", "robin"} & set(given):
        # A mesh may well call its boundaries dirichlet and neumann.
        by_name = isinstance(given, Mapping) and all(
            isinstance(value, Mapping) or value in ("dirichlet", "neumann")
            for value in given.values()
        )
        if not by_name:
            return {DEFAULT: Condition.parse(given, label)}
    named = {DEFAULT: "dirichlet", **{str(name): value for name, value in given.items()}}
    return {name: Condition.parse(value, f"{label}.{name}") for name, value in named.items()}
