"""Which figures there are, the tables that each is drawn from, and its caption."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Entry(NamedTuple):
    """`tables` are the stems of CSV files, in the order in which the drawing takes them."""

    tables: tuple[str, ...]
    sections: tuple[str, ...]  # it is drawn if the config has any of these; always for none
    caption: str


FIGURES = {
    "objective_error": Entry(
        ("ocp",),
        ("ocp",),
        "Relative error of the optimal objective against the size of the reduced model, each "
        "model at its own optimum. Without a full-order run, the estimated error of the control.",
    ),
    "time": Entry(
        ("ocp",),
        ("ocp",),
        "CPU time of one optimisation against the size of the model. The full-order model stands "
        "past the break in the axis.",
    ),
    "controls": Entry(
        ("controls",),
        ("approximation", "ocp.target_control"),
        "The given controls: the reference control that gives the target, and the test control.",
    ),
    "optimal_control": Entry(
        ("optimal_control", "optimal_state", "optimal_state_cells"),
        ("ocp",),
        "The optimal control of the best reduced model, and its state.",
    ),
    "course": Entry(
        ("course",),
        ("ocp",),
        "The full-order state under that control: its largest and least value, within the region "
        "of the state bounds if there are any. In grey, the reduced model's under the constant "
        "control ū. With rate bounds, the controls' rates too.",
    ),
    "singular_values": Entry(("singular_values",), (), "The singular values that each POD keeps."),
    "modes": Entry(
        ("modes", "modes_cells"),
        (),
        "The mesh, the linearisation point and the leading POD modes.",
    ),
    "mpc": Entry(
        ("mpc_steps",),
        ("mpc",),
        "Model predictive control of the full-order model: the controls, the distance from the "
        "set point, and the time that each controller takes per step. With sensors, also the "
        "estimate beside the plant; with state bounds, the value that comes nearest to them.",
    ),
    "mixed_integer": Entry(
        ("mixed_integer", "activations"),
        ("mixed_integer",),
        "The relaxed activations (lines) with the best binary control under the limits (shaded), "
        "and the gap between sum-up rounding and the relaxation as the switching grid is refined.",
    ),
}


def figures_of(config: Mapping[str, Any]) -> list[str]:
    """The names of a study's figures."""

    def has(key: str) -> bool:
        section, _, name = key.partition(".")
        return section in config and (not name or name in config[section])

    return [
        name
        for name, entry in FIGURES.items()
        if not entry.sections or any(map(has, entry.sections))
    ]
