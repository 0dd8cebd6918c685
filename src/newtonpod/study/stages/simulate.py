"""The section `simulate`: one signal on some models, and a sweep over the parameters."""

import hashlib
from itertools import product
from math import prod

from newtonpod import limits
from newtonpod.config.inputs import bounds_around, signal_of
from newtonpod.config.loading import Config
from newtonpod.errors import InputError
from newtonpod.problem.problem import Problem
from newtonpod.study.stages.stage import Figure, Place, ResultTable, Section
from newtonpod.study.summary import Row, model_in, number_in

LONGEST_NAME = 100  # of a point of the sweep, which names files
SHOWN = 4  # outputs in the summary


class Simulation(Section):
    question = ("control", "sweep")

    def complete(self, config: Config, problem: Problem) -> None:
        simulate = config["simulate"]
        for name in {"model", "size"} & {*problem.outputs, *simulate.get("sweep", {})}:
            raise InputError(f"the tables of simulate have a column {name} already; rename yours")
        for name in simulate.get("sweep", {}):
            if name not in problem.parameters:
                known = ", ".join(problem.parameters) or "none"
                raise InputError(
                    f"simulate.sweep.{name} is not among problem.parameters ({known}); make it "
                    "one of problem.constants, and give its range there"
                )
        if (count := prod(map(len, simulate.get("sweep", {}).values()))) > limits.SWEEP_POINTS:
            raise InputError(
                f"simulate.sweep has {count:,} combinations, over the limit of "
                f"{limits.SWEEP_POINTS:,}"
            )
        # Adding this section must not change the bases of a controller.
        own_basis = "auto" in simulate["models"] and not config.keys() & {"ocp", "mpc"}
        if own_basis and "control" in simulate and problem.controls:
            control = signal_of(problem, simulate["control"], "simulate.control")
            config["basis"].setdefault("bounds", bounds_around(problem, control))

    def check(self, config: Config, problem: Problem) -> None:
        simulate = config["simulate"]
        if "control" in simulate:
            signal_of(problem, simulate["control"], "simulate.control")
        for name, values in simulate.get("sweep", {}).items():
            for value in (min(values), max(values)):
                problem.at(**{name: value})

    def bases(self, config: Config) -> list[str]:
        return [model for model in config["simulate"]["models"] if model != "fem"]

    def describe(self, mesh: str, rows: list[Row]) -> str:
        own = [row for row in rows if row["model"] == rows[0]["model"]]
        values = ", ".join(
            f"{row['output']} = {number_in(row, 'final'):.6g} {row['unit']}".strip()
            for row in own[:SHOWN]
        )
        return f"Simulation on {mesh} with {model_in(own[0])}: at the end {values}"


def sweep_points(simulate: Config) -> dict[str, dict[str, float]]:
    """Each combination of the parameters' values, under a name that tells it from all others."""
    sweep, points = simulate.get("sweep", {}), {}
    for values in product(*sweep.values()) if sweep else ():
        point = dict(zip(sweep, values, strict=True))
        name = "_".join(f"{key}_{value!r}" for key, value in point.items())
        if len(name) > LONGEST_NAME or not name.isascii():
            name = hashlib.sha256(name.encode()).hexdigest()[:16]
        points[name] = point
    return points


def _has_sweep(config: Config) -> bool:
    return "sweep" in config["simulate"]


def _remark_on_outputs(config: Config, rows: list[Row]) -> str:
    if config["problem"].get("outputs"):
        return ""
    return "The problem has no outputs, so it shows the least and the largest value of each field."


def _name_the_model(config: Config, rows: list[Row]) -> str:
    first, *others = config["simulate"]["models"]
    return f"They are those of the model {first}." if others else ""


SIMULATE = Simulation(
    "simulate",
    "simulation",
    tables=(
        ResultTable("simulate", "The outputs", place=Place.ANSWER),
        ResultTable(
            "simulate_errors", "These are the errors of the simulation", place=Place.ERRORS
        ),
        ResultTable("sweep", "The sweep", _has_sweep, Place.ANSWER),
    ),
    figures=(
        Figure(
            "outputs",
            "simulation:outputs",
            ("outputs", "simulated_control", "labels"),
            "The simulation over time.",
            place=Place.ANSWER,
            remark=_remark_on_outputs,
        ),
        Figure(
            "simulated_state",
            "simulation:states",
            ("simulated_state", "simulated_state_cells", "outputs", "labels"),
            "The fields at a few times.",
            place=Place.ANSWER,
            remark=_name_the_model,
        ),
        Figure(
            "sweep",
            "simulation:sweep",
            ("sweep_outputs", "labels"),
            "The outputs for each combination of the sweep.",
            _has_sweep,
            Place.ANSWER,
            _name_the_model,
        ),
    ),
)
