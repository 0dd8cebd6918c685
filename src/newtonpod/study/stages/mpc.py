"""The section `mpc`: the closed loop under controllers on several models."""

from newtonpod import limits
from newtonpod.config.loading import Config, exactly_one
from newtonpod.config.objectives import TERMS, disturbance_of, require_objective, tracking_of
from newtonpod.config.plant import check_plant
from newtonpod.config.sweep import basis_name, shown_controller
from newtonpod.errors import InputError
from newtonpod.model.full import FullModel
from newtonpod.problem.checks import control_bounds
from newtonpod.problem.problem import Problem
from newtonpod.study.resources import Size
from newtonpod.study.stages.stage import (
    Figure,
    Place,
    ResultTable,
    Section,
    require_controls,
    require_methods,
    why_not,
)
from newtonpod.study.summary import Row, model_in, number_in


class PredictiveControl(Section):
    question = (
        "set_points",
        *TERMS,
        "horizon",
        "disturbance",
        "sensors",
        "noise",
        "plant_constants",
    )

    def complete(self, config: Config, problem: Problem) -> None:
        mpc = config["mpc"]
        require_controls("mpc", problem)
        usual = ["sampled"] if problem.why_not_polynomial else ["b1", "b12", "joint"]
        usual = [model for model in usual if not why_not(model, problem)]
        mpc.setdefault("models", ["fem", *usual, "auto"])
        require_objective("mpc", mpc, "set_points")
        starts = [point["from"] for point in mpc.get("set_points", [{"from": 0}])]
        if starts[0] != 0 or starts != sorted(set(starts)):
            raise InputError("mpc.set_points must start `from: 0`, and their times must increase")
        for i, point in enumerate(mpc.get("set_points", [])):
            exactly_one(point, f"mpc.set_points[{i}]", "target", "steady_control")
        require_methods("mpc.models", mpc["models"], problem)
        control_bounds(mpc.get("bounds"), len(problem.controls), "mpc.bounds")
        # Adding an mpc section must not change the bases of an ocp section.
        if "bounds" in mpc and "ocp" not in config:
            config["basis"].setdefault("bounds", mpc["bounds"])

    def check_on_mesh(self, config: Config, fom: FullModel) -> None:
        mpc, problem = config["mpc"], fom.problem
        if mpc["steps"] * fom.size > limits.TRAJECTORY_VALUES:
            raise InputError(f"steps × unknowns is over the limit of {limits.TRAJECTORY_VALUES:,}")
        for source in disturbance_of(problem, mpc).values():
            for t in problem.midpoints(0, mpc["steps"] if "t" in source.variables else 1):
                fom.space.cells.sample(source, t=t)
        if "set_points" not in mpc:
            tracking_of(mpc).check(fom, mpc["horizon"])
        for point in mpc.get("set_points", []):
            problem.per_control(point.get("steady_control", 0), "a set point's steady_control")
            tracking_of(mpc, point.get("target", 0)).check(fom, mpc["horizon"])
        check_plant(fom, config)

    def bases(self, config: Config) -> list[str]:
        return [basis_name(model) for model in config["mpc"]["models"] if model != "fem"]

    def size(self, config: Config, size: Size) -> Size:
        return size._replace(steps=max(size.steps, config["mpc"]["steps"]))

    def describe(self, mesh: str, rows: list[Row]) -> str:
        return f"MPC on {mesh}: cost " + ", ".join(
            f"{number_in(row, 'cost'):.6g} with {model_in(row)}"
            + (f" ({row['steps_failed']} steps failed)" if number_in(row, "steps_failed") else "")
            for row in rows
        )


def mpc_keys(model: str) -> list[str]:
    """What the loop under one model's controller depends on."""
    names = [*TERMS, "steps", "horizon", "set_points", "disturbance"]
    names += ["basis_tolerance", "plant_constants"]
    if model != "fem":
        names += ["sensors", "noise", "seed"]
    if model not in ("fem", "b1"):
        names.append("size")
    return [f"mpc.{name}" for name in names]


def _remark_on_panels(config: Config, rows: list[Row]) -> str:
    mpc, remarks = config["mpc"], []
    if len(mpc["models"]) > 1:
        remarks.append(f"Panels that name no model show {shown_controller(mpc['models'])}.")
    if "sensors" in mpc:
        remarks.append(
            "At a sensor the pale line is the plant, the dots are readings and the thin line is "
            "the estimate."
        )
    return " ".join(remarks)


MPC = PredictiveControl(
    "mpc",
    "model predictive control",
    tables=(
        ResultTable("mpc", "The controllers", place=Place.ANSWER),
        ResultTable("mpc_goals", "The goals in closed loop", place=Place.GOALS),
        ResultTable(
            "mpc_errors",
            "These are the plant's errors under the controls that it was given. Feedback makes up "
            "for some of them, and on an unstable plant for nearly all",
            place=Place.ERRORS,
        ),
    ),
    figures=(
        Figure(
            "mpc",
            "loops:mpc",
            ("mpc_steps", "labels", "mpc_goals", "mpc_course"),
            "Model predictive control of the full-order model: the controls, the plant beside its "
            "goals, and the time per step.",
            place=Place.ANSWER,
            remark=_remark_on_panels,
        ),
    ),
)
