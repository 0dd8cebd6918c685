"""A job that works on one mesh, and reads and writes its artefacts."""

import signal
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import xarray as xr

from newtonpod.arrays import Array
from newtonpod.artefacts import netcdf
from newtonpod.artefacts.remedy import broken
from newtonpod.artefacts.states import nodal_values, stored_model
from newtonpod.config.sweep import basis_name
from newtonpod.errors import NewtonpodError
from newtonpod.fem.mesh import Mesh
from newtonpod.formats.atomic import writing
from newtonpod.model.full import FullModel
from newtonpod.study.fitted import problem_in
from newtonpod.study.job import Job, one_line
from newtonpod.study.receipts import changed_key, is_accepted


class MeshJob(Job):
    """Its rule has the input `mesh`, and `steady` too if it needs the linearisation point."""

    def reads(self) -> dict[str, Any]:
        """The mesh's file is read by one job, and the others get its artefact."""
        skipped = ["mesh"] if self.input.get("mesh") else []
        return {key: value for key, value in self.config.items() if key not in skipped}

    @cached_property
    def mesh(self) -> Mesh:
        return netcdf.stored_mesh(
            self._current(self.input.mesh, netcdf.load(self.input.mesh, "mesh"))
        )

    @cached_property
    def fom(self) -> FullModel:
        if self.input.get("steady"):
            return stored_model(self.read(self.input.steady, "steady"))
        return FullModel(problem_in(self), self.mesh)

    def read(self, path: str, *kinds: str) -> xr.Dataset:
        """An artefact, if it belongs to this job's mesh and problem, and is what its name says."""
        dataset = netcdf.load(path, *kinds)
        if (found := dataset.attrs["mesh_fingerprint"]) != self.mesh.fingerprint:
            own = f"{self.input.mesh} ({self.mesh.fingerprint})"
            raise broken(path, f"belongs to another mesh ({found}) than {own}")
        if not _is_named(Path(path), dataset.attrs):
            raise broken(path, f"holds {dataset.attrs['title']}")
        return self._current(path, dataset)

    def response(self, path: str) -> Array:
        """v, w, r, β^i or γ^j."""
        return nodal_values(self.read(path, "response")["response"])

    def save(self, path: str, dataset: xr.Dataset, mesh: Mesh | None = None) -> None:
        """Writes an artefact, with the CPU time that went into it."""
        timed = dataset.assign_attrs(job_seconds=self.seconds)
        netcdf.save(timed, path, mesh or self.mesh, self.config)

    @contextmanager
    def comparing(self) -> Iterator[None]:
        """Around a run. If its rule calls it a `comparison`, its failure ends no study."""
        try:
            yield
        except (NewtonpodError, MemoryError) as error:
            if not self.params.comparison:
                raise
            self.save_failure(one_line(error) or "out of memory")

    def save_failure(self, failure: str) -> None:
        """The first output says why the comparison has failed, and the others are empty."""
        self.log(f"the comparison has failed: {failure}")
        title = "a full-order run that has failed"
        attributes = {"kind": "failure", "title": title, "model": "fem", "failure": failure}
        artefact, *others = self.output
        self.save(artefact, xr.Dataset(attrs=attributes))
        for path in others:
            with writing(path) as partial:
                partial.write_bytes(b"")

    def save_count(self, count: int) -> None:
        """Writes the output `number`, from which the workflow learns how many jobs follow."""
        with writing(self.output.number) as partial:
            partial.write_text(f"{count}\n")

    def _current(self, path: str, dataset: xr.Dataset) -> xr.Dataset:
        made_with = netcdf.config_of(dataset)
        for key in sorted(made_with.keys() & self.config.keys()):
            old, new = made_with[key], self.config[key]
            if key in ("mesh", "problem"):
                changed = [key] if changed_key(old, new) else []
            else:  # of other sections, each job knows only its own keys
                changed = [f"{key}.{name}" for name in old if new.get(name, old[name]) != old[name]]
            if changed:
                fault = f"was made with another {changed[0]} than the config's"
                if not is_accepted(path):
                    raise broken(path, fault)
                warnings.warn(
                    f"{path} {fault}, and is used since --touch accepted it", stacklevel=2
                )
        return dataset


def stand_in_for_killed(number: int) -> None:
    """Runs in place of a comparison's script, after the signal of that number has ended it."""
    failure = f"its job was killed by signal {number} ({signal.strsignal(number)})"
    if number == signal.SIGKILL:
        failure += ", as happens when memory runs out"
    with MeshJob.running() as job:
        job.save_failure(failure)
        job.provisional = "was killed"


def _is_named(file: Path, attributes: Mapping[str, Any]) -> bool:
    """Whether a response, POD or basis lies where the workflow puts such a one."""
    numbered = file.stem.isdigit()
    if attributes["kind"] == "basis":
        return basis_name(attributes["method"]) == ("joint" if numbered else file.stem)
    if "symbol" not in attributes:
        return True
    place = (file.parent.name, int(file.stem)) if numbered else (file.stem, 0)
    return (attributes["symbol"], attributes.get("number", 0)) == place
