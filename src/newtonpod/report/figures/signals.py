"""Controls over time: given ones, optimal ones and switching."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from newtonpod.arrays import Array
from newtonpod.config.sweep import may_be_the_answer
from newtonpod.report.figures import fields
from newtonpod.report.figures.panels import (
    bounds_in,
    by_unit,
    draw_bounds,
    finish,
    look_of,
    panels_in,
    plain,
    time_title,
)
from newtonpod.report.figures.style import WIDTH
from newtonpod.report.labels import Label, Labels

TITLES = {"target_control": "reference control, for the target", "control": "test control"}
Table: TypeAlias = pd.DataFrame | None


def controls(table: pd.DataFrame, names: Table = None) -> Figure:
    labels = Labels.read(names)
    groups, signals = control_groups(table, labels), table.groupby("signal", sort=False)
    figure = Figure(figsize=(WIDTH, 0.7 + 1.6 * len(groups)))
    panels = figure.subplots(len(groups), len(signals), sharex=True, sharey="row", squeeze=False)
    for column, (signal, rows) in zip(panels.T, signals, strict=True):
        for axes, ((title, _), own) in zip(column, groups.items(), strict=True):
            draw_controls(axes, rows, own, labels)
            finish(axes, title if axes in panels[:, 0] else "", legend=axes in panels[:, -1])
        column[0].set_title(TITLES[str(signal)])
        column[-1].set_xlabel(time_title(labels))
    return figure


def optimal_control(
    control: pd.DataFrame,
    nodes: pd.DataFrame,
    cells: pd.DataFrame,
    names: Table = None,
    goals: Table = None,
) -> Figure:
    """The controls between their bounds, above each field at a few times."""
    labels = Labels.read(names)
    groups, heights = control_groups(control, labels), fields.row_heights(nodes)
    own_heights = [1.7 if len(groups) == 1 else 1.3] * len(groups)
    heights = [0.4 + sum(own_heights)] * bool(groups) + heights
    figure = Figure(figsize=(WIDTH, sum(heights)))
    rows = list(figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0])
    panels = panels_in(rows.pop(0), own_heights, labels) if groups else []
    for axes, ((title, _), own) in zip(panels, groups.items(), strict=True):
        draw_controls(axes, control, own, labels)
        draw_bounds(axes, bounds_in(goals, "bounds", (label.key for label in own)))
        finish(axes, title)
    fields.draw_over_time(rows, nodes, cells, labels, edges_of(control))
    return figure


def mixed_integer(table: pd.DataFrame, activations: pd.DataFrame, names: Table = None) -> Figure:
    labels = Labels.read(names)
    runs = filter(may_be_the_answer, table.to_dict("records"))
    best = min(runs, key=lambda run: run["objective"])
    rows = activations[(activations["method"] == best["method"]) & (activations["model"] != "fem")]
    keys, edges = control_names(rows), edges_of(rows)
    figure = Figure(figsize=(WIDTH, 3.0))
    grid = figure.add_gridspec(len(keys), 2, width_ratios=[3, 2])
    for i, key in enumerate(keys):
        axes, mode = figure.add_subplot(grid[i, 0]), labels("mode", key)
        colour = look_of(Labels(), mode, i)["color"]
        axes.stairs(rows[key], edges, fill=True, color=colour, alpha=0.25, linewidth=0)
        axes.stairs(rows[f"relaxed{i + 1}"], edges, baseline=None, color=colour, linewidth=1.1)
        axes.set(ylabel=plain(mode.name), yticks=[0, 1], ylim=(-0.05, 1.05), xlim=edges[[0, -1]])
        axes.tick_params(labelbottom=key == keys[-1])
    axes.set_xlabel(time_title(labels))
    rounded, gap = table[table["method"] == "sum_up"], figure.add_subplot(grid[:, 1])
    gap.loglog(rounded["intervals"], rounded["gap"].clip(lower=1e-16), "o-", color="k")
    gap.set_xticks(rounded["intervals"], rounded["intervals"])
    gap.set_xticks([], minor=True)
    gap.set(xlabel="switching intervals", ylabel="relative gap to the relaxation")
    gap.grid()
    return figure


def control_groups(table: pd.DataFrame, labels: Labels) -> dict[tuple[str, str], list[Label]]:
    """The controls of a table that may share an axis."""
    return by_unit((labels("control", key) for key in control_names(table)), "controls")


def draw_controls(
    axes: Any, table: pd.DataFrame, own: list[Label], labels: Labels, **look: Any
) -> None:
    """As the steps that they are. Every other one is dashed, as they often lie on each other."""
    for i, label in enumerate(own):
        dashed = {"linestyle": (0, (4, 2))} if i % 4 > 1 else {}
        own_look = {"linewidth": 1.1, **look_of(labels, label, i), **dashed, **look}
        axes.stairs(table[label.key], edges_of(table), baseline=None, **own_look)


def control_names(table: pd.DataFrame) -> list[str]:
    return list(table.filter(regex=r"^u\d+$"))


def edges_of(table: pd.DataFrame) -> Array:
    """The time grid, from the intervals' middles."""
    return 2 * table["t"].iloc[0] * np.arange(len(table) + 1)
