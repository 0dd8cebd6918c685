"""The continuous problem and its time grid, apart from any mesh."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from newtonpod import limits
from newtonpod.arrays import Array
from newtonpod.errors import InputError
from newtonpod.problem import checks
from newtonpod.problem.expressions import Formula
from newtonpod.problem.field import DEFAULTS, Field
from newtonpod.problem.names import Names
from newtonpod.problem.parsing import identifier
from newtonpod.problem.parts import Contact, Control, Output
from newtonpod.problem.scope import beyond_polynomial, beyond_semilinear

Signal = Array | Formula | Sequence[Any] | None
BySubdomain = Formula | Mapping[str, Formula]
RADIAL_POWERS = {"cartesian": 0, "cylindrical": 1, "spherical": 2}  # of x1 in the measure


class Problem:
    """∂t E + c b·∇y − ∇·(a ∇y) + N = s + Σ_i u_i(t) F_i,  y(0) = y0,  with c = ∂E/∂y.

    E and c may hold x and the fields. All other terms may also hold t and the named controls.
    a, c, E, N and s may each be a mapping from the names of subdomains to such expressions.

    Args:
        diffusion: a: one value, one for each axis, or a symmetric matrix as a list of rows.
        capacity, enthalpy: c, or else E, as for latent heat.
        velocity: b, one expression per axis.
        reaction, source: N and s.
        controls: each is a shape F_i, or a mapping with the keys `name`, `shape`, `subdomain` or
            `boundary`, `field`, `acts_on` and `normalize`. A name alone has no shape.
        t_end, steps, theta: the θ-scheme's uniform grid and weight, from ½ to 1.
        steady_control: ū, one number per control; zero by default.
        initial_state, linearize_at: y0 and ȳ; each is "steady" or an expression in x.
        boundary: one condition, or conditions by boundary name (see docs/config.md).
        element: "P1" or "P2".
        constants: names for numbers, which all expressions may use; each may use earlier ones.
        fields: several coupled equations, as a mapping from the fields' names to the arguments
            that state one equation. Expressions then use these names for y.
        tables: by name, rows [[argument, value], …] or `{file: PATH, columns: [ARGUMENT, VALUE]}`.
            Expressions call them, as in k(y).
        coordinates: "cartesian", "cylindrical" (1D, 2D) or "spherical" (1D). x1 is the radius.
        contacts: each `{between: [SUBDOMAIN, SUBDOMAIN], conductance: h}`.
        outputs: by name, `{point: [x1, …]}` or `{mean: REGION}`, with `field` if there are several.
        parameters: by name, the range [low, high] of those constants that may vary. It must hold
            the constant's own value.
        units: by name, for labels. Nothing is converted.

    Attributes:
        fields: by name; the one field of a single equation is "y".
        control_symbols: each control's name, or "u[i]" for one without.
        expression: makes an `Expression` that knows the constants and the tables.
    """

    reaction: Any  # without `fields`, the terms of the one equation are attributes too

    def __init__(
        self,
        *,
        diffusion: Any = None,
        capacity: BySubdomain = 1,
        enthalpy: BySubdomain | None = None,
        velocity: Sequence[Formula] | None = None,
        reaction: BySubdomain = 0,
        controls: Sequence[Formula | Mapping[str, Any]] = (),
        t_end: float,
        steps: int,
        theta: float = 1,
        steady_control: Sequence[float] | Array | None = None,
        initial_state: Formula = "steady",
        linearize_at: Formula = "steady",
        source: BySubdomain = 0,
        boundary: str | Mapping[str, Any] = "dirichlet",
        element: str = "P2",
        constants: Mapping[str, Formula] | None = None,
        fields: Mapping[str, Mapping[str, Any]] | None = None,
        tables: Mapping[str, Any] | None = None,
        coordinates: str = "cartesian",
        contacts: Sequence[Mapping[str, Any]] = (),
        outputs: Mapping[str, Mapping[str, Any]] | None = None,
        parameters: Mapping[str, Sequence[float]] | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        arguments = {key: value for key, value in locals().items() if key != "self"}
        self._read(**arguments)
        self._arguments = {key: _copied(value) for key, value in arguments.items()}
        self._arguments["tables"] = self.tables
        for name, (low, high) in self.parameters.items():
            if not low <= self.constants[name] <= high:
                raise InputError(
                    f"problem.constants.{name} = {self.constants[name]:g} lies outside its range "
                    f"problem.parameters.{name} = [{low:g}, {high:g}]; move it, or widen the range"
                )

    def at(self, /, **values: float) -> "Problem":
        """The problem with other values of its parameters, which may lie outside their ranges."""
        for name in values:
            if name not in self.parameters:
                known = ", ".join(self.parameters) or "none"
                raise InputError(
                    f"{name} is no parameter (problem.parameters has: {known}); make it one of "
                    "problem.constants, and give its range in problem.parameters"
                )
        numbers = {name: checks.number(value, name) for name, value in values.items()}
        other = object.__new__(type(self))
        constants = {**(self._arguments["constants"] or {}), **numbers}
        other._arguments = {**self._arguments, "constants": constants}
        other._read(**other._arguments)
        return other

    @property
    def equation_constants(self) -> dict[str, float]:
        """The parameters, and the constants that stand in the equation and do not follow them."""
        keys = (*DEFAULTS, "fields", "controls", "contacts")
        texts = " ".join(_texts([self._arguments[key] for key in keys]))
        words = set(map(identifier, re.findall(r"\w+", texts)))
        trees = self.expression.vocabulary.constants
        for name, formula in reversed(dict(self._arguments["constants"] or {}).items()):
            if identifier(name) in words and trees[name].variables:
                words.update(map(identifier, re.findall(r"\w+", str(formula))))
        fixed = {n for n, tree in trees.items() if identifier(n) in words and not tree.variables}
        return {n: v for n, v in self.constants.items() if n in fixed or n in self.parameters}

    def _read(
        self,
        *,
        controls: Any,
        t_end: float,
        steps: int,
        theta: float,
        steady_control: Any,
        element: str,
        constants: Any,
        fields: Any,
        tables: Any,
        coordinates: str,
        contacts: Any,
        outputs: Any,
        parameters: Any,
        units: Any,
        **terms: Any,
    ) -> None:
        equations = _equations(terms, fields)
        self.t_end = checks.positive(t_end, "problem.t_end")
        tables = checks.mapping(tables, "problem.tables", "rows")
        rows = self._table_rows(tables, [equations, controls, contacts, constants])
        self.expression = names = Names(equations, constants, rows, parameters)
        self.constants = names.constants
        self.parameters = names.ranges
        self.tables = names.vocabulary.tables
        self.control_symbols = _control_symbols(controls, names)
        self.fields = {
            name: Field.parse(given, names, f"problem.fields.{name}" if fields else "problem")
            for name, given in equations.items()
        }
        if fields is None:
            vars(self).update({key: getattr(self.fields["y"], key) for key in terms})
        self.controls = tuple(
            Control.of(given, names, f"problem.controls[{i}]") for i, given in enumerate(controls)
        )
        self.contacts = _contacts(contacts, names, self.fields)
        self.outputs = _outputs(outputs, names)
        self.units = _units(units, names)
        self.coordinates = checks.choice(coordinates, "problem.coordinates", RADIAL_POWERS)
        self.steps = checks.whole(steps, "problem.steps", 1, limits.STEPS)
        self.theta = checks.number(theta, "problem.theta", 0.5, 1)
        self.steady_control = self.per_control(
            0 if steady_control is None else steady_control, "problem.steady_control"
        )
        self.element = checks.choice(element, "problem.element", ("P1", "P2"))

    def _table_rows(self, tables: Mapping[str, Any], formulas: Any) -> Mapping[str, Any]:
        """The rows of each table. `newtonpod.Problem` is the subclass that reads files here.

        `formulas` are the arguments that may call the tables, however nested.
        """
        return tables

    @property
    def why_not_semilinear(self) -> str:
        """Nothing for fixed linear storage and transport, with controls that are plain factors."""
        return next(beyond_semilinear(self.fields, self.controls, self.contacts), "")

    @property
    def why_not_polynomial(self) -> str:
        """Nothing for one field with polynomial terms, as the paper and joint bases need it."""
        return self.why_not_semilinear or next(beyond_polynomial(self.fields), "")

    @property
    def dt(self) -> float:
        return self.t_end / self.steps

    @property
    def times(self) -> Array:
        """(steps + 1,) the time grid."""
        return np.linspace(0, self.t_end, self.steps + 1)

    def midpoints(self, first: int = 0, count: int | None = None) -> Array:
        """The middles of `count` intervals from interval `first` on; by default of all."""
        return (first + np.arange(self.steps if count is None else count) + 0.5) * self.dt

    def time_weights(self, steps: int) -> Array:
        """(steps + 1,) the θ-scheme's weights for ∫ dt."""
        weights = np.full(steps + 1, self.dt)
        weights[0], weights[-1] = (1 - self.theta) * self.dt, self.theta * self.dt
        return weights

    def unit(self, name: str) -> str:
        """That of a name, or nothing. An output has its field's unless it has its own."""
        field = self.outputs[name].field if name in self.outputs else name
        return self.units.get(name, self.units.get(field, ""))

    def per_control(self, given: Any, label: str) -> Array:
        """(controls,) from one number for all controls, or from one number for each."""
        if not isinstance(given, list | tuple | np.ndarray):
            given = [given] * len(self.controls)
        if len(given) != len(self.controls):
            raise InputError(
                f"{label} has {len(given)} values; give one per control, {len(self.controls)}"
            )
        return np.array([checks.number(value, label) for value in given])

    def sample(self, control: Signal, label: str = "control") -> Array:
        """(steps, controls) from such an array, or from one expression in t per control."""
        shape = (self.steps, len(self.controls))
        if control is None:
            if self.controls:
                listed = ", ".join(self.control_symbols)
                raise InputError(f"{label} is missing; give a signal for each control: {listed}")
            return np.zeros(shape)
        if not isinstance(control, list | tuple) and np.ndim(control) == 0:
            if isinstance(control, Mapping):
                raise InputError(
                    f"{label} cannot be a mapping; give a list with one entry per control, or read "
                    "a file with newtonpod.read_signal first"
                )
            control = [control]
        if isinstance(control, list | tuple) and any(isinstance(u, str) for u in control):
            if len(control) != shape[1]:
                raise InputError(
                    f"{label} has {len(control)} entries; give one per control, {shape[1]}"
                )
            columns = [self.expression(u, ["t"], f"{label}[{i}]") for i, u in enumerate(control)]
            return np.column_stack([column.finite({"t": self.midpoints()}) for column in columns])
        try:
            values = np.array(control, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{label} must be expressions in t or an array of numbers") from None
        if values.shape == shape[1:]:
            values = np.tile(values, (self.steps, 1))
        elif values.shape == shape[:1] and shape[1] == 1:
            values = values[:, None]
        if values.shape != shape:
            raise InputError(
                f"{label} must have shape (steps, controls) = {shape}, not {values.shape}; "
                "newtonpod.read_signal puts a log with other times on the steps"
            )
        if not np.isfinite(values).all():
            raise InputError(
                f"{label} is not finite in step {np.argwhere(~np.isfinite(values))[0, 0]}"
            )
        return values


def _copied(given: Any) -> Any:
    """Nested mappings and lists that their owner can no longer change."""
    if isinstance(given, Mapping):
        return {key: _copied(value) for key, value in given.items()}
    if isinstance(given, list | tuple):
        return [_copied(value) for value in given]
    return given.copy() if isinstance(given, np.ndarray) else given


def _texts(given: Any) -> list[str]:
    """All strings among the values of nested mappings and lists."""
    if isinstance(given, Mapping | list | tuple):
        parts = given.values() if isinstance(given, Mapping) else given
        return [text for part in parts for text in _texts(part)]
    return [given] if isinstance(given, str) else []


def _equations(terms: dict[str, Any], fields: Any) -> Mapping[str, Any]:
    """The terms of each field's equation."""
    if fields is None:
        return {"y": terms}
    if not isinstance(fields, Mapping) or not 1 <= len(fields) <= limits.FIELDS:
        raise InputError(f"problem.fields must map 1 to {limits.FIELDS} names to their equations")
    for key, value in terms.items():
        if not np.array_equal(np.array(value, dtype=object), np.array(DEFAULTS[key], dtype=object)):
            raise InputError(
                f"problem.{key} cannot stand beside problem.fields; move it to a field"
            )
    return fields


def _control_symbols(controls: Any, names: Names) -> tuple[str, ...]:
    """Takes the controls' names, before any expression that may hold them is read."""
    if not isinstance(controls, list | tuple) or len(controls) > limits.CONTROLS:
        raise InputError(f"problem.controls must be a list of up to {limits.CONTROLS} shapes")
    symbols = [f"u[{i}]" for i in range(len(controls))]
    for i, given in enumerate(controls):
        if isinstance(given, Mapping) and "name" in given:
            symbols[i] = name = given["name"]
            names.claim(name, "control", f"problem.controls[{i}].name = {name!r:.60}")
            names.vocabulary.controls.append(name)
    return tuple(symbols)


def _contacts(given: Any, names: Names, fields: Mapping[str, Field]) -> tuple[Contact, ...]:
    if not isinstance(given, list | tuple):
        raise InputError("problem.contacts must be a list of {between: [A, B], conductance: h}")
    spreading = [name for name, field in fields.items() if field.spreads]
    contacts: dict[tuple[str, frozenset[str]], Contact] = {}
    for i, entry in enumerate(given):
        contact = Contact.parse(entry, names, f"problem.contacts[{i}]", spreading)
        first = contacts.setdefault((contact.field, frozenset(contact.between)), contact)
        if first is not contact:
            raise InputError(f"{contact.label} repeats {first.label}; give each contact once")
    return tuple(contacts.values())


def _outputs(given: Any, names: Names) -> dict[str, Output]:
    outputs = {}
    for name, entry in checks.mapping(given, "problem.outputs", "{point: [x1, …]}").items():
        names.claim(name, "output", f"problem.outputs.{name}")
        outputs[name] = Output.parse(entry, names, f"problem.outputs.{name}")
    return outputs


def _units(given: Any, names: Names) -> dict[str, str]:
    units = checks.mapping(given, "problem.units", "unit")
    for name, unit in units.items():
        if name not in names and name != "x":
            raise InputError(
                f"problem.units.{name} names nothing; use t, x, or the name of a field, a control, "
                "an output or a constant"
            )
        if isinstance(unit, bool) or not isinstance(unit, str | int):
            raise InputError(f"problem.units.{name} must be a text, not {unit!r:.60}")
    return {name: str(unit) for name, unit in units.items()}
