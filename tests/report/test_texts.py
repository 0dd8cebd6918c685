"""Names and units stay text: in tables, in figures and on the page."""

import csv

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.text import Text

from newtonpod import Problem
from newtonpod.amounts import amount
from newtonpod.formats.spreadsheets import as_text, as_written
from newtonpod.locations import ROOT
from newtonpod.report.csv_files import read_table, signal_table, write_table
from newtonpod.report.figures import signals
from newtonpod.report.figures.style import journal_style
from newtonpod.report.labels import Labels
from newtonpod.report.page import Answer, report

UNITS = ["=1+1", "@x", "-", "+a", "1", "NA", "nan", "", "'=a", "°C", 'a,"b"', "-1"]


@pytest.mark.parametrize(
    ("value", "text"), [(1350.0, "1350 s"), (86400.4, "86400 s"), (0.25, "0.25 s"), (-0.0, "0 s")]
)
def test_times_read_as_they_are_spoken(value, text):
    assert amount(value, "s") == text


@pytest.mark.parametrize("units", [UNITS, ["1"], ["NA"], [""]])
def test_a_table_gives_its_texts_back_and_holds_no_formula(tmp_path, units):
    table = pd.DataFrame({"mesh": "1.10", "unit": units, "output": -1.5, "value": float("nan")})
    write_table(table, tmp_path / "a.csv")
    pd.testing.assert_frame_equal(read_table(tmp_path / "a.csv"), table, check_dtype=False)
    with (tmp_path / "a.csv").open(encoding="utf-8") as stream:
        cells = {row["unit"] for row in csv.DictReader(stream)} - {"-", "-1"}
    assert not any(cell.startswith(("=", "+", "-", "@")) for cell in cells)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.text("'=+-@ 1e.a", max_size=5))
def test_the_apostrophe_is_always_undone(text):
    assert as_written(as_text(text)) == text


@pytest.mark.filterwarnings("error")
def test_a_figure_shows_names_and_units_as_they_are_given():
    controls = [{"name": name, "shape": 1} for name in ("_fan", "oven", "gas")]
    units = {"t": "min", "_fan": "$\\nothing{$", "oven": "$\\nothing{$", "gas": "瓦"}
    problem = Problem(diffusion=1, controls=controls, t_end=2, steps=2, units=units)
    table = signal_table(problem.midpoints(), problem.sample([1, 2, 3])).assign(signal="control")
    with journal_style():
        figure = signals.controls(table, Labels.of(problem).table())
        figure.draw_without_rendering()
    texts = {text.get_text().strip() for text in figure.findobj(Text)}
    assert {"_fan", "oven", "gas [瓦]", "$t$ [min]", "controls [\\$\\nothing{\\$]"} <= texts
    colours = {patch.get_edgecolor() for axes in figure.axes for patch in axes.patches}
    assert len(colours) == 3


def test_the_page_opens_with_the_answer_and_escapes_it(tmp_path):
    mark = "<i>{{ 7*7 }}"
    run = {"model": "auto", "size": 3, "warning": mark}
    goals = {**run, "goal": mark, "verdict": "missed", "result": mark}
    errors = {**run, "quantity": mark, "unit": mark, "range": 10.0, "steps_needed": 80.0}
    errors |= {"reduction_error": 0.002, "time_error": 9.0}
    for name, row in (("errors", errors), ("bases", {"size": 1, "added": None})):
        write_table(pd.DataFrame([row]), tmp_path / f"{name}.csv")
    parts = pd.DataFrame(
        [goals, {**goals, "goal": "J", "verdict": "", "result": "", "warning": ""}]
    )
    write_table(parts, tmp_path / "goals.csv")
    paths = ({str(tmp_path / f"{name}.csv"): name} for name in ("goals", "errors"))
    answer = Answer(
        "Optimal control", {"target": {"file": mark, "sha256": "ab"}}, mark, *paths, {}, {}
    )
    template, bases = ROOT / "workflow/report/page.html.j2", {str(tmp_path / "bases.csv"): "Bases"}
    page = report(template, {"name": "a"}, {}, bases, [answer], [mark])
    assert "<i>{{" not in page and page.count("&lt;i&gt;{{ 7*7 }}") == 11
    assert "sha256" not in page and ">size<" in page and ">added<" not in page
    order = ['class="failure"', "What was asked", ">missed<", "(0.02%)", "(90%)", "The method"]
    assert sorted(order, key=page.index) == order
