"""Closed loops: controls, the plant beside its set points, and the estimate beside the truth."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from newtonpod.config.sweep import shown_controller
from newtonpod.report.figures.courses import HEIGHT, draw_panel, panels_of
from newtonpod.report.figures.panels import (
    BOUND,
    PALE,
    bounds_in,
    draw_bounds,
    finish,
    look_of,
    plain,
    stacked_panels,
    titled,
)
from newtonpod.report.figures.signals import Table, control_groups, draw_controls
from newtonpod.report.figures.style import MODELS
from newtonpod.report.labels import Label, Labels

Loops = dict[str, pd.DataFrame]  # the steps of each controller


def mpc(
    steps: pd.DataFrame, names: Table = None, goals: Table = None, course: Table = None
) -> Figure:
    """The last controller's loop, and the other controllers where one colour each can show them."""
    labels = Labels.read(names)
    runs = {str(model): rows for model, rows in steps.groupby("model", sort=False)}
    groups, sensors = control_groups(steps, labels), _sensors(steps, labels)
    shown = None if course is None else course[course["model"] == shown_controller(runs)]
    curves = [] if shown is None else panels_of(shown)
    count = len(groups) + len(curves) + len(sensors) + ("peak" in steps) + 1
    figure, panels = stacked_panels([HEIGHT] * count, labels)
    free = iter(panels)
    for ((title, _), own), axes in zip(groups.items(), free, strict=False):
        _draw_controls(axes, runs, own, labels)
        draw_bounds(axes, bounds_in(goals, "bounds", (label.key for label in own)))
        finish(axes, title)
    for rows, axes in zip(curves, free, strict=False):
        if course is not None and rows["kind"].iloc[0] == "rms":
            _draw_errors(axes, course[course["quantity"] == rows["quantity"].iloc[0]])
        else:
            draw_panel(axes, rows, labels)
    for (field, own), axes in zip(sensors.items(), free, strict=False):
        reading = [rows for rows in runs.values() if rows[f"true_{own[0].key}"].notna().any()]
        _draw_sensors(axes, reading[-1], own, labels)
        finish(axes, titled(f"{plain(field)} at the sensors", labels("field", field).unit))
    if "peak" in steps:
        _draw_peaks(next(free), runs, _unit_of_bound(goals, steps["bound"].iloc[0]))
    for model, rows in runs.items():
        panels[-1].semilogy(rows["t"], rows["seconds"], **{**_look(model, 0), "linewidth": 0.8})
    finish(panels[-1], "CPU time\nper step [s]")
    return figure


def _look(model: str, number: int) -> dict[str, Any]:
    look = {"color": MODELS[model]["color"], "label": MODELS[model]["label"]}
    if model == "fem":
        return {**look, **PALE}
    return {**look, "linewidth": 1.0, "linestyle": ("-", "-", "--", ":")[number % 4]}


def _draw_controls(axes: Any, runs: Loops, own: list[Label], labels: Labels) -> None:
    if len(own) == 1:
        for i, (model, rows) in enumerate(runs.items()):
            draw_controls(axes, rows, own, labels, **_look(model, i))
        return
    draw_controls(axes, runs[shown_controller(runs)], own, labels)
    if "fem" in runs and len(runs) > 1:
        draw_controls(axes, runs["fem"], own, labels, **PALE, label=None)
        axes.plot([], [], color="k", label=MODELS["fem"]["label"], **PALE)


def _draw_errors(axes: Any, rows: pd.DataFrame) -> None:
    for i, (model, line) in enumerate(rows.groupby("model", sort=False)):
        axes.plot(line["t"], line["value"].where(line["value"] > 0), **_look(str(model), i))
    if rows["value"].max() > 30 * rows["value"].median() > 0:
        axes.set_yscale("log")
    finish(axes, titled(f"RMS error\nof {plain(rows['series'].iloc[0])}", rows["unit"].iloc[0]))


def _sensors(steps: pd.DataFrame, labels: Labels) -> dict[str, list[Label]]:
    """By field."""
    sensors: dict[str, list[Label]] = {}
    for column in steps.filter(regex=r"^true_"):
        key = str(column).removeprefix("true_")
        sensors.setdefault(key.rpartition("_")[0], []).append(labels("sensor", key))
    return sensors


def _draw_sensors(axes: Any, rows: pd.DataFrame, own: list[Label], labels: Labels) -> None:
    looks: dict[str, dict[str, Any]] = {
        "true": {**PALE, "label": None},
        "reading": {"linestyle": "", "marker": ".", "markersize": 1.2, "label": None},
        "estimate": {"linewidth": 0.8},
    }
    for kind, look in looks.items():
        for i, sensor in enumerate(own):
            values = rows[f"{kind}_{sensor.key}"]
            axes.plot(_starts(rows), values, **{**look_of(labels, sensor, i), **look})


def _unit_of_bound(goals: Table, bound: float) -> str:
    if goals is None:
        return ""
    own = goals[(goals["kind"] == "constraint") & goals[["low", "high"]].eq(bound).any(axis=1)]
    return next(iter(own["unit"]), "")


def _draw_peaks(axes: Any, runs: Loops, unit: str) -> None:
    """Near the bound, where the last few per cent of the way to it can be read."""
    for model, rows in runs.items():
        colour = MODELS[model]["color"]
        axes.plot(_starts(rows), rows["peak"], color=colour, lw=1.0, label=MODELS[model]["label"])
        if "estimated_peak" in rows and rows["estimated_peak"].notna().any():
            look = {"color": colour, "linewidth": 1.0, "label": "its estimate"}
            axes.plot(_starts(rows), rows["estimated_peak"], ":", **look)
    every, bound = pd.concat(runs.values()), rows["bound"].iloc[0]
    axes.axhline(bound, label="bound", **BOUND)
    finish(axes, titled("nearest to\nthe bound", unit))
    distance = (every["peak"] - bound).abs()
    reach = max(0.03 * distance.max(), 1.3 * every["state_excess"].max(), 2 * distance.median())
    if reach < distance.max() / 2:
        axes.set_ylim(bound - reach, bound + reach)


def _starts(rows: pd.DataFrame) -> pd.Series:
    """The times at which the steps begin, from their middles."""
    return rows["t"] - rows["t"].iloc[0]
