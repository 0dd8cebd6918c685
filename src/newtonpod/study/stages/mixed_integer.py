"""The section `mixed_integer`: switching between modes, by rounding and by search."""

from newtonpod.config.inputs import control_names, problem_of, switched_problem
from newtonpod.config.loading import Config
from newtonpod.config.objectives import TERMS, require_objective, tracking_of
from newtonpod.config.sweep import may_be_the_answer
from newtonpod.errors import InputError
from newtonpod.model.full import FullModel
from newtonpod.problem.problem import Problem
from newtonpod.study.resources import Size
from newtonpod.study.stages.stage import Figure, Place, ResultTable, Section, require_controls
from newtonpod.study.summary import Row, number_in
from newtonpod.switching.mixed_integer import switching_limits


class MixedIntegerControl(Section):
    question = ("modes", "target", *TERMS, "intervals", "max_switches", "min_dwell")

    def complete(self, config: Config, problem: Problem) -> None:
        section = config["mixed_integer"]
        require_objective("mixed_integer", section, "target")
        if "modes" in section:
            _check_modes(config)
        else:
            require_controls("mixed_integer", problem)
        section.setdefault("intervals", problem.steps)
        section.setdefault("grids", [section["intervals"]])

    def check_on_mesh(self, config: Config, fom: FullModel) -> None:
        section = config["mixed_integer"]
        problem = problem_of(switched_problem(config))
        switched = FullModel(problem, fom.mesh)
        for intervals in section["grids"]:
            switching_limits(problem, intervals)
        switching_limits(
            problem, section["intervals"], section.get("max_switches"), section.get("min_dwell")
        )
        tracking_of(section).check(switched)

    def bases(self, config: Config) -> list[str]:
        return ["modes"]

    def size(self, config: Config, size: Size) -> Size:
        modes = config["mixed_integer"].get("modes", [])
        return size._replace(controls=max(size.controls, len(modes)))

    def describe(self, mesh: str, rows: list[Row]) -> str:
        best = min(filter(may_be_the_answer, rows), key=lambda row: number_in(row, "objective"))
        return (
            f"Mixed-integer control on {mesh}: objective {number_in(best, 'objective'):.6g} "
            f"with {best['switches']} changes of mode ({best['method']})"
        )


def _check_modes(config: Config) -> None:
    """The modes stand in for the controls, which the problem's expressions may hold by name."""
    try:
        problem_of(switched_problem(config))
    except InputError as error:
        message = str(error).replace("problem.controls", "mixed_integer.modes")
        own = control_names(config["problem"].get("controls", []))
        if lost := sorted(own - control_names(config["mixed_integer"]["modes"])):
            message += (
                f". The modes take the place of problem.controls, so {', '.join(lost)} must be "
                "among their names where an expression holds them"
            )
        raise InputError(message) from None


def switching_keys(model: str, method: str) -> list[str]:
    """What one rounding or search depends on."""
    names = [*TERMS, "target"]
    if model == "modes":
        names.append("size")
    if method != "sum_up":
        names += ["max_switches", "min_dwell"]
    if method == "branch_and_bound":
        names += ["time_limit", "max_nodes" if model == "modes" else "full_order_nodes"]
    return [f"mixed_integer.{name}" for name in names]


MIXED_INTEGER = MixedIntegerControl(
    "mixed_integer",
    "mixed-integer control",
    tables=(
        ResultTable(
            "mixed_integer",
            "Mixed-integer control; the bounds come from local solves and are no proof",
        ),
        ResultTable("mixed_integer_goals", "The goals under the best switching", place=Place.GOALS),
        ResultTable(
            "mixed_integer_errors",
            "These are the errors under the best switching",
            place=Place.ERRORS,
        ),
    ),
    figures=(
        Figure(
            "mixed_integer",
            "signals:mixed_integer",
            ("mixed_integer", "activations", "labels"),
            "The relaxed activations (lines) with the best binary control under the limits "
            "(shaded), and the gap between sum-up rounding and the relaxation as the switching "
            "grid is refined.",
            place=Place.ANSWER,
        ),
        Figure(
            "mixed_integer_course",
            "courses:course",
            ("mixed_integer_course", "labels"),
            "The full-order model under that binary control, beside its target.",
            place=Place.ANSWER,
        ),
    ),
)
