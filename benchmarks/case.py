"""The paper's problem, on which all parts measure."""

from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np

from newtonpod import FullModel, Problem, Tracking, build_basis, meshes, reduce, solve_ocp
from newtonpod.arrays import Array
from newtonpod.bases.basis import Basis
from newtonpod.control.ocp import Optimum
from newtonpod.model.interface import Trajectory
from newtonpod.reduction.reduced import ReducedModel

COARSE, FINE, SIZE = 28, 42, 23
REFERENCE = "2 + 0.7*sin(2*pi*t)"
REGULARIZATION = 1e-7
BOUNDS = [1.5, 2.5]  # the reference control spans 1.3 to 2.7
RATE = 1.95  # 0.03 a step; the reference control's is up to 4.4
CAPPED_NODES, CAP = 20, 0.98  # where the target is hottest, and the share of its peak
PROBLEM: dict[str, Any] = {
    "diffusion": 0.01,
    "reaction": "3*y**3",
    "controls": ["(x1 < 0.5) & (x2 < 0.5)"],
    "t_end": 1,
    "steps": 65,
    "steady_control": [2],
}


def full_model(cells: int = COARSE, **changes: Any) -> FullModel:
    """A new model with nothing cached; `changes` replace keys of the problem."""
    return FullModel(Problem(**PROBLEM | changes), meshes.l_shape(cells))


@dataclass
class Case:
    """The reference target, its optimum and the reduced model, each computed when first needed."""

    fom: FullModel
    constraints: dict[str, Any] = field(default_factory=dict)

    def under(self, **constraints: Any) -> "Case":
        """With the same models and target."""
        other = Case(self.fom, constraints)
        vars(other).update(basis=self.basis, rom=self.rom, target=self.target)
        return other

    @cached_property
    def basis(self) -> Basis:
        return build_basis(self.fom)

    @cached_property
    def rom(self) -> ReducedModel:
        return reduce(self.fom, self.basis, SIZE)

    @cached_property
    def target(self) -> Trajectory:
        return self.fom.solve([REFERENCE])

    @cached_property
    def tracking(self) -> Tracking:
        return Tracking(self.target, REGULARIZATION, **self.constraints)

    @cached_property
    def optimum(self) -> Optimum:
        return solve_ocp(self.fom, self.tracking)

    def state_error(self, states: Trajectory | Array) -> float:
        """Relative, in L²(0,T;H¹), of a solution under the reference control."""
        return self.fom.distance(states, self.target) / self.fom.norm(self.target)

    def objective_error(self, objective: float) -> float:
        return abs(objective / self.optimum.objective - 1)

    def control_norm(self, control: Array) -> float:
        """In L²(0,T)."""
        return float(np.sqrt(self.fom.problem.dt) * np.linalg.norm(control))


@cache
def paper_case(cells: int) -> Case:
    return Case(full_model(cells))


def cap(case: Case) -> dict[str, Any]:
    """A state bound that binds where the target is hottest."""
    peaks, nodes = case.target.states.max(axis=0), case.fom.nodes
    x1, x2 = nodes[peaks.argmax()] + [1e-3, 3e-4]  # off the node, so that no distances are equal
    reach = np.sort(((nodes - [x1, x2]) ** 2).sum(axis=1))[CAPPED_NODES - 1 :][:2].mean()
    region = f"(x1 - {x1})^2 + (x2 - {x2})^2 < {reach}"
    return {"state_bounds": [None, CAP * peaks.max()], "state_region": region}
