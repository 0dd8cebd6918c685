"""What `newtonpod run` prints."""

import fcntl
import os
import pty
import re
import signal
import struct
import subprocess
import termios
from contextlib import suppress

import psutil
import pytest
from studies import RESULTS, finished_study, wait_for

from newtonpod.locations import ROOT
from newtonpod.study.stages.listing import stages_of, summary

pytestmark = pytest.mark.xdist_group("tiny study")
study = pytest.fixture(finished_study)

TARGET = f"{RESULTS}/square/b2.nc"


def test_without_a_terminal_a_run_prints_its_stages_and_its_result(study):
    lines = (study / "first output.txt").read_text().splitlines()
    (warning,) = (line for line in lines if line.startswith("warning"))
    assert warning.startswith("warning in ocp_tables: the 4 time steps miss y by")
    lines.remove(warning)
    *lines, optimum, goal, errors, report = lines
    stages = [re.fullmatch(r"\[\d+/\d+ jobs] (.*)", line)[1] for line in lines[:-2]]
    expected = stages_of({"approximation": {}, "ocp": {}})
    assert len(stages) == 7 and set(stages) == {stage.title for stage in expected}
    assert stages[-1] == "tables and figures"
    assert re.fullmatch(r"Ran \d+ jobs in \d+ s\.", lines[-2])
    optima = study.tables()["ocp"]
    full, (advised,) = optima.iloc[0], optima[optima["advised"] == 1].itertuples()
    assert f"{advised.objective:.6g} with {advised.size} vectors ({advised.model})" in optimum
    assert f"{full['objective']:.6g} with the full-order model" in optimum
    assert goal.startswith("  met: y = the reference trajectory; RMS error ")
    assert re.fullmatch(r"  error of the time steps: \S+ in y; of the reduction: \S+ in y", errors)
    assert report == f"Report: {RESULTS}/report.html"


def test_a_terminal_gets_one_bar_and_each_warning_once(study):
    warn = (
        'import warnings; warnings.warn("as before"); warnings.warn(f"mode {i} is odd")\n    beta ='
    )
    study.edit("scripts/beta.py", "beta =", warn)
    early = 'import warnings; warnings.warn("as before"); preflight(self'
    study.edit("src/newtonpod/study/plan.py", "preflight(self", early)
    study.environment["TERM"] = "dumb"  # no colours
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    shown = b""
    with subprocess.Popen(study.command(TARGET), cwd=study.path, env=study.environment, **streams):
        os.close(terminal)
        with suppress(OSError), os.fdopen(screen, "rb", 0) as stream:
            while part := stream.read(4096):
                shown += part
    assert re.search(r"\rsecond Newton step +\d+%\|.*\| 1/\d+ jobs", shown.decode())
    left = [line.split("\r")[-1] for line in shown.decode().split("\r\n")]
    count = int(study.result("square/b1.count").read_text())
    expected = [
        "warning: as before",
        r"warning in beta square (\d): mode \1 is odd",
        f"{count - 1} more such warnings, with other numbers, in {RESULTS}/logs",
        rf"Ran {count + 1} jobs in \d+ s\.",
        "",
    ]
    assert re.fullmatch("\n".join(expected), "\n".join(left)), left


def test_a_job_that_is_killed_gets_snakemakes_message(study):
    study.edit("scripts/b2.py", "b2 =", "import os; os.kill(os.getpid(), 9)\n    b2 =")
    output = study.run(TARGET, succeeds=False)
    assert "SIGKILL" in output and f"{RESULTS}/logs/square/b2.log" in output
    assert "Report" not in output


def test_ctrl_c_ends_a_run_with_one_line_even_before_its_job_has_begun(study):
    study.edit("scripts/b2.py", "b2 =", "import time; time.sleep(600)\n    b2 =")
    heed = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with study.started(*study.command(TARGET), **heed) as process:
        wait_for(lambda: study.output() and psutil.Process(process.pid).children(), process)
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 1
    assert study.output().splitlines()[1:] == [
        "The run was interrupted. The same command goes on from here."
    ]


def test_the_summary_has_a_line_for_each_section_or_else_for_the_bases():
    folder = ROOT / "tests/released/d93de26"
    bases, _ = summary(folder, {})
    assert bases.startswith("Bases on small: b1 has 4 vectors, phi has 1")
    mpc, switched, _ = summary(folder, {"mixed_integer": {}, "mpc": {}})
    assert mpc.startswith("MPC on small: cost 0.000336651 with the full-order model, 0.000336651")
    assert switched.startswith(
        "Mixed-integer control on small: objective 0.0399588 with 2 changes of mode"
    )
