"""What a stage of a study declares. The checks, the plan, the summary and the page ask it."""

from collections.abc import Callable, Iterable
from enum import Enum, auto
from pathlib import Path
from typing import Any, NamedTuple

from newtonpod.config.loading import Config
from newtonpod.errors import InputError
from newtonpod.model.full import FullModel
from newtonpod.problem.problem import Problem
from newtonpod.study.resources import Size
from newtonpod.study.summary import Row, error_lines, goal_lines, model_in, rows_of, summary_line

MEANT_AT_ZERO = ("target", "terminal_target", "previous_control")  # other keys are then off


def always(config: Config) -> bool:
    return True


class Place(Enum):
    """On the page. Each section's goals, errors and answer come before all that is method."""

    GOALS = auto()
    ERRORS = auto()
    ANSWER = auto()
    METHOD = auto()


class ResultTable(NamedTuple):
    """tables/<name>.csv, which the study has `when` the config is such.

    Attributes:
        title: its heading. Errors have a heading of their own, and this in a note below them.
    """

    name: str
    title: str
    when: Callable[[Config], bool] = always
    place: Place = Place.METHOD


class Figure(NamedTuple):
    """figures/<name>.png and .pdf, which the study has `when` the config is such.

    Attributes:
        drawing: MODULE:FUNCTION in `report.figures`. It is text so that planning need not
            import matplotlib.
        tables: the names of the CSV files that the drawing takes, in its order.
        remark: what the page adds to the caption, from the config and the first of those tables.
        is_telling: whether that table has enough rows for the page to show the figure.
    """

    name: str
    drawing: str
    tables: tuple[str, ...]
    caption: str
    when: Callable[[Config], bool] = always
    place: Place = Place.METHOD
    remark: Callable[[Config, list[Row]], str] = lambda config, rows: ""
    is_telling: Callable[[list[Row]], bool] = lambda rows: True


class Stage:
    """The rules of workflow/rules/<name>.smk, and what the page shows of them.

    Attributes:
        title: what a run prints while it is at this stage.
    """

    def __init__(
        self,
        name: str,
        title: str,
        tables: tuple[ResultTable, ...] = (),
        figures: tuple[Figure, ...] = (),
    ) -> None:
        self.name = name
        self.title = title
        self.tables = tables
        self.figures = figures


class Section(Stage):
    """A stage that a study has only if its config has the section of that name.

    A subclass overrides what it needs. `complete` and the checks raise an InputError for a mistake.

    Attributes:
        mesh_key: the section's key for where it runs: `mesh`, by default the study's first, or
            `meshes`, by default all.
        question: its keys that say what is asked, and not how it is to be solved.
    """

    mesh_key = "mesh"
    question: tuple[str, ...] = ()

    @property
    def heading(self) -> str:
        return self.title[0].upper() + self.title[1:]

    def asked(self, config: Config) -> dict[str, Any]:
        """The values of the `question` that have an effect."""
        section = config[self.name]
        given = (key for key in self.question if key in section)
        return {key: section[key] for key in given if section[key] or key in MEANT_AT_ZERO}

    def meshes(self, config: Config) -> list[str]:
        chosen = config[self.name][self.mesh_key]
        return chosen if self.mesh_key == "meshes" else [chosen]

    def complete(self, config: Config, problem: Problem) -> None:
        """Sets the defaults that depend on other values, and checks what the schema cannot."""

    def check(self, config: Config, problem: Problem) -> None:
        """Checks what needs the complete config or its files, but no mesh."""

    def check_on_mesh(self, config: Config, fom: FullModel) -> None:
        """Checks the section on one of its meshes, without solving anything."""

    def bases(self, config: Config) -> list[str]:
        """The stems of the basis files that it needs on each of its meshes."""
        return []

    def size(self, config: Config, size: Size) -> Size:
        """The size that requests to a cluster go by, if its jobs are larger than the problem."""
        return size

    def targets(self, config: Config) -> list[str]:
        """Its results in results/<name>/ that no table or figure calls for."""
        return []

    def summary(self, folder: Path) -> str:
        """Its lines at the end of a run: the headline, and under it the goals and the errors."""
        lines = [self.headline(folder)]
        for place, lines_of in ((Place.GOALS, goal_lines), (Place.ERRORS, error_lines)):
            for table in (table for table in self.tables if table.place is place):
                lines += lines_of(rows_of(folder, table.name))
        return "\n  ".join(lines)

    def headline(self, folder: Path) -> str:
        """From the first of its tables in results/<name>/."""
        return summary_line(folder, self.tables[0].name, self.describe)

    def failures(self, folder: Path) -> list[str]:
        """A sentence on each of its full-order runs that has failed."""
        return [
            f"{self.heading} on {row['mesh']}: "
            + (
                "the full-order comparison"
                if row["model"] == "fem"
                else f"the full-order check of the control from {model_in(row)}"
            )
            + f" has failed, so the errors that need it are missing. Cause: {row['failure']}"
            for row in rows_of(folder, self.tables[0].name)
            if row.get("failure")
        ]

    def describe(self, mesh: str, rows: list[Row]) -> str:
        """That line, for the table's rows of the last mesh."""
        raise NotImplementedError


def why_not(method: str, problem: Problem) -> str:
    """What keeps a method of building a basis, or a model on one, from a problem; or nothing."""
    if method in ("paper", "b1", "b12", "joint"):
        return problem.why_not_polynomial
    return problem.why_not_semilinear if method == "sampled" else ""


def require_methods(key: str, methods: Iterable[str], problem: Problem) -> None:
    """For a key that asks for these methods or models."""
    for method in methods:
        if reason := why_not(method, problem):
            basis = "sampled" if method == "sampled" else "paper or joint"
            others = "'auto'" if problem.why_not_semilinear else "'auto' or 'sampled'"
            raise InputError(
                f"{key} needs the {basis} basis, but {reason}; "
                f"use the method {others}, in an ocp or mpc section"
            )


def require_controls(section: str, problem: Problem) -> None:
    if not problem.controls:
        raise InputError(
            f"{section} needs a control, but problem.controls has none; add one, or remove the "
            "section"
        )
