"""A simulation: its outputs over time, its fields, and a sweep of its parameters."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from newtonpod.amounts import amount
from newtonpod.report.figures import fields
from newtonpod.report.figures.panels import (
    DASHES,
    LEGEND_LIMIT,
    PALE,
    by_unit,
    finish,
    look_of,
    plain,
    stacked_panels,
    titled,
)
from newtonpod.report.figures.signals import control_groups, draw_controls
from newtonpod.report.figures.style import MODELS, WIDTH
from newtonpod.report.labels import Label, Labels


def outputs(table: pd.DataFrame, control: pd.DataFrame, names: pd.DataFrame) -> Figure:
    """A colour for each output, above the controls. Beside a reduced model the full one is pale."""
    labels = Labels.read(names)
    control = control.set_axis(["t", *(f"u{i}" for i in range(1, control.shape[1]))], axis=1)
    columns = table.columns.drop(["model", "t"])
    groups = by_unit((_series(labels, column) for column in columns), "outputs")
    controls = control_groups(control, labels)
    figure, panels = stacked_panels([2.0] * len(groups) + [1.1] * len(controls), labels)
    models = table.groupby("model", sort=False)
    for axes, ((title, _), own) in zip(panels, groups.items(), strict=False):
        for model, rows in models:
            pale = model == "fem" and len(models) > 1
            for i, label in enumerate(own):
                look = look_of(labels, label, i) | ({**PALE, "label": None} if pale else {})
                axes.plot(rows["t"], rows[label.key], **look)
            if pale:
                axes.plot([], [], color="k", label=MODELS["fem"]["label"], **PALE)
        finish(axes, title)
    for axes, ((title, _), own) in zip(panels[len(groups) :], controls.items(), strict=True):
        draw_controls(axes, control, own, labels)
        finish(axes, title)
    return figure


def states(
    nodes: pd.DataFrame, cells: pd.DataFrame, table: pd.DataFrame, names: pd.DataFrame
) -> Figure:
    """A row for each field, at a few of the table's times."""
    heights = fields.row_heights(nodes)
    figure = Figure(figsize=(WIDTH, sum(heights)))
    rows = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0]
    fields.draw_over_time(rows, nodes, cells, Labels.read(names), np.unique(table["t"]))
    return figure


def sweep(table: pd.DataFrame, names: pd.DataFrame) -> Figure:
    """A panel for each output. The colour goes with the first parameter, the line with the rest."""
    labels, columns = Labels.read(names), list(table.columns)
    parameters, series = columns[1 : columns.index("t")], columns[columns.index("t") + 1 :]
    rows = table[table["model"] == table["model"].iloc[0]]
    levels = sorted(set(rows[parameters[0]]))
    shades = colormaps["viridis"](np.linspace(0, 0.9, len(levels)))
    figure, panels = stacked_panels([1.8] * len(series), labels)
    rests: dict[Any, int] = {}
    runs = rows.groupby(parameters, sort=False)
    shown = [labels("parameter", p) for p in parameters[: None if len(runs) <= LEGEND_LIMIT else 1]]
    for values, run in runs:
        first, *rest = values
        dashes = DASHES[rests.setdefault(tuple(rest), len(rests)) % len(DASHES)]
        pairs = zip(shown, values, strict=False)
        text = ", ".join(plain(f"{p.name} = {amount(v, p.unit, 6)}") for p, v in pairs)
        for axes, name in zip(panels, series, strict=True):
            look = {"color": shades[levels.index(first)], "linestyle": dashes}
            axes.plot(run["t"], run[name], label=text, **look)
    for axes, name in zip(panels, series, strict=True):
        finish(axes, titled(plain(name), _series(labels, name).unit), legend=False)
    handles, texts = panels[0].get_legend_handles_labels()
    entries = list(dict(zip(texts, handles, strict=True)).items())
    entries = entries[:: -(-len(entries) // LEGEND_LIMIT)]
    figure.legend(
        [h for _, h in entries], [text for text, _ in entries], loc="outside right center"
    )
    return figure


def _series(labels: Labels, column: str) -> Label:
    """Of an output, or of "min FIELD" or "max FIELD"."""
    end, _, field = column.partition(" ")
    if not field:
        return labels("output", end)
    return Label("output", column, column, labels("field", field).unit)
