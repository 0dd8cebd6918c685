"""The parts of a problem that refer to places: regions, controls and boundary conditions."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from newtonpod.errors import InputError
from newtonpod.problem import checks
from newtonpod.problem.expressions import SPACE, SPACE_TIME, Expression
from newtonpod.problem.names import Names

DEFAULT = "default"  # the key for all that is not named
PLACE_KEYS = ("subdomain", "boundary", "shape")


@dataclass(frozen=True)
class Placed:
    """An expression on the whole domain, on a named subdomain or on a named boundary."""

    shape: Expression
    subdomain: str | None = None
    boundary: str | None = None

    @classmethod
    def parse(
        cls,
        given: Any,
        variables: Collection[str],
        label: str,
        expression: Callable[[Any, Collection[str], str], Expression] = Expression,
    ) -> "Placed":
        """From an expression, or from `{subdomain | boundary: NAME, shape: expression}`."""
        if not isinstance(given, Mapping):
            return cls(expression(given, variables, label))
        checks.keys(given, label, PLACE_KEYS)
        if "subdomain" in given and "boundary" in given:
            raise InputError(f"{label} takes a subdomain or a boundary, not both")
        places = {key: str(given[key]) for key in ("subdomain", "boundary") if key in given}
        return cls(expression(given.get("shape", 1), variables, f"{label}.shape"), **places)


@dataclass(frozen=True)
class Control(Placed):
    """A control's shape, the field that it acts on, and whether it sets that field's value."""

    field: str = "y"
    sets_value: bool = False
    normalize: bool = False

    @classmethod
    def of(cls, given: Any, names: Names, label: str) -> "Control":
        """From what `Placed` takes, with the further keys `field`, `acts_on` and `normalize`."""
        options = {}
        if isinstance(given, Mapping):
            checks.keys(given, label, (*PLACE_KEYS, "field", "acts_on", "normalize"))
            options, given = dict(given), {key: given[key] for key in PLACE_KEYS if key in given}
        place = Placed.parse(given, (*SPACE, *names.fields), label, names)
        if place.shape.degree is None:
            raise InputError(
                f"{place.shape} must be a polynomial in the state {', '.join(names.fields)}; "
                "the coordinates are called x1, x2 and x3"
            )
        if len(names.fields) > 1 and "field" not in options:
            raise InputError(
                f"{label}.field is missing; write {{field: NAME, shape: …}} with one of "
                f"{', '.join(names.fields)}"
            )
        field = names.field(options.get("field", names.fields[0]), f"{label}.field")
        kind = checks.choice(options.get("acts_on", "flux"), f"{label}.acts_on", ("flux", "value"))
        normalize = options.get("normalize", False)
        if not isinstance(normalize, bool):
            raise InputError(f"{label}.normalize must be true or false, not {normalize!r:.60}")
        if kind == "value" and place.boundary is None:
            raise InputError(f"{label} acts on a value; give the Dirichlet `boundary` that it sets")
        if place.shape.fields and (normalize or kind == "value"):
            key = "normalize" if normalize else "acts_on: value"
            raise InputError(f"{place.shape} holds the state; with {key}, give a shape in x alone")
        return cls(place.shape, place.subdomain, place.boundary, field, kind == "value", normalize)


@dataclass(frozen=True)
class Condition:
    """y = value (dirichlet), a ∂y/∂n = value (neumann), a ∂y/∂n = transfer (value − y) (robin)."""

    kind: str
    value: Expression
    transfer: Expression | None = None

    @classmethod
    def parse(cls, given: Any, names: Names, label: str) -> "Condition":
        if given in ("dirichlet", "neumann"):
            given = {given: 0}
        match given:
            case {"dirichlet": value, **rest} if not rest:
                return cls("dirichlet", names(value, SPACE_TIME, f"{label}.dirichlet"))
            case {"neumann": value, **rest} if not rest:
                return cls(
                    "neumann", names(value, (*SPACE_TIME, *names.fields), f"{label}.neumann")
                )
            case {"robin": transfer, **rest} if set(rest) <= {"ambient"}:
                ambient = names(rest.get("ambient", 0), SPACE_TIME, f"{label}.ambient")
                return cls("robin", ambient, names(transfer, SPACE, f"{label}.robin"))
        raise InputError(
            f"{label} must be dirichlet, neumann, {{dirichlet: value}}, {{neumann: flux}} or "
            f"{{robin: coefficient, ambient: value}}, not {given!r:.60}"
        )


def parse_boundary(given: Any, names: Names, label: str, rest: str) -> dict[str, Condition]:
    """Conditions by boundary name. `DEFAULT` holds that of all others: `rest`, unless given."""
    if not isinstance(given, Mapping) or {"dirichlet", "neumann", "robin"} & set(given):
        # A mesh may well call its boundaries dirichlet and neumann.
        by_name = isinstance(given, Mapping) and all(
            isinstance(value, Mapping) or value in ("dirichlet", "neumann")
            for value in given.values()
        )
        if not by_name:
            return {DEFAULT: Condition.parse(given, names, label)}
    named = {DEFAULT: rest, **{str(name): value for name, value in given.items()}}
    return {name: Condition.parse(value, names, f"{label}.{name}") for name, value in named.items()}
