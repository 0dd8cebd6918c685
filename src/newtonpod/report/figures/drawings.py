"""The function that draws each figure of the catalogue from its tables."""

from collections.abc import Callable

from matplotlib.figure import Figure

from newtonpod.report.figures import fields, loops, signals, sweeps

DRAWINGS: dict[str, Callable[..., Figure]] = {
    "objective_error": sweeps.objective_error,
    "time": sweeps.time,
    "controls": signals.controls,
    "optimal_control": signals.optimal_control,
    "course": signals.course,
    "singular_values": sweeps.singular_values,
    "modes": fields.modes,
    "mpc": loops.mpc,
    "mixed_integer": signals.mixed_integer,
}
