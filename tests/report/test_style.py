"""The look that all figures share."""

import pytest
from matplotlib.figure import Figure

from newtonpod.report.figures.style import WIDTH, journal_style, shared_legend


@pytest.mark.parametrize(("label", "count"), [("u", 2), ("a rather long name", 6), ("u", 24)])
def test_the_legend_stays_within_the_figure(label, count):
    with journal_style():
        figure = Figure(figsize=(WIDTH, 3))
        axes = figure.subplots()
        for i in range(count):
            axes.plot([0, 1], [0, i], label=f"{label} {i}")
        shared_legend(figure)
        figure.draw_without_rendering()
        (legend,) = figure.legends
        box = legend.get_window_extent()
    assert len(legend.texts) == count
    assert 0 <= box.x0 < box.x1 <= figure.bbox.width
