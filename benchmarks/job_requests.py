"""What jobs use, beside what they would ask of a cluster. It fails if one uses more.

python -m benchmarks.job_requests "{shape: box, cells: 20}" [OPTIONS of `newtonpod run`]
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

STUDY = """\
name: requests
problem:
  diffusion: 0.01
  reaction: 3*y**3
  controls: ["x1 < 0.5"]
  t_end: 1
  steps: 20
  steady_control: [2]
meshes:
  mesh: MESH
basis: {cutoff: 1e-4}
approximation:
  control: ["2 + 0.3*sin(2*pi*t)"]
ocp:
  target_control: ["2 + 0.7*sin(2*pi*t)"]
  regularization: 1e-7
  sizes: [20]
"""
USED = re.compile(r"in ([\d.]+) s of CPU time, using (\d+) MB")
ASKED = re.compile(r"asks a cluster for (\d+) MB and (\d+) min")
SNAKEMAKE_MB = 500  # what the processes beside a job's own take on a node


def main(mesh: str, *options: str) -> int:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.yaml").write_text(STUDY.replace("MESH", mesh))
        command = [sys.executable, "-m", "newtonpod", "run", "study.yaml", "-c1", *options]
        if failed := subprocess.run(command, cwd=folder, stdout=subprocess.DEVNULL).returncode:
            return failed
        logs = [path.read_text() for path in sorted(Path(folder).glob("results/*/logs/**/*.log"))]
    print(f"{'job':<32}{'MB':>8}{'asked':>8}{'seconds':>9}{'asked':>8}")
    short = False
    for log in logs:
        if asked := ASKED.search(log):  # the others run on the login node
            (used,) = USED.findall(log)
            megabytes, seconds = int(used[1]) + SNAKEMAKE_MB, float(used[0])
            limits = int(asked[1]), 60 * int(asked[2])
            name = log.partition(" with ")[0].replace(" mesh", "")
            print(f"{name:<32}{megabytes:>8}{limits[0]:>8}{seconds:>9.1f}{limits[1]:>8}")
            short |= megabytes > limits[0] or seconds > limits[1]
    return short


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) > 1 else __doc__)
