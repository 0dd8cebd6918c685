"""After a kill, a failure or damage to a file, a run ends with the right tables or says why not."""

import os
import re
import resource
import shlex
import shutil
import signal
from base64 import urlsafe_b64encode

import pytest
from studies import CONFIG, RESULTS, assert_same_tables, finished_study, wait_for, written

pytestmark = pytest.mark.xdist_group("tiny study")
study = pytest.fixture(finished_study)

APPROXIMATION = f"{RESULTS}/tables/approximation.csv"


def record_of(study, name):
    return study / ".snakemake/metadata" / urlsafe_b64encode(f"{RESULTS}/{name}".encode()).decode()


def closing_words(output):
    return "\n".join(output.splitlines()[-8:])


def test_a_run_on_two_cores_that_is_killed_three_times_ends_like_one_on_one_core(study):
    expected = study.tables()
    shutil.rmtree(study / "results")
    shutil.rmtree(study / ".snakemake")
    # A checkpoint's output before Snakemake knows of it, a job behind it, and a table.
    for moment in ("square/b1.nc", "square/gamma/1.nc", "tables/approximation.csv"):
        with study.started(*study.command(cores=2)) as process:
            wait_for(study.result(moment).exists, process)
        assert process.returncode == -signal.SIGKILL
        assert list((study / ".snakemake/locks").iterdir())
    record = record_of(study, "square/approximation.csv")
    record.write_text(record.read_text()[:40])

    assert "square/approximation.csv" in written(study.run(cores=2))
    assert_same_tables(study.tables(), expected)
    assert not list((study / "results").rglob("*.partial"))


def test_the_lock_of_a_live_run_holds(study):
    forced = (APPROXIMATION, "--force")
    with study.started(*study.command(*forced)) as process:
        wait_for(lambda: "rule approximation_tables" in study.output(), process)
        os.killpg(process.pid, signal.SIGSTOP)
        assert "Directory cannot be locked" in study.run(*forced, succeeds=False)
        # Any other study in the folder removes all of Snakemake's locks when it ends.
        shutil.rmtree(study / ".snakemake/locks")
        assert f"another run is working on {RESULTS}" in study.run(*forced, succeeds=False)
        os.killpg(process.pid, signal.SIGCONT)
        assert process.wait(120) == 0, study.output()


def test_a_deleted_intermediate_is_rebuilt(study):
    expected = study.tables()
    study.result("square/gamma/1.nc").unlink()
    assert "square/gamma/1.nc" in written(study.run(APPROXIMATION))
    assert_same_tables(study.tables(), expected)


@pytest.mark.parametrize("name", ["b1", "phi"])
def test_a_deleted_count_is_rebuilt_and_hides_no_change(study, name):
    study.result(f"square/{name}.count").unlink()
    study.edit("mes études/signal é.csv", "2.3", "2.4")
    assert {f"square/{name}.count", "tables/approximation.csv"} <= study.planned()


def rebuild(study, output, name, *further):
    """Runs the command that the error about a file gives."""
    found = re.search(rf"{RESULTS}/{name} .* with: (newtonpod .*)", closing_words(output))
    assert found, output
    assert "Traceback" not in output
    return study.newtonpod(*shlex.split(found[1])[1:], *further)


def test_a_truncated_artefact_is_rebuilt_by_the_command_in_its_error(study):
    expected = study.tables()
    os.truncate(study.result("square/beta/1.nc"), 2000)
    output = study.run(APPROXIMATION, "--config", "ocp={regularization: 1e-7}", succeeds=False)
    assert "--config 'ocp={regularization: 1e-7}'" in closing_words(output)
    assert "square/beta/1.nc" in written(rebuild(study, output, "square/beta/1.nc"))
    assert_same_tables(study.tables(), expected)


def test_a_foreign_artefact_is_rebuilt_by_the_command_in_its_error(study):
    expected = study.tables()
    other = ("--config", "name=other", "meshes={rod: {shape: interval, cells: 4}}")
    study.run("results/other/rod/mesh.nc", *other)
    shutil.copy(study / "results/other/rod/mesh.nc", study.result("square/b12.nc"))
    output = study.run(APPROXIMATION, succeeds=False)
    rebuilt = rebuild(study, output, "square/b12.nc", "--until", "approximation_tables")
    assert "square/b12.nc" in written(rebuilt)
    assert_same_tables(study.tables(), expected)


def test_a_damaged_count_names_its_remedy(study):
    study.result("square/phi.count").write_text("")
    output = study.run(succeeds=False)
    command = re.search(rf"{RESULTS}/square/phi.count is damaged.* with: newtonpod (.*)", output)
    assert "square/phi.count" in written(study.newtonpod(*shlex.split(command[1]), "--dry-run"))


def test_a_full_disk_leaves_no_half_written_output(study):
    """A limit on the size of files stands in for the disk, since it needs no root."""
    target, limit = f"{RESULTS}/square/target.nc", study.result("square/target.nc").stat().st_size
    output = study.run(
        target,
        "--force",
        succeeds=False,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit - 1000, limit - 1000)),
    )
    assert f"{target} could not be written" in closing_words(output)
    assert "make room" in closing_words(output)
    assert "Traceback" not in output
    assert not list(study.result("square").glob("*target*"))
    assert "square/target.nc" in study.planned()


def test_a_failed_job_is_named_last_and_its_old_table_is_not_accepted(study):
    reason = "raise ValueError('the reason')\n    fom = job.fom"
    study.edit("scripts/approximation.py", "fom = job.fom", reason)
    last = closing_words(study.run(succeeds=False))
    assert "error in approximation square: ValueError: the reason" in last
    assert f"{RESULTS}/logs/square/approximation.log" in last
    assert {"square/approximation.csv", "tables/approximation.csv"} <= study.planned()


def test_a_bad_config_gives_one_message(study):
    study.edit(CONFIG, "steps: 4", "steps: many")
    by_command = study.run(succeeds=False)
    assert len(by_command.splitlines()) == 1
    for output in (by_command, study.snakemake("-c1", "--configfile", CONFIG, succeeds=False)):
        assert output.count("problem.steps") == 1
        assert "Traceback" not in output and 'File "' not in output


def test_a_mistake_that_shows_only_on_the_mesh_gives_one_message(study):
    study.edit(CONFIG, '"x1 < 0.5"', "{subdomain: nowhere}")
    output = study.run(succeeds=False)
    assert output.count("nowhere") == 1
    assert "Traceback" not in output and 'File "' not in output
    assert not written(output)
