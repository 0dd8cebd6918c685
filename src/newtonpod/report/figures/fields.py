"""Meshes and the fields on them, in one, two and three dimensions."""

from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from newtonpod.arrays import Array, Indices
from newtonpod.report.field_tables import some_levels
from newtonpod.report.figures.panels import finish, moment, plain, titled
from newtonpod.report.figures.style import WIDTH
from newtonpod.report.labels import Labels

QUARTERS = [(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)]  # a six-node triangle's four linear ones


def modes(nodes: pd.DataFrame, cells: pd.DataFrame) -> Figure:
    """The mesh, then each field on its own scale."""
    names = field_names(nodes)
    columns = min(len(names) + 1, 3)
    rows = ceil((len(names) + 1) / columns)
    figure = Figure(figsize=(WIDTH, rows * panel_height(nodes, columns)))
    for i, name in enumerate([None, *names]):
        axes = add_panel(figure, nodes, rows, columns, i + 1)
        colours = draw(axes, nodes, cells, name, None if name is None else nodes[name].to_numpy())
        if colours is not None:
            colour_bar(figure, colours, axes, visible=name is not None)
    return figure


def row_heights(nodes: pd.DataFrame) -> list[float]:
    """In inches, of the rows of `draw_over_time`."""
    groups = _by_field(nodes).values()
    return [2.0 if "x2" not in nodes else panel_height(nodes, len(names)) for names in groups]


def draw_over_time(
    rows: Any, nodes: pd.DataFrame, cells: pd.DataFrame, labels: Labels, times: Array
) -> None:
    """Each field in its own subfigure, at a few of the `times`, all of which share one scale."""
    moments = [moment(time, labels) for time in times[some_levels(len(times))]]
    for row, (field, names) in zip(rows, _by_field(nodes).items(), strict=True):
        label = labels("field", field or labels.only_field)
        title = titled(plain(label.name), label.unit)
        if "x2" not in nodes:
            axes, x = row.subplots(), nodes["x1"].to_numpy()
            order = _along_line(x, cells.to_numpy())
            shades = colormaps["viridis"](np.linspace(0.85, 0, len(names)))
            for name, text, shade in zip(names, moments, shades, strict=True):
                axes.plot(x[order], nodes[name].to_numpy()[order], color=shade, label=text)
            axes.set_xlabel(titled("$x_1$", labels("axis", "x").unit))
            finish(axes, title)
            continue
        panels = [add_panel(row, nodes, 1, len(names), i + 1) for i in range(len(names))]
        for axes, name, text in zip(panels, names, moments, strict=True):
            colours = draw(axes, nodes, cells, name, nodes[names].to_numpy())
            axes.set_title(text)
        assert colours is not None
        colour_bar(row, colours, panels)
        row.axes[-1].set_ylabel(title)


def _by_field(nodes: pd.DataFrame) -> dict[str, list[str]]:
    """The columns of each field; a single one has no name."""
    groups: dict[str, list[str]] = {}
    for name in field_names(nodes):
        groups.setdefault(name.rpartition(": ")[0], []).append(name)
    return groups


def field_names(nodes: pd.DataFrame) -> list[str]:
    return [name for name in nodes if name not in ("x1", "x2", "x3")]


def panel_height(nodes: pd.DataFrame, columns: int) -> float:
    """In inches, for one of `columns` panels side by side."""
    if "x2" not in nodes or "x3" in nodes:
        return 0.35 + 0.62 * WIDTH / columns
    aspect = np.ptp(nodes["x2"]) / np.ptp(nodes["x1"])
    return 0.4 + 0.72 * WIDTH / columns * float(np.clip(aspect, 0.3, 1.5))


def add_panel(figure: Any, nodes: pd.DataFrame, *position: int) -> Any:
    return figure.add_subplot(*position, projection="3d" if "x3" in nodes else None)


def colour_bar(figure: Any, colours: ScalarMappable, axes: Any, visible: bool = True) -> None:
    bar = figure.colorbar(colours, ax=axes, shrink=0.85, pad=0.07, aspect=16, ticks=MaxNLocator(5))
    bar.outline.set_linewidth(0.4)
    bar.ax.set_visible(visible)


def draw(
    axes: Any, nodes: pd.DataFrame, cells: pd.DataFrame, name: str | None, scale: Array | None
) -> ScalarMappable | None:
    """The field `name`, or the mesh for None. Its colours span the values of `scale`."""
    points, elements = nodes.filter(regex=r"^x\d$").to_numpy(), cells.to_numpy()
    axes.set_title("mesh" if name is None else plain(name).replace("y_bar", r"$\bar y$"))
    values = None if name is None else nodes[name].to_numpy()
    if points.shape[1] == 1:
        _on_line(axes, points[:, 0], elements, values)
        return None
    colours = _colours(np.ones(1) if scale is None else scale)
    fine = (
        elements if elements.shape[1] == 3 else np.vstack([elements[:, list(q)] for q in QUARTERS])
    )
    triangles = elements[:, :3] if values is None else fine
    if points.shape[1] == 3:
        _on_surface(axes, points, triangles, values, colours)
        return colours
    if values is None:
        axes.triplot(
            *points.T, triangles, color="0.25", linewidth=min(6 / len(triangles) ** 0.5, 0.6)
        )
    else:
        shading = {"shading": "gouraud", "cmap": colours.cmap, "norm": colours.norm}
        axes.tripcolor(*points.T, triangles, values, rasterized=True, **shading)
    axes.set_aspect("equal")
    axes.margins(0)
    axes.spines[:].set_visible(False)
    for axis, coordinate in zip((axes.xaxis, axes.yaxis), points.T, strict=True):
        ends = [coordinate.min(), coordinate.max()]
        axis.set_ticks(ends, [f"{end:.3g}" for end in ends])
    return colours


def _colours(values: Array) -> ScalarMappable:
    """A diverging scale about zero for fields of both signs."""
    values = _without_round_off(values)
    low, high = float(values.min()), float(values.max())
    reach = max(-low, high) or 1.0
    if low == high:
        low, high = low - 0.01 * reach, high + 0.01 * reach
    if min(-low, high) > 0.02 * reach:
        return ScalarMappable(Normalize(-reach, reach), colormaps["RdBu_r"])
    return ScalarMappable(Normalize(low, high), colormaps["viridis"])


def _without_round_off(values: Array) -> Array:
    """Constant if they all but are, or the scale would show nothing but their last digits."""
    if np.ptp(values) > 1e-8 * np.abs(values).max():
        return values
    return np.full_like(values, values.mean())


def _on_line(axes: Any, x: Array, elements: Indices, values: Array | None) -> None:
    if values is None:
        vertices = x[np.unique(elements[:, :2])]
        axes.plot(vertices, 0 * vertices, "|", color="0.25", markersize=8, markeredgewidth=0.3)
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
    else:
        order = _along_line(x, elements)
        axes.plot(x[order], _without_round_off(values)[order])
    axes.set_xlabel("$x_1$")


def _along_line(x: Array, elements: Indices) -> Indices:
    """The nodes cell by cell, since the two sides of a contact share their x."""
    nodes = elements.ravel()
    return nodes[np.lexsort([x[nodes], x[elements].mean(axis=1).repeat(elements.shape[1])])]


def _on_surface(
    axes: Any, points: Array, triangles: Indices, values: Array | None, colours: ScalarMappable
) -> None:
    faces = "0.92" if values is None else colours.to_rgba(values[triangles].mean(axis=1))
    edges = "0.25" if values is None else faces
    surface = Poly3DCollection(
        points[triangles], facecolors=faces, edgecolors=edges, linewidths=0.2
    )
    surface.set_rasterized(True)
    surface.set_clip_on(False)
    axes.add_collection3d(surface)
    low, high = points.min(axis=0), points.max(axis=0)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    axes.set_box_aspect(high - low, zoom=0.95)
    axes.view_init(elev=24, azim=-52)
    axes.set_axis_off()
