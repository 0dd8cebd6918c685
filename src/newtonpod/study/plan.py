"""A study as the rules see it: its config, what each job depends on, and what it needs."""

import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any, Self

from newtonpod.artefacts.remedy import STUDY_FILE
from newtonpod.config.inputs import mesh_of, problem_of, switched_problem
from newtonpod.config.loading import Config
from newtonpod.fem.mesh import Mesh
from newtonpod.formats.atomic import writing
from newtonpod.locations import PACKAGE, ROOT
from newtonpod.study.checks import about, checked_config, load_config, preflight
from newtonpod.study.fingerprints import code_fingerprint
from newtonpod.study.resources import Size, memory_mb, runtime_minutes
from newtonpod.study.stages.listing import FIGURES, bases_of, sections_of

Locate = Callable[[str], str]  # puts the prefix of a module before a path


class Study:
    """One complete config.

    Attributes:
        path: the config's file, or None if another workflow has given the config.
        settings: the KEY=VALUE of `--config`.
        results: results/<name> as the rules write it.
        folder: where that is, under the prefix of a module.
    """

    def __init__(
        self, config: Config, locate: Locate, path: Path | None = None, settings: Sequence[str] = ()
    ) -> None:
        self.config = config
        self.path = path
        self.settings = list(settings)
        self.results = f"results/{config['name']}"
        self.folder = locate(self.results)
        self.mesh = cache(self._mesh)
        self._sizes: dict[str, Size] = {}

    @classmethod
    def from_file(cls, path: Path, settings: Sequence[str] = (), locate: Locate = str) -> Self:
        """Checked in full."""
        study = cls(load_config(path, settings), locate, path, settings)
        with about(str(path)):
            study._check_on_meshes()
        return study

    @classmethod
    def from_mapping(
        cls, given: Mapping[str, Any], settings: Sequence[str], locate: Locate
    ) -> Self:
        """Checked in full. Its paths start at the working directory."""
        with about("the given config"):
            study = cls(checked_config(given, Path()), locate, settings=settings)
            study._check_on_meshes()
        return study

    @classmethod
    def from_record(cls, record: Path, locate: Locate) -> Self:
        """As `note` has written it. No file that the config names is read."""
        content = json.loads(record.read_text())
        study = cls(content["config"], locate)
        study._sizes = {name: Size(**size) for name, size in content["sizes"].items()}
        return study

    def note(self) -> Path:
        """Notes the study beside its results, for its jobs and for the commands in errors."""
        content = {
            "config_file": self.path and os.path.relpath(self.path),
            "overrides": self.settings,
            "folder": self.folder,
            "config": self.config,
            "sizes": {name: self._size(name)._asdict() for name in self.config["meshes"]},
        }
        record = Path(self.folder) / STUDY_FILE
        with writing(record) as partial:
            partial.write_text(json.dumps(content, indent=2))
        return record

    def bases(self) -> dict[str, list[str]]:
        return bases_of(self.config)

    def targets(self) -> list[str]:
        """What the sections make besides their tables and figures."""
        sections = sections_of(self.config)
        return [f"{self.results}/{name}" for each in sections for name in each.targets(self.config)]

    def part(
        self, *keys: str | Callable[[Any], list[str]], switched: bool = False
    ) -> Callable[[Any], str]:
        """A rule's `config` parameter: its mesh and the given dotted keys, as JSON.

        A job runs again when this changes. A key may be a function of the wildcards that
        returns keys. With `switched`, the problem has the modes as its controls.
        """

        def part(wildcards: Any) -> str:
            whole = self.config
            chosen = {}
            if switched:
                whole = {**whole, "problem": switched_problem(whole)}
            if "mesh" in wildcards.keys():  # noqa: SIM118 (wildcards iterate over their values)
                chosen["mesh"] = whole["meshes"][wildcards.mesh]
            named = [[key] if isinstance(key, str) else key(wildcards) for key in keys]
            return json.dumps(chosen | _selected(whole, chain.from_iterable(named)))

        return part

    def code(self, script: str) -> Callable[[Any], str]:
        """A rule's `code` parameter, which changes with the library code that its script uses."""
        fingerprint = cache(lambda: code_fingerprint(ROOT / "scripts" / f"{script}.py"))
        return lambda wildcards: fingerprint()

    def drawing_code(self, script: str) -> Callable[[Any], str]:
        """That of the figures, whose script looks its drawing up by name."""

        def code(wildcards: Any) -> str:
            module, _, function = FIGURES[wildcards.figure].drawing.partition(":")
            drawn_in = PACKAGE / "report" / "figures" / f"{module}.py"
            return f"{function} {code_fingerprint(ROOT / 'scripts' / f'{script}.py', drawn_in)}"

        return code

    def resources(self, weight: str, basis: str | None = None) -> dict[str, Callable[..., int]]:
        """A rule's `mem_mb` and `runtime`, for a weight of `resources.WEIGHTS`.

        `basis` names an input whose vectors the job holds at all quadrature points.
        """

        def request(formula: Callable[..., int]) -> Callable[..., int]:
            def evaluate(wildcards: Any, input: Any, attempt: int) -> int:
                size, file = self._size(wildcards.mesh), input.get(basis)
                stored = Path(file).stat().st_size if file and Path(file).exists() else 0
                return formula(size, weight, attempt, vectors=stored // (8 * size.unknowns))

            return evaluate

        return {"mem_mb": request(memory_mb), "runtime": request(runtime_minutes)}

    def _check_on_meshes(self) -> None:
        preflight(self.config, {name: self.mesh(name) for name in self.config["meshes"]})

    def _size(self, name: str) -> Size:
        if name not in self._sizes:
            self._sizes[name] = self._measure(name)
        return self._sizes[name]

    def _mesh(self, name: str) -> Mesh:
        with about(f"meshes.{name}"):
            return mesh_of(self.config["meshes"][name])

    def _measure(self, name: str) -> Size:
        size = Size.of(problem_of(self.config["problem"]), self.mesh(name))
        for section in sections_of(self.config):
            size = section.size(self.config, size)
        return size


def _selected(config: Config, keys: Iterable[str]) -> Config:
    """What the config has of these sections and SECTION.KEY."""
    chosen: Config = {}
    for key in keys:
        section, _, name = key.partition(".")
        if section not in config:
            continue
        if not name:
            chosen[section] = config[section]
            continue
        values = chosen.setdefault(section, {})
        if name in config[section]:
            values[name] = config[section][name]
    return chosen
