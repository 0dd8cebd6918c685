"""The look that all figures share."""

import pandas as pd
import pytest
from matplotlib.figure import Figure

from newtonpod.report.figures import fields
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


def test_a_field_that_is_constant_but_for_round_off_has_short_ticks():
    nodes = pd.DataFrame({"x1": [0, 1, 2], "y_bar": [20, 20 + 2e-10, 20]})
    with journal_style():
        figure = fields.modes(nodes, pd.DataFrame({"node1": [0, 1], "node2": [1, 2]}))
        figure.draw_without_rendering()
    assert max(len(tick.get_text()) for tick in figure.axes[1].get_yticklabels()) <= 5
