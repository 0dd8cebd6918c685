"""Controls over time: given ones, optimal ones and switching."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from newtonpod.report.figures import fields
from newtonpod.report.figures.style import COLOURS, WIDTH

TITLES = {"target_control": "reference control, for the target", "control": "test control"}
LEGEND_LIMIT = 8


def controls(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(WIDTH, 2.3))
    panels = figure.subplots(1, table["signal"].nunique(), sharey=True, squeeze=False)[0]
    for axes, (signal, rows) in zip(panels, table.groupby("signal", sort=False), strict=True):
        draw_controls(axes, rows)
        axes.set(title=TITLES[str(signal)], ylabel="")
    panels[0].set_ylabel("$u$")
    return figure


def optimal_control(control: pd.DataFrame, nodes: pd.DataFrame, cells: pd.DataFrame) -> Figure:
    """The control above each field at a few times, all of which share one scale."""
    groups: dict[str, list[str]] = {}
    for name in fields.field_names(nodes):
        groups.setdefault(name.rpartition(": ")[0], []).append(name)
    heights = [
        2.0 if "x2" not in nodes else fields.panel_height(nodes, len(g)) for g in groups.values()
    ]
    figure = Figure(figsize=(WIDTH, 2.1 + sum(heights)))
    above, *rows = figure.subfigures(
        1 + len(groups), 1, squeeze=False, height_ratios=[2.1, *heights]
    )[:, 0]
    draw_controls(above.subplots(), control)
    for below, (field, names) in zip(rows, groups.items(), strict=True):
        if "x2" not in nodes:
            axes, ordered = below.subplots(), nodes.sort_values("x1")
            for name in names:
                axes.plot(ordered["x1"], ordered[name], label=name.rpartition(": ")[2])
            axes.set(xlabel="$x_1$", ylabel=field or "$y$")
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
            continue
        panels = [fields.add_panel(below, nodes, 1, len(names), i + 1) for i in range(len(names))]
        for axes, name in zip(panels, names, strict=True):
            colours = fields.draw(axes, nodes, cells, name, nodes[names].to_numpy())
        assert colours is not None
        fields.colour_bar(below, colours, panels)
    return figure


def course(table: pd.DataFrame) -> Figure:
    """Each field's range over time, and the controls' rates, between their bounds."""
    groups = table.groupby("quantity", sort=False)
    figure = Figure(figsize=(WIDTH, 0.5 + 1.6 * len(groups)))
    panels = figure.subplots(len(groups), 1, sharex=True, squeeze=False)[:, 0]
    for axes, (quantity, rows) in zip(panels, groups, strict=True):
        idle = rows["series"].str.endswith("ū")
        for i, (series, line) in enumerate(rows[~idle].groupby("series", sort=False)):
            axes.plot(line["t"], line["value"], color=COLOURS[i % len(COLOURS)], label=series)
        low, high = axes.get_ylim()
        for _, line in rows[idle].groupby("series"):
            look = {"color": "0.65", "linewidth": 0.8, "zorder": 1, "label": r"under $\bar u$"}
            axes.plot(
                line["t"],
                line["value"].where(line["value"].between(2 * low - high, 2 * high - low)),
                **look,
            )
        for bound in np.unique(rows[["low", "high"]].to_numpy(float)):
            if np.isfinite(bound):
                axes.axhline(bound, color="k", linewidth=0.7, linestyle="--", label="bound")
        handles, labels = axes.get_legend_handles_labels()
        entries = dict(zip(labels, handles, strict=True))
        if len(entries) <= LEGEND_LIMIT + 1:
            axes.legend(entries.values(), entries, loc="center left", bbox_to_anchor=(1, 0.5))
        axes.set_ylabel(str(quantity))
        axes.margins(x=0)
        axes.grid()
    panels[-1].set_xlabel("$t$")
    return figure


def mixed_integer(table: pd.DataFrame, activations: pd.DataFrame) -> Figure:
    limited = table[(table["method"] != "sum_up") & (table["model"] != "fem")]
    best = limited.loc[limited["objective"].idxmin()]
    rows = activations[(activations["method"] == best["method"]) & (activations["model"] != "fem")]
    names, edges = control_names(rows), _edges(rows)
    figure = Figure(figsize=(WIDTH, 3.0))
    grid = figure.add_gridspec(len(names), 2, width_ratios=[3, 2])
    for i, name in enumerate(names):
        axes, colour = figure.add_subplot(grid[i, 0]), COLOURS[i % len(COLOURS)]
        axes.stairs(rows[name], edges, fill=True, color=colour, alpha=0.25, linewidth=0)
        axes.stairs(rows[f"relaxed{i + 1}"], edges, baseline=None, color=colour, linewidth=1.1)
        axes.set(
            ylabel=rf"$\omega_{{{i + 1}}}$", yticks=[0, 1], ylim=(-0.05, 1.05), xlim=edges[[0, -1]]
        )
        axes.tick_params(labelbottom=name == names[-1])
    axes.set_xlabel("$t$")
    rounded, gap = table[table["method"] == "sum_up"], figure.add_subplot(grid[:, 1])
    gap.loglog(rounded["intervals"], rounded["gap"].clip(lower=1e-16), "o-", color="k")
    gap.set_xticks(rounded["intervals"], rounded["intervals"])
    gap.set_xticks([], minor=True)
    gap.set(xlabel="switching intervals", ylabel="relative gap to the relaxation")
    gap.grid()
    return figure


def draw_controls(axes: Any, table: pd.DataFrame) -> None:
    """The columns u1, u2, … as the steps that they are."""
    names = control_names(table)
    for i, name in enumerate(names):
        dashes = ("-", "-", "--", "--")[i % 4]
        label = f"$u_{{{i + 1}}}$"
        axes.stairs(
            table[name], _edges(table), baseline=None, linewidth=1.1, linestyle=dashes, label=label
        )
    axes.set(xlabel="$t$", ylabel="$u$")
    axes.use_sticky_edges = False
    axes.margins(x=0, y=0.06)
    axes.grid()
    if 1 < len(names) <= LEGEND_LIMIT:
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def control_names(table: pd.DataFrame) -> list[str]:
    return list(table.filter(regex=r"^u\d+$"))


def _edges(table: pd.DataFrame) -> Any:
    """The time grid, from the intervals' middles."""
    return 2 * table["t"].iloc[0] * np.arange(len(table) + 1)
