"""A study as the rules see it: its config, what each job depends on, and what it needs."""

import json
import os
import shlex
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from newtonpod.artefacts.remedy import STUDY_FILE
from newtonpod.config.inputs import mesh_of, switched_problem
from newtonpod.config.loading import load_config
from newtonpod.config.preflight import about, preflight
from newtonpod.config.sweep import basis_name
from newtonpod.errors import InputError
from newtonpod.fem.mesh import Mesh
from newtonpod.fem.quadrature import simplex_rule
from newtonpod.formats.atomic import writing
from newtonpod.locations import CONFIG_VARIABLE, ROOT, default_config
from newtonpod.model.full import function_space
from newtonpod.problem.problem import Problem
from newtonpod.study.fingerprints import code_fingerprint
from newtonpod.study.job import failure_in
from newtonpod.study.locking import StudyLock
from newtonpod.study.resources import Size, memory_mb, runtime_minutes

RECORD_VARIABLE = "NEWTONPOD_RECORD"  # how a run names its study.json to its jobs on a cluster
BUNDLES = "impulses"  # the profile's `group-components` gives their size under this name


class Study:
    """One config file, with the overrides of `--config`, in one process of Snakemake."""

    def __init__(self, workflow: Any) -> None:
        """The main process reads the config and checks it in full."""
        self._workflow = workflow
        self._sizes: dict[str, Size] = {}
        self.mesh = cache(self._mesh)
        if not workflow.is_main_process and RECORD_VARIABLE in os.environ:
            # The config file may have been edited while this job was in the queue.
            record = json.loads(Path(os.environ[RECORD_VARIABLE]).read_text())
            self.path, self.config = Path(record["config_file"]), record["config"]
            self._sizes = {name: Size(**size) for name, size in record["sizes"].items()}
        else:
            files = workflow.overwrite_configfiles
            if len(files) > 1:
                raise InputError("give one config file; a study inherits nothing from another")
            named = files[0] if files else os.environ.get(CONFIG_VARIABLE)
            self.path = Path(named or default_config())
            self.config = load_config(
                self.path, workflow.config_settings.config and workflow.config_settings.config_args
            )
        self.results = f"results/{self.config['name']}"
        self._lock = StudyLock(self.results)
        _name_python_plainly()
        if workflow.is_main_process:
            with about(str(self.path)):
                meshes = {name: self.mesh(name) for name in self.config["meshes"]}
                preflight(self.config, meshes, _open_target)
            self._lock.claim()
            if workflow.output_settings.dryrun:
                self._lock.release()

    def start(self) -> None:
        """Notes the study beside its results, for its jobs and for the commands in errors."""
        if not self._lock.claim():
            raise InputError(f"another run is working on {self.results}; wait for it, or end it")
        content = {
            "config_file": os.path.relpath(self.path),
            "overrides": list(self._workflow.config_settings.config_args or []),
            "config": self.config,
            "sizes": {name: self._size(name)._asdict() for name in self.config["meshes"]},
        }
        record = Path(self.results) / STUDY_FILE
        with writing(record) as partial:
            partial.write_text(json.dumps(content, indent=2))
        os.environ[RECORD_VARIABLE] = str(record)

    def failures(self) -> str:
        """The messages of the jobs that have failed since `start`, each with its log."""
        started = (Path(self.results) / STUDY_FILE).stat().st_mtime
        return "\n".join(
            f"{message}\n    (from {log})"
            for log in sorted(Path(self.results, "logs").rglob("*.log"))
            if log.stat().st_mtime >= started and (message := failure_in(log))
        )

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

    def bundle(self, rule: str) -> Callable[[Any], str]:
        """A rule's `group`: consecutive impulse jobs of one mesh, which a cluster gets as one job.

        Snakemake would form bundles anew after each checkpoint, and submit running jobs again.
        """

        def bundle(wildcards: Any) -> str:
            size = self._workflow.group_settings.group_components.get(BUNDLES, 1)
            name = f"{rule}_{wildcards.mesh}_{(int(wildcards.i) - 1) // size + 1}"
            self._workflow.parent_groupids[name] = BUNDLES
            return name

        return bundle

    def _size(self, name: str) -> Size:
        if name not in self._sizes:
            self._sizes[name] = self._measure(name)
        return self._sizes[name]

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


def _open_target(path: str) -> Any:
    from newtonpod.artefacts.opening import open_trajectory  # few studies need xarray this early

    return open_trajectory(path)


def _name_python_plainly() -> None:
    """Snakemake puts the interpreter's path into commands unquoted, so a space would split it."""
    if shlex.quote(sys.executable) != sys.executable:
        folder, sys.executable = os.path.split(sys.executable)
        os.environ["PATH"] = os.pathsep.join([folder, os.environ.get("PATH", os.defpath)])
