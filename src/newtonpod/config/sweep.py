"""The optimal control runs of a study, and their names, such as `joint_added_10`."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

SIZES = {"added": "added", "sizes": "size", "tolerances": "tolerance", "max_errors": "error"}
ADDED = [10, 20]  # for the methods other than auto, where no size is given
PREFERENCE = ("joint", "sampled", "trajectories", "paper", "auto", "adaptive")
WITHOUT_BASIS = ("fem", "adaptive")


class ModelChoice(NamedTuple):
    """A model, how its size is given (one of `SIZES`, or by its state's range), and that value."""

    model: str
    sized_by: str = ""
    value: str = ""
    corrected: bool = False

    @classmethod
    def parse(cls, name: str) -> "ModelChoice":
        model, sized_by, value = [*name.removesuffix("_corrected").split("_"), "", ""][:3]
        return cls(model, sized_by, value, name.endswith("_corrected"))

    @property
    def name(self) -> str:
        parts = (self.model, self.sized_by, self.value, "corrected" if self.corrected else "")
        return "_".join(filter(None, parts))


def basis_name(method: str) -> str:
    """The stem of the file of a method's or a model's basis."""
    return "b12" if method in ("paper", "b1") else method


def sweep(config: Mapping[str, Any]) -> list[ModelChoice]:
    """All runs on one mesh. A corrected run starts from the preferred method's last."""
    ocp = config["ocp"]
    runs = [ModelChoice("fem")] if ocp["full_order"] else []
    for method in (method for method in reversed(PREFERENCE) if method in ocp["methods"]):
        usual = method != "auto" and len(config["problem"].get("fields", "y")) == 1
        given = ocp if SIZES.keys() & ocp.keys() or not usual else {"added": ADDED}
        if method == "adaptive":  # it finds its own size
            given = {"max_errors": ocp.get("max_errors", [])}
        runs += [ModelChoice(basis_name(method), *point) for point in _points(given) or [("", "")]]
    return [*runs, runs[-1]._replace(corrected=True)] if "control_tolerance" in ocp else runs


def _points(ocp: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The sizes as they are given, the finest of each kind last."""
    added = ["0", *map(str, ocp["added"])] if "added" in ocp else []
    points = [("added", n) for n in sorted(set(added), key=lambda n: (n == "all", len(n), n))]
    for key in ("sizes", "tolerances", "max_errors"):
        values = sorted(set(ocp.get(key, [])), reverse=key != "sizes")
        points += [(SIZES[key], repr(value)) for value in values]
    return points


def shown_controller(models: Collection[str]) -> str:
    """The model whose closed loop a report shows: the last reduced one, if there is any."""
    return [*models, *(model for model in models if model != "fem")][-1]


def switching_runs(section: Mapping[str, Any]) -> list[str]:
    """Names `<model>_<method>_<intervals>` of the mixed-integer runs."""
    runs = [f"modes_sum_up_{n}" for n in sorted(set(section["grids"]))]
    runs.append(f"modes_optimal_{section['intervals']}")
    for model, nodes in (("modes", "max_nodes"), ("fem", "full_order_nodes")):
        if section[nodes]:
            runs.append(f"{model}_branch_and_bound_{section['intervals']}")
    return runs


def may_be_the_answer(switching: Mapping[Any, Any]) -> bool:
    """Whether a run is on the reduced model and keeps the limits, as sum-up rounding does not."""
    return switching["model"] != "fem" and switching["method"] != "sum_up"
