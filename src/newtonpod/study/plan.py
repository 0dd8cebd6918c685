"""A study as the rules see it: its config, what each job depends on, and what it needs."""

import json
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from newtonpod.errors import InputError
from newtonpod.model.full import function_space
from newtonpod.model.mesh import Mesh
from newtonpod.model.problem import Problem
from newtonpod.model.quadrature import simplex_rule
from newtonpod.study.atomic import writing
from newtonpod.study.config import Config, load_config
from newtonpod.study.fingerprints import code_fingerprint
from newtonpod.study.inputs import mesh_of, switched_problem
from newtonpod.study.locking import join_live_runs
from newtonpod.study.preflight import about, preflight
from newtonpod.study.remedy import STUDY_FILE
from newtonpod.study.resources import Size, memory_mb, runtime_minutes
from newtonpod.study.shipped import CONFIG_VARIABLE, ROOT, default_config
from newtonpod.study.sweep import basis_name


class Study:
    """One config file, with the overrides of `--config`."""

    def __init__(self, path: Path, overrides: Config | None = None) -> None:
        self.path, self.config = path, load_config(path, overrides)
        self.results = f"results/{self.config['name']}"
        self.mesh = cache(self._mesh)
        self._size = cache(self._measure)

    @classmethod
    def of(cls, workflow: Any) -> "Study":
        """The study that Snakemake was called for. The main process checks it in full."""
        files = workflow.overwrite_configfiles
        if len(files) > 1:
            raise InputError("give one config file; a study inherits nothing from another")
        path = Path(files[0] if files else os.environ.get(CONFIG_VARIABLE) or default_config())
        study = cls(path, dict(workflow.config_settings.config or {}))
        if workflow.is_main_process:
            study.check()
            join_live_runs(Path(".snakemake"))
        return study

    def check(self) -> None:
        """Raises an InputError for any mistake that shows without solving."""
        with about(str(self.path)):
            preflight(self.config, {name: self.mesh(name) for name in self.config["meshes"]})

    def record(self) -> None:
        """Notes the config beside the results, so that errors can name the command to rerun."""
        content = {"config_file": os.path.relpath(self.path), "config": self.config}
        with writing(Path(self.results) / STUDY_FILE) as partial:
            partial.write_text(json.dumps(content, indent=2))

    def bases(self) -> dict[str, list[str]]:
        """The stems of the basis files that the study needs, for each mesh that needs any."""
        config = self.config
        wanted = [(mesh, "b12") for mesh in config.get("approximation", {}).get("meshes", [])]
        if ocp := config.get("ocp"):
            wanted += [(mesh, basis_name(m)) for mesh in ocp["meshes"] for m in ocp["methods"]]
        if mpc := config.get("mpc"):
            wanted += [(mpc["mesh"], basis_name(m)) for m in mpc["models"] if m != "fem"]
        if "mixed_integer" in config:
            wanted.append((config["mixed_integer"]["mesh"], "modes"))
        if not wanted:  # a study without sections builds the bases alone
            polynomial = Problem(**config["problem"]).reaction.degree is not None
            wanted = [(mesh, "b12" if polynomial else "sampled") for mesh in config["meshes"]]
        return {mesh: list(dict.fromkeys(b for m, b in wanted if m == mesh)) for mesh, _ in wanted}

    def part(
        self, *keys: str | Callable[[Any], list[str]], switched: bool = False
    ) -> Callable[[Any], str]:
        """A rule's `config` parameter: its mesh and the given dotted keys, as JSON.

        Snakemake reruns a job when this changes. A key may be a function of the wildcards that
        returns keys. With `switched`, the problem has the modes as its controls.
        """

        def part(wildcards: Any) -> str:
            whole, chosen = self.config, {}
            if switched:
                whole = {**whole, "problem": switched_problem(whole)}
            if "mesh" in wildcards.keys():  # noqa: SIM118 (wildcards iterate over their values)
                chosen["mesh"] = whole["meshes"][wildcards.mesh]
            for key in (
                name for k in keys for name in ([k] if isinstance(k, str) else k(wildcards))
            ):
                section, _, name = key.partition(".")
                if not name and section in whole:
                    chosen[section] = whole[section]
                elif section in whole:
                    values = chosen.setdefault(section, {})
                    values.update({name: whole[section][name]} if name in whole[section] else {})
            return json.dumps(chosen, sort_keys=True)

        return part

    def code(self, script: str) -> Callable[[Any], str]:
        """A rule's `code` parameter, which changes with the library code that its script uses."""
        fingerprint = cache(lambda: code_fingerprint(ROOT / "scripts" / f"{script}.py"))
        return lambda wildcards: fingerprint()

    def resources(self, weight: str) -> dict[str, Callable[..., int]]:
        """A rule's `mem_mb` and `runtime`, for a weight of `resources.WEIGHTS`."""
        return {
            "mem_mb": lambda wildcards, attempt: memory_mb(
                self._size(wildcards.mesh), weight, attempt
            ),
            "runtime": lambda wildcards, attempt: runtime_minutes(
                self._size(wildcards.mesh), weight, attempt
            ),
        }

    def _mesh(self, name: str) -> Mesh:
        with about(f"meshes.{name}"):
            return mesh_of(self.config["meshes"][name])

    def _measure(self, name: str) -> Size:
        config, mesh = self.config, self.mesh(name)
        problem = Problem(**config["problem"])
        space = function_space(problem, mesh)
        points = len(mesh.cells) * len(simplex_rule(mesh.dimension, space.order)[1])
        steps = max(problem.steps, config.get("mpc", {}).get("steps", 0))
        controls = max(len(problem.controls), len(config.get("mixed_integer", {}).get("modes", [])))
        return Size(space.size, points, steps, controls)
