import xarray as xr

from newtonpod.config.inputs import mesh_of
from newtonpod.study.mesh_job import MeshJob

with MeshJob.running() as job:
    dataset = xr.Dataset(attrs={"kind": "mesh", "title": "a mesh with its named parts"})
    job.save(job.output.mesh, dataset, mesh_of(job.config["mesh"]))
