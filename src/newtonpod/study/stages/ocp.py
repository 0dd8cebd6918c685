"""The section `ocp`: optimal control on the full-order model and on a sweep of reduced ones."""

from newtonpod.config.inputs import signal_of
from newtonpod.config.loading import Config, exactly_one
from newtonpod.config.objectives import TERMS, require_objective, stored_target, tracking_of
from newtonpod.config.sweep import WITHOUT_BASIS, ModelChoice, basis_name, sweep
from newtonpod.errors import InputError
from newtonpod.model.full import FullModel
from newtonpod.problem.checks import control_bounds
from newtonpod.problem.problem import Problem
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


class OptimalControl(Section):
    mesh_key = "meshes"
    question = ("target", "target_control", *TERMS)

    def complete(self, config: Config, problem: Problem) -> None:
        ocp = config["ocp"]
        if "target" in ocp:
            exactly_one(ocp, "ocp", "target", "target_control")
        require_objective("ocp", ocp, "target", "target_control")
        require_controls("ocp", problem)
        usual = [method for method in ("paper", "joint", "sampled") if not why_not(method, problem)]
        ocp.setdefault("methods", [*usual, "auto"])
        if len(problem.fields) > 1 and "added" in ocp:
            raise InputError("ocp.added counts from the paper's basis of one field; give ocp.sizes")
        if reason := problem.why_not_semilinear:
            if "added" in ocp:
                raise InputError(
                    f"ocp.added counts from the paper's basis, but {reason}; give ocp.sizes"
                )
            ocp.setdefault("sizes", [])  # so that no method falls back on `added`
        if ocp["methods"] == ["adaptive"] and (
            keys := [k for k in ("added", "sizes", "tolerances") if ocp.get(k)]
        ):
            raise InputError(
                f"the method adaptive finds its own size; give max_errors, not ocp.{keys[0]}"
            )
        require_methods("ocp.methods", ocp["methods"], problem)
        if "bounds" in ocp:
            control_bounds(ocp["bounds"], len(problem.controls), "ocp.bounds")
            config["basis"].setdefault("bounds", ocp["bounds"])

    def check(self, config: Config, problem: Problem) -> None:
        for key in ("target_control", "start"):
            if key in config["ocp"]:
                signal_of(problem, config["ocp"][key], f"ocp.{key}")

    def check_on_mesh(self, config: Config, fom: FullModel) -> None:
        ocp = config["ocp"]
        target = ocp.get("target", 0 if "target_control" in ocp else None)
        if path := stored_target(ocp):
            from newtonpod.artefacts.opening import open_trajectory  # xarray is slow to import

            target = open_trajectory(path)
        tracking_of(ocp, target).check(fom)

    def bases(self, config: Config) -> list[str]:
        return [
            basis_name(method) for method in config["ocp"]["methods"] if method not in WITHOUT_BASIS
        ]

    def describe(self, mesh: str, rows: list[Row]) -> str:
        """The model to take, beside the full-order one."""
        advised = next(row for row in rows if number_in(row, "advised"))
        shown = [advised, *(row for row in rows if row["model"] == "fem")]
        return (
            f"Optimal control on {mesh}: objective "
            + ", ".join(
                f"{number_in(row, 'objective'):.6g} with {model_in(row)} "
                f"in {number_in(row, 'seconds'):.2g} s"
                for row in shown
            )
            + _other_control(advised, rows)
        )


def ocp_keys(run: str) -> list[str]:
    """What one run depends on: neither the rest of the sweep nor the other meshes."""
    names = [*TERMS, "target", "target_control", "start", "optimizer", "max_iterations"]
    if ModelChoice.parse(run).corrected:
        names.append("control_tolerance")
    return [f"ocp.{name}" for name in names]


def sizing_artefacts(config: Config, run: str) -> list[str]:
    """The stem of the artefact that tells a run what size `added` means, if it needs one."""
    if not ModelChoice.parse(run).sized_by or ModelChoice.parse(run).model in WITHOUT_BASIS:
        return []
    if "paper" in config["ocp"]["methods"]:
        return ["b12"]
    return ["b1"] if any(each.sized_by == "added" for each in sweep(config)) else []


def _other_control(advised: Row, rows: list[Row]) -> str:
    best = next(row for row in rows if number_in(row, "best"))
    if best is advised:
        return ""
    return f". The stored control is the best one, from {model_in(best)}; its J is within 0.1%"


def _is_compared(config: Config) -> bool:
    return bool(config["ocp"].get("full_order", True))


def _has_curves(rows: list[Row]) -> bool:
    """Whether some method comes in several sizes. Single points are better read in the table."""
    return len(rows) > len({(row["mesh"], row["model"]) for row in rows})


def _lacking_comparison(rows: list[Row], instead: str) -> str:
    if any(row["objective_error"] for row in rows):
        return ""
    return f"As there is no full-order optimum, it shows {instead} in its place. "


def _mark_quadrature(config: Config, rows: list[Row]) -> str:
    tensors = [int(row["size"]) for row in rows if row["hyper_reduction"] == "tensor"]
    if not any(row["hyper_reduction"] == "quadrature" for row in rows):
        return "All nonlinear terms are exact tensors." if tensors else ""
    if not tensors:
        return "All nonlinear terms are taken by empirical quadrature."
    return (
        f"Filled markers have exact tensors, here up to {max(tensors)} vectors. Hollow ones have "
        "empirical quadrature, which is faster for large bases and adds a small error of its own; "
        "auto has it at every size."
    )


def _remark_on_errors(config: Config, rows: list[Row]) -> str:
    rings = " The rings are the values in the paper's text." if config["name"] == "paper" else ""
    instead = _lacking_comparison(rows, "the estimated error of the control")
    return instead + _mark_quadrature(config, rows) + rings


def _remark_on_controls(config: Config, rows: list[Row]) -> str:
    gain = (
        " The paper's gain is in the value of J, which is nearly all regularization. The controls "
        "themselves are far nearer the optimum than the figure above suggests."
    )
    instead = _lacking_comparison(rows, "the error of each model's state")
    return instead + _mark_quadrature(config, rows) + (gain if config["name"] == "paper" else "")


OCP = OptimalControl(
    "ocp",
    "optimal control",
    tables=(
        ResultTable("ocp", "Optimal control"),
        ResultTable("goals", "The goals under the best control", place=Place.GOALS),
        ResultTable("errors", "These are the errors under the best control", place=Place.ERRORS),
    ),
    figures=(
        Figure(
            "optimal_control",
            "signals:optimal_control",
            ("optimal_control", "optimal_state", "optimal_state_cells", "labels", "goals"),
            "The optimal control of the best reduced model, and its state. The control is in "
            "tables/optimal_control.csv.",
            place=Place.ANSWER,
        ),
        Figure(
            "course",
            "courses:course",
            ("course", "labels"),
            "The full-order model under that control, beside its targets and bounds. A field's "
            "largest and least value are those within the region of its bounds; in grey, the "
            "reduced model's under the constant control ū.",
            place=Place.ANSWER,
        ),
        Figure(
            "objective_error",
            "sweeps:objective_error",
            ("ocp", "published"),
            "Relative error of the optimal objective against the size of the reduced model, each "
            "model at its own optimum.",
            remark=_remark_on_errors,
            is_telling=_has_curves,
        ),
        Figure(
            "suboptimality",
            "sweeps:suboptimality",
            ("ocp",),
            "How much more than the optimum each model's control costs on the full-order model, as "
            "a share of J and without its sign; 1e-14 is round-off.",
            _is_compared,
            remark=_remark_on_controls,
            is_telling=_has_curves,
        ),
        Figure(
            "time",
            "sweeps:time",
            ("ocp",),
            "CPU time of one optimisation against the size of the model. A full-order model "
            "stands past the break in the axis.",
            remark=_mark_quadrature,
            is_telling=_has_curves,
        ),
    ),
)
