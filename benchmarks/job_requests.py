"""What jobs use, beside what they would ask of a cluster. It fails if one uses more.

python -m benchmarks.job_requests "{shape: box, cells: 20}" [OPTIONS of `newtonpod run`]
"""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from newtonpod.locations import ROOT
from newtonpod.study.resources import Size, memory_mb, runtime_minutes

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
SNAKEMAKE_MB = 500  # what the processes beside a job's own take on a node


def weights() -> dict[str, str]:
    """Of the rules that go to a cluster."""
    text = "".join(path.read_text() for path in (ROOT / "workflow/rules").glob("*.smk"))
    rules = re.split(r"^\s*(?:rule|checkpoint) (?=\w+:)", text, flags=re.MULTILINE)
    found = (re.match(r'(\w+):.*?study\.resources\("(\w+)"', rule, re.DOTALL) for rule in rules)
    return {match[1]: match[2] for match in found if match}


def main(mesh: str, *options: str) -> int:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.yaml").write_text(STUDY.replace("MESH", mesh))
        command = [sys.executable, "-m", "newtonpod", "run", "study.yaml", "-c1", *options]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        results = Path(folder, "results/requests")
        size = Size(**json.loads((results / "study.json").read_text())["sizes"]["mesh"])
        logs = [path.read_text() for path in sorted(results.glob("logs/mesh/**/*.log"))]
    print(size, f"{'job':<32}{'MB':>8}{'asked':>8}{'seconds':>9}{'asked':>8}", sep="\n")
    short, weight_of = False, weights()
    for log in logs:
        name, used = log.partition(" with ")[0].replace(" mesh", ""), USED.findall(log)[-1]
        if weight := weight_of.get(name.split()[0]):
            seconds, megabytes = float(used[0]), int(used[1]) + SNAKEMAKE_MB
            asked = memory_mb(size, weight, 1), 60 * runtime_minutes(size, weight, 1)
            print(f"{name:<32}{megabytes:>8}{asked[0]:>8}{seconds:>9.1f}{asked[1]:>8}")
            short |= megabytes > asked[0] or seconds > asked[1]
    return short


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) > 1 else __doc__)
