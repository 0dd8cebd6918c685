"""One look for all figures, and saving them."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from newtonpod.errors import InputError
from newtonpod.formats.atomic import writing

WIDTH = 6.5  # inches, a journal's text
# Okabe and Ito's colours, with markers that tell the models apart in grey too.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
MODELS: dict[str, dict[str, Any]] = {
    "fem": {"label": "full order", "color": "#000000", "marker": "^"},
    "b1": {"label": r"one-step $\mathcal{B}^{(1)}$", "color": "#009E73", "marker": "s"},
    "b12": {"label": r"two-step $\mathcal{B}^{(12)}$", "color": "#0072B2", "marker": "o"},
    "auto": {"label": "auto", "color": "#882255", "marker": "P"},
    "adaptive": {"label": "adaptive", "color": "#332288", "marker": "X"},
    "joint": {"label": "joint", "color": "#D55E00", "marker": "D"},
    "sampled": {"label": "sampled", "color": "#CC79A7", "marker": "v"},
    "trajectories": {"label": "trajectories", "color": "#999999", "marker": ">"},
    "corrected": {"label": "corrected", "color": "#E69F00", "marker": "*"},
    "b2": {"label": r"$\mathcal{B}^{(2)}$", "color": "#0072B2", "marker": "o"},
    "phi": {"label": r"monomials, $\phi$", "color": "#E69F00", "marker": "^"},
    "modes": {"label": "merged modes", "color": "#56B4E9", "marker": "D"},
}
SETTINGS: Any = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 9.5,
    "axes.formatter.limits": (-4, 7),
    "axes.formatter.useoffset": False,
    "axes.titlesize": 9.5,
    "axes.axisbelow": True,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.2,
    "legend.frameon": False,
    "legend.columnspacing": 1.1,
    "legend.handlelength": 1.6,
    "legend.handletextpad": 0.4,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 220,
    "pdf.fonttype": 42,
}
UNDATED = {"png": {"Software": None}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


@contextmanager
def journal_style() -> Iterator[None]:
    """Draw and save within this block. A user's own matplotlibrc has no say in it."""
    with mpl.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page shows that letter
        mpl.rcdefaults()
        mpl.rcParams.update(SETTINGS)
        yield


def shared_legend(figure: Figure) -> None:
    """One legend above all axes, in the fewest rows that fit the figure."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    above: Any = "outside upper center"
    for rows in range(1, len(entries) + 1):
        columns = math.ceil(len(entries) / rows)
        legend = figure.legend(entries.values(), entries, loc=above, ncols=columns)
        if columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
            return
        legend.remove()


def save_figure(figure: Figure, path: str | Path) -> None:
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in UNDATED:
        raise InputError(f"{path}: a picture's name must end in .png, .pdf or .svg")
    with writing(path) as partial:
        figure.savefig(partial, format=kind, metadata=UNDATED[kind])
