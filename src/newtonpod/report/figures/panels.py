"""What figures over time share: panels with named axes, a colour for each name, and bounds."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from newtonpod.amounts import amount
from newtonpod.report.figures.style import COLOURS, WIDTH
from newtonpod.report.labels import Label, Labels

# Okabe and Ito's colours, and then Tol's. Black and grey are kept for targets and bounds.
PALETTE = [*COLOURS[:6], "#332288", "#882255", "#999933", "#117733", "#CC6677", "#44AA99"]
DASHES = ("-", "--", ":", "-.")
BOUND: dict[str, Any] = {"color": "0.35", "linewidth": 0.7, "linestyle": (0, (5, 3))}
TARGET: dict[str, Any] = {"color": "k", "linewidth": 1.2, "linestyle": (0, (1, 1.5)), "zorder": 3}
PALE: dict[str, Any] = {"linewidth": 2.6, "alpha": 0.3, "linestyle": "-", "zorder": 1}  # the truth
BESIDE: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
LEGEND_ROWS, LEGEND_LIMIT = 7, 14
LONGEST = 32  # letters of a user's text


def plain(text: object) -> str:
    """A user's text as matplotlib shows it unchanged: with no mathematics, and in a legend too."""
    text = " ".join(str(text).split())
    text = text if len(text) <= LONGEST else text[: LONGEST - 1] + "…"
    return re.sub("^_", " _", text.replace("$", r"\$"))


def titled(name: str, unit: str) -> str:
    """An axis's label. The name is taken as it is."""
    return name if unit in ("", "1", "-") else f"{name} [{plain(unit)}]"


def time_title(labels: Labels) -> str:
    return titled("$t$", labels("axis", "t").unit)


def moment(time: float, labels: Labels) -> str:
    return f"$t$ = {plain(amount(time, labels('axis', 't').unit, 4))}"


def look_of(labels: Labels, label: Label, otherwise: int = 0) -> dict[str, Any]:
    """The colour, dashes and text of a name's line."""
    place = labels.place(label)
    round_, colour = divmod(otherwise if place is None else place, len(PALETTE))
    dashes = DASHES[round_ % len(DASHES)]
    return {"color": PALETTE[colour], "linestyle": dashes, "label": plain(label.name)}


def by_unit(labels: Iterable[Label], common: str) -> dict[tuple[str, str], list[Label]]:
    """Those that may share an axis, by its label and unit. `common` names several."""
    groups: dict[str, list[Label]] = {}
    for label in labels:
        groups.setdefault(label.unit, []).append(label)
    return {
        (titled(common if len(own) > 1 else plain(own[0].name), unit), unit): own
        for unit, own in groups.items()
    }


def stacked_panels(heights: list[float], labels: Labels) -> tuple[Figure, Any]:
    """Axes of these heights in inches, over one time axis."""
    figure = Figure(figsize=(WIDTH, 0.5 + sum(heights)))
    return figure, panels_in(figure, heights, labels)


def panels_in(figure: Any, heights: list[float], labels: Labels) -> Any:
    panels = figure.subplots(len(heights), 1, sharex=True, squeeze=False, height_ratios=heights)
    panels[-1, 0].set_xlabel(time_title(labels))
    figure.align_ylabels(panels[:, 0])
    return panels[:, 0]


def draw_bounds(axes: Any, bounds: Any, **look: Any) -> None:
    """Those near the curves as lines; one far off would flatten them, and is only named."""
    low, high = axes.dataLim.intervaly
    reach = 3 * (high - low) or np.inf
    for bound in np.unique(np.asarray(bounds, dtype=float)):
        if low - reach <= bound <= high + reach and np.isfinite(bound):
            axes.axhline(bound, **{**BOUND, "label": "bound", **look})
        elif np.isfinite(bound):
            axes.plot([], [], " ", label=f"bound at {amount(bound)}")


def bounds_in(goals: pd.DataFrame | None, kind: str, keys: Iterable[str]) -> Any:
    """Of some quantities in a table of goals."""
    if goals is None or goals.empty:
        return []
    return goals.loc[(goals["kind"] == kind) & goals["quantity"].isin(list(keys)), ["low", "high"]]


def finish(axes: Any, title: str, legend: bool = True) -> None:
    """The axis's label, and a legend beside it if there is more than one thing to tell apart."""
    axes.set_ylabel(title)
    axes.use_sticky_edges = False
    axes.margins(x=0, y=0.08)
    axes.grid(True)
    handles, texts = axes.get_legend_handles_labels()
    entries = dict(zip(texts, handles, strict=True))
    if legend and 1 < len(entries) <= LEGEND_LIMIT:
        columns = 1 if len(entries) <= LEGEND_ROWS else 2
        axes.legend(entries.values(), entries, ncols=columns, labelspacing=0.25, **BESIDE)
