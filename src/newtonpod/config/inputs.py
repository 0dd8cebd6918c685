"""The library's objects for the values of a config."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from newtonpod.arrays import Array
from newtonpod.config.files import without_checksum
from newtonpod.fem import shapes
from newtonpod.fem.mesh import Mesh
from newtonpod.formats.table_files import ProblemWithFiles
from newtonpod.problem.problem import Problem


def mesh_of(spec: Mapping[str, Any]) -> Mesh:
    """From an entry of `meshes`."""
    if "file" in spec:
        from newtonpod.formats.mesh_files import read_mesh

        return read_mesh(spec["file"], spec.get("tags", ()), scale=spec.get("scale", 1))
    return getattr(shapes, spec["shape"])(spec["cells"], spec.get("size", 1.0))


def problem_of(section: Mapping[str, Any]) -> Problem:
    """From a loaded `problem` section, whose table files have their checksums."""
    tables = {name: without_checksum(given) for name, given in section.get("tables", {}).items()}
    return ProblemWithFiles(**{**section, "tables": tables})


def signal_of(problem: Problem, spec: Any, label: str) -> Array:
    """(steps, controls) from a list of expressions in t, or from `{file: PATH, columns: NAMES}`."""
    if not isinstance(spec, Mapping):
        return problem.sample([str(u) for u in spec] if isinstance(spec, list) else spec, label)
    from newtonpod.formats.signals import read_signal

    return read_signal(
        Path(spec["file"]), problem.times, len(problem.controls), spec.get("columns")
    )


def bounds_around(problem: Problem, control: Array) -> list[list[float]]:
    """[low, high] for each control, which hold ū and a signal (steps, controls)."""
    values = np.vstack([control, problem.steady_control])
    return np.column_stack([values.min(axis=0), values.max(axis=0)]).tolist()


def switched_problem(config: Mapping[str, Any]) -> dict[str, Any]:
    """The `problem` section with the modes as its controls, by default equally active at ȳ."""
    problem = dict(config["problem"])
    modes = config["mixed_integer"].get("modes")
    if modes is not None:
        dropped = control_names(problem.get("controls", [])) - control_names(modes)
        if "units" in problem:
            problem["units"] = {k: unit for k, unit in problem["units"].items() if k not in dropped}
        problem["controls"] = modes
    if modes is not None or "steady_control" not in problem:
        problem["steady_control"] = [1 / len(problem["controls"])] * len(problem["controls"])
    return problem


def control_names(controls: Sequence[Any]) -> set[str]:
    """Those that a list of controls or modes gives."""
    return {str(each["name"]) for each in controls if isinstance(each, Mapping) and "name" in each}


def separate_modes(config: Mapping[str, Any]) -> range:
    """The modes, from 1, that get a joint basis each; none where that basis does not apply."""
    problem = problem_of(switched_problem(config))
    return range(1, 1 if problem.why_not_polynomial else len(problem.controls) + 1)
