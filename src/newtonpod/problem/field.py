"""One field of a problem: the terms of its equation, its boundary conditions and its start."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from newtonpod.errors import InputError
from newtonpod.problem import checks
from newtonpod.problem.expressions import SPACE, SPACE_TIME, Expression
from newtonpod.problem.names import Names
from newtonpod.problem.parts import DEFAULT, Condition, parse_boundary

DEFAULTS: dict[str, Any] = {
    "diffusion": None,
    "capacity": 1,
    "velocity": None,
    "reaction": 0,
    "source": 0,
    "boundary": "dirichlet",
    "initial_state": "steady",
    "linearize_at": "steady",
}


@dataclass(frozen=True)
class Field:
    """c (∂t y + b·∇y) − ∇·(a ∇y) + N = s + the controls' terms.

    Attributes:
        label: the key under which messages name it.
        diffusion, capacity: a and c by subdomain.
        velocity: b by axis, or nothing.
        initial_state, linearize_at: None stands for the steady state.
    """

    label: str
    diffusion: dict[str, Expression]
    capacity: dict[str, Expression]
    velocity: tuple[Expression, ...]
    reaction: Expression
    source: Expression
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

        def by_subdomain(key: str) -> dict[str, Expression]:
            parts = terms[key] if isinstance(terms[key], Mapping) else {DEFAULT: terms[key]}
            return {
                str(name): names(value, SPACE, f"{label}.{key}.{name}".removesuffix(".default"))
                for name, value in parts.items()
            }

        def state(key: str) -> Expression | None:
            steady = isinstance(terms[key], str) and terms[key].lower() == "steady"
            return None if steady else names(terms[key], SPACE, f"{label}.{key}")

        diffusion = by_subdomain("diffusion")
        # A field that does not spread needs no condition, and y = 0 would only pin its rim.
        rest = "neumann" if all(a.is_zero for a in diffusion.values()) else "dirichlet"
        return cls(
            label=label,
            diffusion=diffusion,
            capacity=by_subdomain("capacity"),
            velocity=_velocity(terms["velocity"], names, f"{label}.velocity"),
            reaction=names(terms["reaction"], (*SPACE, *names.fields), f"{label}.reaction"),
            source=names(terms["source"], SPACE_TIME, f"{label}.source"),
            boundary=parse_boundary(given.get("boundary", rest), names, f"{label}.boundary", rest),
            initial_state=state("initial_state"),
            linearize_at=state("linearize_at"),
        )

    @property
    def state_fluxes(self) -> list[Expression]:
        """The parts of the boundary's fluxes that depend on the state."""
        return [flux.value.split()[1] for flux in self.boundary.values() if flux.value.fields]


def _velocity(given: Any, names: Names, label: str) -> tuple[Expression, ...]:
    if given is None:
        return ()
    components = given.tolist() if hasattr(given, "tolist") else given
    components = components if isinstance(components, list | tuple) else [components]
    if not 1 <= len(components) <= len(SPACE):
        raise InputError(f"{label} has {len(components)} entries; give one per axis of the mesh")
    return tuple(names(b, SPACE, f"{label}[{i}]") for i, b in enumerate(components))
