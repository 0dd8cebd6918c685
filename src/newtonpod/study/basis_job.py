"""A job that reads bases. It stands apart, so that an edit of their code reruns no other jobs."""

from newtonpod.artefacts.modes import stored_basis
from newtonpod.bases.basis import Basis
from newtonpod.study.mesh_job import MeshJob


class BasisJob(MeshJob):
    def basis(self, path: str) -> Basis:
        return stored_basis(self.read(path, "basis"))
