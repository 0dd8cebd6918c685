"""The names and units that figures show, by the keys under which tables have their columns."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Self

import pandas as pd

from newtonpod.problem.problem import Problem


class Label(NamedTuple):
    """`kind` is axis, control, field, output, sensor, mode or parameter."""

    kind: str
    key: str
    name: str
    unit: str


class Labels:
    """In the order that gives each its colour. What has no label goes by its key."""

    def __init__(self, labels: Iterable[Label] = ()) -> None:
        self._labels = {(label.kind, label.key): label for label in labels}

    @classmethod
    def of(cls, problem: Problem, config: Mapping[str, Any] | None = None) -> Self:
        """With a study's config, also those of its sensors and modes."""
        unit, config = problem.unit, config or {}
        names = [control.name or f"u{i + 1}" for i, control in enumerate(problem.controls)]
        modes = []
        if "mixed_integer" in config:
            modes = config["mixed_integer"].get("modes") or config["problem"]["controls"]
        return cls(
            [
                *(Label("control", f"u{i + 1}", name, unit(name)) for i, name in enumerate(names)),
                *(Label("field", name, name, unit(name)) for name in problem.fields),
                *(Label("output", name, name, unit(name)) for name in problem.outputs),
                *_sensors(problem, config.get("mpc", {}).get("sensors", [])),
                *_modes(modes),
                *(Label("parameter", name, name, unit(name)) for name in problem.parameters),
                *(Label("axis", name, name, unit(name)) for name in ("t", "x")),
            ]
        )

    @classmethod
    def read(cls, table: pd.DataFrame | None) -> Self:
        """From what `table` has given."""
        return cls(() if table is None else map(Label._make, table.itertuples(index=False)))

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self._labels.values(), columns=Label._fields)

    def __call__(self, kind: str, key: str) -> Label:
        return self._labels.get((kind, key)) or Label(kind, key, key, "")

    @property
    def only_field(self) -> str:
        """The name of the field where there is just one."""
        return next((key for kind, key in self._labels if kind == "field"), "y")

    def place(self, label: Label) -> int | None:
        """Among all names. A sensor that is an output shares that output's."""
        names = list(dict.fromkeys(each.name for each in self._labels.values()))
        return names.index(label.name) if label.name in names else None


def _sensors(problem: Problem, sensors: Any) -> Iterator[Label]:
    """Their keys are FIELD_NUMBER, as in the columns of a closed loop."""
    groups = sensors if isinstance(sensors, Mapping) else {next(iter(problem.fields)): sensors}
    entries = ((field, entry) for field, own in groups.items() for entry in own)
    for number, (field, entry) in enumerate(entries, start=1):
        if isinstance(entry, str) and entry in problem.outputs:
            key = f"{problem.outputs[entry].field}_{number}"
            yield Label("sensor", key, entry, problem.unit(entry))
        else:
            point = ", ".join(map(str, entry if isinstance(entry, list) else [entry]))
            yield Label("sensor", f"{field}_{number}", f"{field} at ({point})", problem.unit(field))


def _modes(modes: Iterable[Any]) -> Iterator[Label]:
    for number, mode in enumerate(modes, start=1):
        name = mode.get("name") if isinstance(mode, Mapping) else None
        yield Label("mode", f"u{number}", name or f"mode {number}", "")
