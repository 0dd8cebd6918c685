"""The parts of a problem that refer to places: regions, controls, outputs, contacts, conditions."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from newtonpod.errors import InputError
from newtonpod.problem import checks
from newtonpod.problem.expressions import SPACE, Expression
from newtonpod.problem.names import Names
from newtonpod.problem.parsing import identifier
from newtonpod.problem.trees import Node

DEFAULT = "default"  # the key for all that is not named
PLACE_KEYS = ("subdomain", "boundary", "shape")


@dataclass(frozen=True)
class Placed:
    """An expression on the whole domain, on named subdomains or on named boundaries."""

    shape: Expression
    subdomain: str | tuple[str, ...] | None = None
    boundary: str | tuple[str, ...] | None = None

    @classmethod
    def parse(
        cls,
        given: Any,
        variables: Collection[str],
        label: str,
        expression: Callable[[Any, Collection[str], str], Expression] = Expression,
    ) -> "Placed":
        """From an expression, or from `{subdomain | boundary: NAMES, shape: expression}`."""
        if not isinstance(given, Mapping):
            return cls(expression(given, variables, label))
        checks.keys(given, label, PLACE_KEYS)
        if "subdomain" in given and "boundary" in given:
            raise InputError(f"{label} takes a subdomain or a boundary, not both")
        kinds = [key for key in ("subdomain", "boundary") if key in given]
        places = {key: _places(given[key], f"{label}.{key}") for key in kinds}
        return cls(expression(given.get("shape", 1), variables, f"{label}.shape"), **places)


def _places(given: Any, label: str) -> str | tuple[str, ...]:
    if not isinstance(given, list | tuple):
        return str(given)
    if not given:
        raise InputError(f"{label} is empty; give a name, or a list of names")
    return tuple(map(str, given))


@dataclass(frozen=True)
class Control(Placed):
    """A control's shape, the field that it acts on, and whether it sets that field's value.

    One that has only a name has the shape 0, and acts through the expressions that hold it.
    """

    field: str = "y"
    sets_value: bool = False
    normalize: bool = False
    name: str | None = None

    @classmethod
    def of(cls, given: Any, names: Names, label: str) -> "Control":
        """From what `Placed` takes, and the keys `name`, `field`, `acts_on` and `normalize`."""
        options = {}
        if isinstance(given, Mapping):
            checks.keys(given, label, (*PLACE_KEYS, "name", "field", "acts_on", "normalize"))
            options = dict(given)
            given = {key: given[key] for key in PLACE_KEYS if key in given}
        name = options.get("name")
        if set(options) == {"name"}:
            return cls(names(0, (), f"{label}.shape"), field=names.fields[0], name=name)
        place = Placed.parse(given, names.of_terms, label, names)
        if place.shape.degree is None:  # nearly always, y was meant as a coordinate
            raise InputError(
                f"{place.shape} must be a polynomial in the state {', '.join(names.fields)}; "
                "the coordinates are called x1, x2 and x3. A control with a name may stand in any "
                "reaction or flux"
            )
        field = names.field_of(options, label)
        kind = checks.choice(options.get("acts_on", "flux"), f"{label}.acts_on", ("flux", "value"))
        normalize = options.get("normalize", False)
        if not isinstance(normalize, bool):
            raise InputError(f"{label}.normalize must be true or false, not {normalize!r:.60}")
        if kind == "value" and place.boundary is None:
            raise InputError(f"{label} acts on a value; give the Dirichlet `boundary` that it sets")
        if place.shape.fields and (normalize or kind == "value"):
            key = "normalize" if normalize else "acts_on: value"
            raise InputError(f"{place.shape} holds the state; with {key}, give a shape in x and t")
        if normalize and (held := sorted(place.shape.parametric.variables - {*SPACE, "t"})):
            raise InputError(
                f"{place.shape} holds {held[0]}; with normalize, give a shape in x and t, "
                "or else divide by its integral yourself"
            )
        where = place.subdomain, place.boundary
        return cls(place.shape, *where, field, kind == "value", normalize, name)


@dataclass(frozen=True)
class Output:
    """A field's value at a point, or its mean over a region.

    Attributes:
        mean: a weight on a place, or the name of a subdomain or a boundary.
    """

    label: str
    field: str
    point: Any = None
    mean: Placed | str | None = None

    @classmethod
    def parse(cls, given: Any, names: Names, label: str) -> "Output":
        if not isinstance(given, Mapping) or ("point" in given) == ("mean" in given):
            raise InputError(
                f"{label} must be {{point: [x1, …]}} or {{mean: REGION}}, not {given!r:.60}"
            )
        checks.keys(given, label, ("point", "mean", "field"))
        field = names.field_of(given, label)
        if "point" in given:
            return cls(label, field, point=given["point"])
        region = given["mean"]
        if identifier(region) and region not in (*SPACE, *names.constants):
            return cls(label, field, mean=region)
        place = Placed.parse(region, SPACE, f"{label}.mean", names)
        if held := sorted(place.shape.parametric.variables - set(SPACE)):
            raise InputError(f"{place.shape} holds the parameter {held[0]}; give a weight in x")
        return cls(label, field, mean=place)


@dataclass(frozen=True)
class Contact:
    """The conductance times a field's jump flows from one subdomain into the other."""

    label: str
    between: tuple[str, str]
    conductance: Expression
    field: str

    @classmethod
    def parse(cls, given: Any, names: Names, label: str, spreading: list[str]) -> "Contact":
        """The field need not be named if it is the only one of those with diffusion."""
        match given:
            case {"between": [first, second], "conductance": h} if first != second:
                checks.keys(given, label, ("between", "conductance", "field"))
                only = {"field": spreading[0]} if len(spreading) == 1 else {}
                conductance = names(h, names.of_terms, f"{label}.conductance")
                field = names.field_of({**only, **given}, label)
                return cls(label, (str(first), str(second)), conductance, field)
        raise InputError(
            f"{label} must be {{between: [SUBDOMAIN, OTHER SUBDOMAIN], conductance: h}}, "
            f"not {given!r:.60}"
        )


@dataclass(frozen=True)
class Condition:
    """y = value (dirichlet), a ∂y/∂n = value (neumann), a ∂y/∂n = transfer (value − y) (robin).

    Attributes:
        implied: whether the ambient value was left out, and so is 0.
    """

    kind: str
    value: Expression
    transfer: Expression | None = None
    implied: bool = False

    @classmethod
    def parse(cls, given: Any, names: Names, label: str) -> "Condition":
        if given in ("dirichlet", "neumann"):
            given = {given: 0}
        match given:
            case {"dirichlet": value, **rest} if not rest:
                return cls("dirichlet", names(value, names.of_data, f"{label}.dirichlet"))
            case {"neumann": value, **rest} if not rest:
                return cls("neumann", names(value, names.of_terms, f"{label}.neumann"))
            case {"robin": value, **rest} if set(rest) <= {"ambient"}:
                ambient = names(rest.get("ambient", 0), names.of_terms, f"{label}.ambient")
                transfer = names(value, names.of_terms, f"{label}.robin")
                return cls("robin", ambient, transfer, implied=not rest)
        raise InputError(
            f"{label} must be neumann (insulated), {{neumann: flux}}, {{robin: coefficient, "
            "ambient: value} (convection), {dirichlet: value} (held) or dirichlet (held at 0), "
            f"not {given!r:.60}"
        )

    def flux(self, field: str) -> Expression:
        """a ∂y/∂n for the field y, under the label of the part that holds the state."""
        if self.transfer is None:
            return self.value
        tree = self.transfer.parametric * (self.value.parametric - Node(field))
        return (self.value if self.value.fields else self.transfer).rewritten(tree)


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
