"""Runs the workflow as a user does, on a copy of the project that a test may edit."""

import ctypes
import errno
import os
import platform
import re
import shutil
import signal
import struct
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import meshio
import numpy as np
import pandas as pd

PROJECT = Path(__file__).resolve().parents[1]
CONFIG = "mes études/tiny é.yaml"
RESULTS = "results/tiny"
TINY = """\
name: tiny
problem:
  diffusion: 0.01
  reaction: 3*y**3
  controls: ["x1 < 0.5"]
  t_end: 1
  steps: 4
  steady_control: [2]
meshes:
  square: {file: carré 1.vtu}
basis:
  cutoff: 0.01
approximation:
  control: {file: signal é.csv}
ocp:
  target_control: ["2 + 0.7*sin(2*pi*t)"]
  regularization: 1e-7
  methods: [paper, joint]
  added: []
"""


class Folder:
    """A working directory in which commands run."""

    def __init__(self, path, environment=os.environ, python=sys.executable):
        self.path, self.python = path, str(python)
        self.environment = {
            # Snakemake's Slurm plugin asks scontrol at every start; this names no cluster to it.
            "SLURM_CONF": os.devnull,
            **{
                name: value
                for name, value in environment.items()
                if not name.startswith(("SNAKEMAKE", "NEWTONPOD", "PYTHONDONTWRITEBYTECODE"))
            },
        }

    def __truediv__(self, name):
        return self.path / name

    @contextmanager
    def started(self, *command, **options):
        """The running command. It has its own process group, which is killed on leaving."""
        with (self.path / "output.txt").open("w") as output:
            process = subprocess.Popen(
                command,
                cwd=self.path,
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
                **options,
            )
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def output(self):
        """What the command of `started` has printed."""
        return (self.path / "output.txt").read_text()

    def call(self, *command, succeeds=True, **options):
        """What the command prints."""
        done = subprocess.run(
            command,
            cwd=self.path,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=600,
            **options,
        )
        assert (done.returncode == 0) == succeeds, done.stdout
        return done.stdout

    def snakemake(self, *arguments, **options):
        return self.call(self.python, "-m", "snakemake", *arguments, **options)

    def newtonpod(self, *arguments, **options):
        return self.call(self.python, "-m", "newtonpod", *arguments, **options)

    def edit(self, name, old, new):
        text = (self / name).read_text()
        assert old in text
        (self / name).write_text(text.replace(old, new))

    def tables(self, study="tiny"):
        """All tables, less their times."""
        paths = sorted((self / "results" / study / "tables").glob("*.csv"))
        tables = {path.stem: pd.read_csv(path) for path in paths}
        return {name: table.filter(regex="^(?!.*second)") for name, table in tables.items()}


class TinyStudy(Folder):
    """A copy of the project with a tiny config. Spaces and accents are in all of its paths."""

    def __init__(self, path):
        super().__init__(path, {**os.environ, "PYTHONPATH": str(path / "src")})

    def create(self):
        copy_project(self.path)
        (self / CONFIG).parent.mkdir()
        (self / CONFIG).write_text(TINY)
        self.write_mesh(1.0)
        (self / CONFIG).with_name("signal é.csv").write_text("t,u1\n0,2.0\n0.5,2.3\n1,1.8\n")

    def write_mesh(self, width):
        points = [(width * i / 2, j / 2, 0) for i in range(3) for j in range(3)]
        cells = [(k, k + a, k + b) for k in (0, 1, 3, 4) for a, b in ((3, 4), (4, 1))]
        path = (self / CONFIG).with_name("carré 1.vtu")
        meshio.Mesh(np.array(points), [("triangle", np.array(cells))]).write(path)
        return path

    def command(self, *arguments, cores=1):
        return [self.python, "-m", "newtonpod", "run", CONFIG, *arguments, "--cores", str(cores)]

    def run(self, *arguments, cores=1, **options):
        return self.call(*self.command(*arguments, cores=cores), **options)

    def planned(self, *arguments):
        """The files that a run would write, as far as it can see past the checkpoints."""
        return written(self.run(*arguments, "--dry-run"))

    def rerun(self, *arguments, **options):
        """The files that a run writes."""
        return written(self.run(*arguments, "--verbose", **options))

    def result(self, name):
        return self / RESULTS / name


def copy_project(folder):
    for name in ("src", "scripts", "workflow", "profiles", "envs", "config"):
        shutil.copytree(PROJECT / name, folder / name)
    for name in ("Snakefile", "pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy2(PROJECT / name, folder / name)


@cache
def _finished(folder):
    study = TinyStudy(folder / "étude à part")
    study.create()
    (study / "first output.txt").write_text(study.run())
    return study.path, study.path.rename(folder / "finished study")


def finished_study(tmp_path_factory):
    """The tiny study after a run on one core. That run is made once, and copied for each test."""
    path, finished = _finished(tmp_path_factory.getbasetemp())
    shutil.rmtree(path, ignore_errors=True)
    shutil.copytree(finished, path)
    return TinyStudy(path)


def written(output):
    """The outputs of the jobs in Snakemake's printout, relative to results/<name>."""
    lines = re.findall(r"^\s+output: (.*)$", output, re.MULTILINE)
    return {path.split("/", 2)[2] for line in lines for path in line.split(", ")}


def assert_same_tables(actual, expected, tolerance=0.0):
    assert expected
    assert actual.keys() == expected.keys()
    for name, table in expected.items():
        # The absolute part is for errors and entries of modes that are zero but for rounding.
        pd.testing.assert_frame_equal(
            actual[name], table, rtol=tolerance, atol=tolerance * 1e-6, obj=name
        )


def wait_for(condition, process, pause=0.01):
    """The condition's first true value, which must come while the process runs."""
    deadline = time.monotonic() + 600
    while not (value := condition()):
        assert process.poll() is None, "the run has ended first"
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return value


def refuse_flock():
    """From now on `flock` fails in this process and its children, as on NFS without locks."""
    flock = {"x86_64": 73, "aarch64": 32}[platform.machine()]
    steps = [  # a seccomp filter: load the call's number; if it is flock, fail; else allow it
        (0x20, 0, 0, 0),
        (0x15, 0, 1, flock),
        (0x06, 0, 0, 0x00050000 | errno.ENOLCK),
        (0x06, 0, 0, 0x7FFF0000),
    ]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
    prctl, no_new_privileges, seccomp = ctypes.CDLL(None).prctl, 38, 22
    assert prctl(no_new_privileges, 1, 0, 0, 0) == 0
    assert prctl(seccomp, 2, struct.pack("HP", len(steps), ctypes.addressof(code)), 0, 0) == 0
