"""One field of a problem: the terms of its equation, its boundary conditions and its start."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from newtonpod.errors import InputError
from newtonpod.problem import checks
from newtonpod.problem.expressions import SPACE, Expression
from newtonpod.problem.names import Names
from newtonpod.problem.parts import DEFAULT, Condition, parse_boundary

DEFAULTS: dict[str, Any] = {
    "diffusion": None,
    "capacity": 1,
    "enthalpy": None,
    "velocity": None,
    "reaction": 0,
    "source": 0,
    "boundary": "dirichlet",
    "initial_state": "steady",
    "linearize_at": "steady",
}

Value = TypeVar("Value")
Tensor = tuple[tuple[Expression, ...], ...]  # a matrix, by rows


@dataclass(frozen=True)
class Field:
    """∂t E + c b·∇y − ∇·(a ∇y) + N = s + the controls' terms, with c = ∂E/∂y.

    Attributes:
        label: the key under which messages name it.
        diffusion: a by subdomain.
        capacity, enthalpy: c and E by subdomain. No subdomain has both.
        velocity: b by axis, or nothing.
        reaction, source: N and s, for the whole domain or by subdomain.
        initial_state, linearize_at: None stands for the steady state.
    """

    label: str
    diffusion: dict[str, Expression | Tensor]
    capacity: dict[str, Expression]
    enthalpy: dict[str, Expression]
    velocity: tuple[Expression, ...]
    reaction: Expression | dict[str, Expression]
    source: Expression | dict[str, Expression]
    boundary: dict[str, Condition]
    initial_state: Expression | None
    linearize_at: Expression | None

    @classmethod
    def parse(cls, given: Any, names: Names, label: str) -> "Field":
        if not isinstance(given, Mapping):
            raise InputError(f"{label} must be a mapping with the keys {', '.join(DEFAULTS)}")
        checks.keys(given, label, DEFAULTS)
        terms = {**DEFAULTS, **given}
        if terms["diffusion"] is None:
            raise InputError(f"{label}.diffusion is missing; give an expression in x")

        def term(formula: Any, key: str) -> Expression:
            return names(formula, names.of_terms, key)

        def load(key: str) -> Expression | dict[str, Expression]:
            parts = _by_subdomain(terms[key], f"{label}.{key}", term)
            return parts if isinstance(terms[key], Mapping) else parts[DEFAULT]

        def state(key: str) -> Expression | None:
            steady = isinstance(terms[key], str) and terms[key].lower() == "steady"
            return None if steady else names(terms[key], SPACE, f"{label}.{key}")

        diffusion = _by_subdomain(terms["diffusion"], f"{label}.diffusion", partial(_tensor, term))
        # A field that does not spread needs no condition, and y = 0 would only pin its rim.
        rest = "dirichlet" if _spreads(diffusion) else "neumann"
        capacity, enthalpy = _storage(terms, names, label)
        return cls(
            label=label,
            diffusion=diffusion,
            capacity=capacity,
            enthalpy=enthalpy,
            velocity=_velocity(terms["velocity"], names, f"{label}.velocity"),
            reaction=load("reaction"),
            source=load("source"),
            boundary=parse_boundary(given.get("boundary", rest), names, f"{label}.boundary", rest),
            initial_state=state("initial_state"),
            linearize_at=state("linearize_at"),
        )

    @property
    def spreads(self) -> bool:
        """Whether it has any diffusion."""
        return _spreads(self.diffusion)

    @property
    def reactions(self) -> dict[str, Expression]:
        """N by subdomain."""
        return self.reaction if isinstance(self.reaction, dict) else {DEFAULT: self.reaction}

    @property
    def sources(self) -> dict[str, Expression]:
        """s by subdomain."""
        return self.source if isinstance(self.source, dict) else {DEFAULT: self.source}

    @property
    def transport(self) -> list[Expression]:
        """All entries of the diffusion and of the velocity."""
        return [*(g for a in self.diffusion.values() for g in entries(a)), *self.velocity]

    @property
    def expressions(self) -> Iterator[Expression]:
        """All that make up its equation and its boundary conditions."""
        yield from self.transport
        for parts in (self.capacity, self.enthalpy, self.reactions, self.sources):
            yield from parts.values()
        for condition in self.boundary.values():
            yield condition.value
            if condition.transfer is not None:
                yield condition.transfer


def entries(diffusion: Expression | Tensor) -> list[Expression]:
    """The one expression, or those of a matrix."""
    return [diffusion] if isinstance(diffusion, Expression) else [a for r in diffusion for a in r]


def _spreads(diffusion: Mapping[str, Expression | Tensor]) -> bool:
    return not all(entry.is_zero for a in diffusion.values() for entry in entries(a))


def _by_subdomain(given: Any, label: str, parse: Callable[[Any, str], Value]) -> dict[str, Value]:
    parts = given if isinstance(given, Mapping) else {DEFAULT: given}
    return {
        str(name): parse(value, f"{label}.{name}".removesuffix(f".{DEFAULT}"))
        for name, value in parts.items()
    }


def _tensor(term: Callable[[Any, str], Expression], given: Any, label: str) -> Expression | Tensor:
    """From one value, one for each axis, or a matrix as a list of rows."""
    rows = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(rows, list | tuple):
        return term(rows, label)
    axes = range(len(rows))
    nested = [isinstance(row, list | tuple) for row in rows]
    square = all(nested) and all(len(row) == len(rows) for row in rows)
    if not 1 <= len(rows) <= len(SPACE) or (any(nested) and not square):
        raise InputError(
            f"{label} must be one value, one for each axis, or a square matrix as a list of rows, "
            f"not {given!r:.60}"
        )
    if square:
        return tuple(tuple(term(rows[i][j], f"{label}[{i}][{j}]") for j in axes) for i in axes)
    return tuple(tuple(term(rows[i] if i == j else 0, f"{label}[{i}]") for j in axes) for i in axes)


def _storage(
    terms: Mapping[str, Any], names: Names, label: str
) -> tuple[dict[str, Expression], dict[str, Expression]]:
    """The capacity and the enthalpy by subdomain. An enthalpy ends the default capacity."""

    def stored(formula: Any, key: str) -> Expression:
        return names(formula, (*SPACE, *names.fields), key)

    capacity = _by_subdomain(terms["capacity"], f"{label}.capacity", stored)
    if terms["enthalpy"] is None:
        return capacity, {}
    enthalpy = _by_subdomain(terms["enthalpy"], f"{label}.enthalpy", stored)
    if terms["capacity"] == DEFAULTS["capacity"]:
        return {}, enthalpy
    if capacity.keys() & enthalpy.keys():
        raise InputError(
            f"{label}.enthalpy stands in place of {label}.capacity, which is its slope; "
            "give one of the two for each subdomain"
        )
    return capacity, enthalpy


def _velocity(given: Any, names: Names, label: str) -> tuple[Expression, ...]:
    if given is None:
        return ()
    components = given.tolist() if hasattr(given, "tolist") else given
    components = components if isinstance(components, list | tuple) else [components]
    if not 1 <= len(components) <= len(SPACE):
        raise InputError(f"{label} has {len(components)} entries; give one per axis of the mesh")
    return tuple(names(b, names.of_terms, f"{label}[{i}]") for i, b in enumerate(components))
