"""Closed loops: controls, errors and times, and the estimate beside the truth."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from newtonpod.report.figures.signals import control_names
from newtonpod.report.figures.style import COLOURS, MODELS, WIDTH, shared_legend

BESIDE = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}


def mpc(steps: pd.DataFrame) -> Figure:
    """The sensors' panels, one for each field, are those of the last controller that has any."""
    sensors: dict[str, list[str]] = {}
    for column in steps.filter(regex=r"^true_"):
        name = str(column).removeprefix("true_")
        sensors.setdefault(name.rpartition("_")[0], []).append(name)
    count = 3 + len(sensors) + ("peak" in steps)
    figure = Figure(figsize=(WIDTH, 4.8 + 1.3 * (count - 3)))
    control, error, *between, seconds = figure.subplots(count, 1, sharex=True)
    runs = {str(model): rows for model, rows in steps.groupby("model", sort=False)}
    for i, (model, rows) in enumerate(runs.items()):
        look = {**MODELS[model], "marker": "", "linewidth": 2.4 if model == "fem" else 1.0}
        look["linestyle"] = "-" if model == "fem" else ("-", "-", "--", ":")[i % 4]
        for name in control_names(rows):
            control.plot(rows["t"], rows[name], drawstyle="steps-mid", **look)
        error.plot(rows["t"], rows["tracking_error"].clip(lower=1e-16), **look)
        seconds.plot(rows["t"], rows["seconds"], color=look["color"], linewidth=0.8)
    control.set_ylabel("$u$")
    wide = steps["tracking_error"].max() > 30 * steps["tracking_error"].min()
    error.set(ylabel=r"$\|y - y_d\|_{L^2}$", yscale="log" if wide else "linear")
    seconds.set(ylabel="time per step in s", xlabel="$t$", yscale="log")
    shared_legend(figure)
    for axes, (field, names) in zip(between, sensors.items(), strict=False):
        reading = [rows for rows in runs.values() if rows[f"true_{names[0]}"].notna().any()]
        _draw_sensors(axes, reading[-1], names)
        axes.set_ylabel(f"{field} at the sensors")
    if "peak" in steps:
        _draw_peaks(between[-1], runs)
    for axes in figure.axes:
        axes.grid()
        axes.margins(x=0)
    figure.align_ylabels()
    return figure


def _draw_sensors(axes: Any, rows: pd.DataFrame, names: list[str]) -> None:
    looks: dict[str, dict[str, Any]] = {
        "true": {"linewidth": 2.6, "alpha": 0.3},
        "reading": {"linestyle": "", "marker": ".", "markersize": 1.2},
        "estimate": {"linewidth": 0.8},
    }
    for kind, look in looks.items():
        for i, name in enumerate(names):
            axes.plot(
                _starts(rows), rows[f"{kind}_{name}"], color=COLOURS[i % len(COLOURS)], **look
            )
        axes.plot([], [], color="k", label="plant" if kind == "true" else kind, **look)
    axes.legend(**BESIDE)


def _draw_peaks(axes: Any, runs: dict[str, pd.DataFrame]) -> None:
    """Near the bound, where the last few per cent of the way to it can be read."""
    for model, rows in runs.items():
        colour = MODELS[model]["color"]
        axes.plot(_starts(rows), rows["peak"], color=colour, linewidth=1.0)
        if "estimated_peak" in rows:
            axes.plot(_starts(rows), rows["estimated_peak"], ":", color=colour, linewidth=1.0)
    axes.plot([], [], color="0.5", linewidth=1.0, label="plant")
    if "estimated_peak" in rows:
        axes.plot([], [], ":", color="0.5", linewidth=1.0, label="estimate")
    every, bound = pd.concat(runs.values()), rows["bound"].iloc[0]
    axes.axhline(bound, color="0.5", linestyle="--", linewidth=0.8, label="bound")
    distance = (every["peak"] - bound).abs()
    reach = max(0.03 * distance.max(), 1.3 * every["state_excess"].max(), 2 * distance.median())
    if reach < distance.max() / 2:
        axes.set_ylim(bound - reach, bound + reach)
    axes.set_ylabel("nearest to the bound")
    axes.legend(**BESIDE)


def _starts(rows: pd.DataFrame) -> pd.Series:
    """The times at which the steps begin, from their middles."""
    return rows["t"] - rows["t"].iloc[0]
