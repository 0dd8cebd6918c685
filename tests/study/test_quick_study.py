"""The quick study from end to end, and the examples in the docs, some of which open its results."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from problems import REFERENCE, paper_model
from releases import each_release, interface
from studies import PROJECT, Folder

from newtonpod import Tracking, build_basis, read_signal, reduce, solve_ocp
from newtonpod.study.stages.listing import STAGES, figures_of, stages_of

pytestmark = pytest.mark.xdist_group("quick")
RELEASED = PROJECT / "tests/released/d93de26"
CORRECTED = ["projection_error"]  # it is now measured against how far the states move
# MPC stops at 1e-6 of J, which fixes its controls to the root of that; a relaxation's J is as flat.
# To 1e-9 are held the relaxation's `bound`, and MPC solved further, in tests/released/.
ROOT = {"rel": 1e-3, "abs": 1e-3}
INEXACT = {
    "mpc": {"cost": {"rel": 1e-5}, "cost_excess": {"abs": 1e-5}},
    "mpc_steps": {"u1": ROOT, "cost": {"rel": 2e-3}, "tracking_error": {"abs": 1e-4}},
    "activations": {"relaxed1": ROOT, "relaxed2": ROOT},
    "mixed_integer": {"eta": {"abs": 1e-3 / 12}},
    "ocp": {"control_error_estimate": {"rel": 5e-3, "abs": 1e-9}},  # from an inexact adjoint
}
PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def write_files(folder, page):
    """The blocks whose first line names a file. Those of one name make it up together."""
    files = {}
    for block in blocks(page, "yaml") + blocks(page, "csv"):
        if name := re.match(r"# (\S+\.(?:yaml|csv))\n", block):
            files[name[1]] = files.get(name[1], "") + block
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [p for p in PAGES if blocks(p, language)], ids=lambda p: p.stem
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = Folder(tmp_path_factory.mktemp("quick"))
    # As in a folder that the first release set up; `init` keeps these two.
    (folder / "config").mkdir()
    for name in ("Snakefile", "config/quick.yaml"):
        shutil.copyfile(RELEASED / name, folder / name)
    folder.newtonpod("init", ".")
    folder.printed = folder.snakemake("--cores", "2", "--configfile", "config/quick.yaml")
    folder.results = folder / "results/quick"
    folder.config = json.loads((folder.results / "study.json").read_text())["config"]
    return folder


def test_every_rule_runs(folder):
    stages = {stage.name for stage in stages_of(folder.config)}
    assert {stage.name for stage in STAGES} - stages == {"simulate", "calibrate"}  # tested apart
    rules = "".join((PROJECT / f"workflow/rules/{name}.smk").read_text() for name in stages)
    declared = set(re.findall(r"^\s*(?:rule|checkpoint) (\w+):", rules, re.MULTILINE))
    assert declared | {"all"} == set(
        re.findall(r"Finished jobid: \d+ \(Rule: (\w+)\)", folder.printed)
    )


def test_the_workflow_gives_what_the_library_gives(folder):
    fom, table = paper_model(6, steps=12), pd.read_csv(folder.results / "tables/ocp.csv")
    assert list(table)[:9] == [
        *("mesh", "model", "added", "size", "objective", "objective_error", "suboptimality"),
        *("iterations", "seconds"),
    ]
    assert list(table["model"].unique()) == ["fem", "b1", "b12", "joint", "sampled", "auto"]
    tracking = Tracking(fom.solve(REFERENCE), 1e-7)
    full = solve_ocp(fom, tracking)
    methods = ("paper", "joint", "sampled", "auto")
    bases = {name: build_basis(fom, name, cutoff=1e-4) for name in methods}
    for row in table[1:].itertuples():
        rom = reduce(fom, bases.get(row.model, bases["paper"]), row.size)
        best = solve_ocp(rom, tracking, tolerance=np.inf)
        objective = solve_ocp(rom, tracking).objective
        assert row.objective / objective == pytest.approx(1, rel=1e-9)
        assert row.objective_error == pytest.approx(abs(objective / full.objective - 1), abs=1e-9)
        assert row.suboptimality == pytest.approx(best.objective / full.objective - 1, abs=1e-9)
    control = read_signal(folder.results / "small/ocp/fem.csv", fom.problem.times, 1)
    assert control == pytest.approx(full.control, abs=1e-6)


@each_release
def test_the_released_columns_stay_in_their_order(folder, release):
    for name, columns in interface(release)["columns"].items():
        header = list(pd.read_csv(folder.results / f"tables/{name}.csv"))
        assert header[: len(columns)] == columns, name


@pytest.mark.parametrize("path", sorted(RELEASED.glob("tables/*.csv")), ids=lambda path: path.stem)
def test_the_released_tables_keep_their_numbers(folder, path):
    released = pd.read_csv(path).drop(columns=["iterations", *CORRECTED], errors="ignore")
    table = folder.tables("quick")[path.stem][list(released)]
    for label in {"model", "basis"} & set(released):  # later releases may add rows
        table = table[table[label].isin(released[label])].reset_index(drop=True)
    for column, limits in INEXACT.get(path.stem, {}).items():
        expected = pytest.approx(list(released.pop(column)), **limits, nan_ok=True)
        assert list(table.pop(column)) == expected, column
    # Errors and modes are relative to quantities of order 1, whose last digits they hold.
    pd.testing.assert_frame_equal(table, released, rtol=1e-9, atol=1e-9)
    if "objective" in released:
        assert list(table["objective"]) == pytest.approx(list(released["objective"]), 1e-9, 0)


def test_there_is_one_job_for_each_impulse(folder):
    sizes = pd.read_csv(folder.results / "tables/bases.csv", index_col="basis")["size"]
    for kind, basis in (("beta", "b1"), ("gamma", "phi")):
        assert len(list((folder.results / "small" / kind).glob("*.nc"))) == sizes[basis] > 0
        assert len(list((folder.results / "logs/small" / kind).glob("*.log"))) == sizes[basis]


def test_every_artefact_explains_itself(folder):
    paths = list(folder.results.rglob("*.nc"))
    assert len(paths) > 30
    for dataset in map(xr.load_dataset, paths):
        assert {
            "title",
            "format_version",
            "newtonpod_version",
            "config",
            "mesh_fingerprint",
        } <= set(dataset.attrs)
        assert all(variable.attrs["long_name"] for variable in dataset.variables.values())


def test_the_page_shows_every_figure(folder):
    page = (folder.results / "report.html").read_text()
    names = [figure.name for figure in figures_of(folder.config)]
    assert page.count("<img") == len(names) > 10
    assert page.index("Is it met?") < page.index("<img") < page.index("The method")
    for name in names:
        assert (folder.results / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder.results / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")


@pages_with("python")
def test_python_in_the_docs_runs(folder, page):
    write_files(folder, page)
    (folder / "example.py").write_text("\n".join(blocks(page, "python")))
    printed = folder.call(folder.python, "-W", "error::UserWarning", "example.py")
    assert printed and "nan" not in printed


@pages_with("console")
def test_commands_in_the_docs_run(folder, page):
    write_files(folder, page)
    for line in re.findall(
        r"^\$ newtonpod ([^#\n]*)", "".join(blocks(page, "console")), re.MULTILINE
    ):
        assert folder.newtonpod(*line.split())


def test_links_in_the_docs_lead_somewhere():
    for page in PAGES:
        for link, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text()):
            target = page.parent / link if link else page
            assert target.exists(), (page.name, link)
            assert not anchor or anchor in anchors_of(target), (page.name, link, anchor)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
