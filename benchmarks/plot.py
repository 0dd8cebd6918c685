"""Error against time, for our reduced models and the peers'."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.report import FOLDER
from newtonpod.report.figures.style import COLOURS, WIDTH, journal_style, save_figure, shared_legend

PANELS = {
    "solve": ("(a) state equation", r"relative error in $L^2(0,T;H^1)$"),
    "ocp": ("(b) optimal control", "relative objective error"),
}
LOOKS: dict[str, dict[str, Any]] = {
    "ours, same accuracy": {
        "label": "newtonpod, matched",
        "color": COLOURS[1],
        "marker": "D",
        "markerfacecolor": "white",
        "linestyle": "--",
    },
    "ours": {"label": "newtonpod", "color": COLOURS[1], "marker": "D"},
    "pymor": {"label": "pyMOR, DEIM", "color": COLOURS[0], "marker": "o"},
    "casadi": {"label": "CasADi, single shooting in C", "color": COLOURS[2], "marker": "s"},
    "ipopt": {
        "label": "CasADi, IPOPT",
        "color": COLOURS[2],
        "marker": "s",
        "markerfacecolor": "white",
        "linestyle": "--",
    },
}


def draw(table: pd.DataFrame, marked: int) -> None:
    """From rows of peers.csv on one mesh. Models of the `marked` size get a ring."""
    with journal_style():
        figure = Figure(figsize=(WIDTH, 3.1))
        for axes, (task, (title, error)) in zip(figure.subplots(1, 2), PANELS.items(), strict=True):
            for name, rows in table[table["task"] == task].groupby("contestant", sort=False):
                _contestant(axes, str(name), rows.sort_values("size"), marked)
            axes.set(title=title, xlabel="time in s", ylabel=error, xscale="log", yscale="log")
            axes.margins(x=0.11, y=0.07)
            axes.grid()
        note = f"numbers: basis size\nrings: size {marked}"
        right = figure.axes[1]
        right.text(0.02, 0.03, note, transform=right.transAxes, fontsize=8, color="0.3")
        shared_legend(figure)
        for suffix in ("png", "pdf"):
            save_figure(figure, FOLDER / f"error_against_time.{suffix}")


def _contestant(axes: Any, name: str, rows: pd.DataFrame, marked: int) -> None:
    look, reduced = LOOKS[name], rows.dropna(subset="size")
    text = {"color": look["color"], "fontsize": 8, "textcoords": "offset points"}
    axes.plot(reduced["seconds"], reduced["error"], **look)
    for size, *point in zip(reduced["size"], reduced["seconds"], reduced["error"], strict=True):
        if size == marked:
            ring = {"color": "0.3", "markersize": 7.5, "fillstyle": "none", "mew": 0.5}
            axes.plot(*point, "o", **ring, zorder=4)
        if name == "ours":
            axes.annotate(str(int(size)), point, (7, -1), ha="left", va="center", **text)
    if name == "ours, same accuracy":
        return
    # A full-order model has no reduction error, so it is a line at its time.
    for seconds in rows.loc[rows["size"].isna(), "seconds"]:
        axes.axvline(seconds, color=look["color"], linestyle=":")
        label, place = f"{look['label'].partition(',')[0]}, full order", axes.get_xaxis_transform()
        axes.annotate(label, (seconds, 1), (4, 0), xycoords=place, va="top", rotation=90, **text)
