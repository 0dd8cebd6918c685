"""From a YAML file to a config that fits the schema, with its defaults and its files' checksums."""

import re
from collections.abc import Iterable, Mapping
from math import prod
from pathlib import Path
from typing import Any

from newtonpod import limits
from newtonpod.config.files import locate
from newtonpod.config.schema import input_files, validate
from newtonpod.errors import InputError
from newtonpod.formats.yaml_files import INTEGER, NUMBER, parse_setting, read_yaml

Config = dict[str, Any]
NAMES = (
    "name",
    "file",
    "tags",
    "columns",
    "mesh",
    "meshes",
    "subdomain",
    "boundary",
    "between",
    "field",
)  # keys whose values are text
# Mappings whose keys are the user's own names, and keep their order.
ORDERED = (
    "meshes",
    "fields",
    "constants",
    "sensors",
    "tables",
    "outputs",
    "parameters",
    "units",
    "sweep",
    "columns",
)
RESERVED = ("tables", "figures", "logs", "benchmarks", "report.html", "study.json")


def read_config(path: Path, settings: Iterable[str] = ()) -> Any:
    """The config of one study, with the KEY=VALUE of `--config`. It inherits from no other."""
    config = read_yaml(path, NAMES)
    for setting in settings if isinstance(config, dict) else ():
        _merge(config, parse_setting(setting, NAMES))
    return config


def validated(config: Any, folder: Path) -> Config:
    """A copy that fits the schema, of a config whose paths start at `folder`."""
    config = _typed(config)
    validate(config)
    for label, spec in input_files(config):
        locate(spec, folder, label)
    return config


def _merge(config: Config, overrides: Mapping[str, Any]) -> None:
    """`null` takes a key out."""
    for key, value in overrides.items():
        if isinstance(value, Mapping) and isinstance(config.get(key), dict):
            _merge(config[key], value)
        elif value is None and key in config:
            del config[key]
        elif value is not None:
            config[key] = value


def _typed(value: Any, key: str = "") -> Any:
    """Names as text, and numbers as numbers even where they came in quotes."""
    if isinstance(value, Mapping):
        # Jobs compare configs as text, so keys are sorted wherever their order has no meaning.
        names = list(value) if key in ORDERED else sorted(value, key=str)
        own = key if key == "columns" else ""  # what the values under the user's names are
        return {str(name): _typed(value[name], own if key in ORDERED else name) for name in names}
    if isinstance(value, list):
        return [_typed(item, key) for item in value]
    if key in NAMES:
        return str(value) if type(value) in (int, float) else value
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)
    if isinstance(value, str) and re.fullmatch(NUMBER, value):
        return int(value) if re.fullmatch(INTEGER, value) else float(value.replace(".inf", "inf"))
    return value


def check_meshes(meshes: Config, degree: int) -> None:
    """What the schema cannot say of `meshes`, for elements of that degree."""
    for name, mesh in meshes.items():
        if name.lower() in RESERVED:
            raise InputError(
                f"meshes.{name}: the results use this name themselves; rename the mesh"
            )
        exactly_one(mesh, f"meshes.{name}", "shape", "file")
        if "shape" in mesh and "cells" not in mesh:
            raise InputError(f"meshes.{name}.cells is missing; give the divisions of each side")
        if "shape" in mesh and "tags" in mesh:
            raise InputError(f"meshes.{name} is a built-in shape; remove its tags")
        if "shape" in mesh and "scale" in mesh:
            raise InputError(f"meshes.{name} is a built-in shape; give its size, not a scale")
        if "file" in mesh and {"cells", "size"} & set(mesh):
            raise InputError(
                f"meshes.{name} comes from a file; remove its cells and size. To change its unit "
                "of length, give a scale"
            )
    _check_unknowns(meshes, degree)


def _check_unknowns(meshes: Config, degree: int) -> None:
    """Refuses a built-in mesh that is too fine before any time goes into building it."""
    for name, mesh in meshes.items():
        dimension = {"interval": 1, "box": 3}.get(mesh.get("shape"), 2)
        counts = mesh.get("cells", 0)
        counts = counts if isinstance(counts, list) else [counts] * dimension
        unknowns = prod(degree * n + 1 for n in counts[:3] if isinstance(n, int))
        most = limits.UNKNOWNS[dimension]
        if (unknowns * 3 // 4 if mesh.get("shape") == "l_shape" else unknowns) > most:
            raise InputError(f"meshes.{name}.cells gives more than the limit of {most:,} unknowns")


def exactly_one(section: Config, label: str, first: str, second: str) -> None:
    if (first in section) == (second in section):
        raise InputError(f"{label} needs either {first} or {second}, and not both")
