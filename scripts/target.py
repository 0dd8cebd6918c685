from newtonpod.artefacts.states import trajectory_dataset
from newtonpod.config.inputs import signal_of
from newtonpod.study.mesh_job import MeshJob

with MeshJob.running() as job:
    fom = job.fom
    y = fom.solve(signal_of(fom.problem, job.config["ocp"]["target_control"], "target_control"))
    title = "the target: the state under the reference control"
    job.save(job.output.target, trajectory_dataset(fom, title, y.states, y.control))
