"""Memory and run time to ask of a cluster, from the size of the problem.

The constants are fitted to measured jobs; `python -m benchmarks.job_requests` checks them.
"""

from math import ceil, log2
from typing import NamedTuple

from newtonpod.fem.mesh import Mesh
from newtonpod.model.assembly import function_space
from newtonpod.problem.problem import Problem


class Size(NamedTuple):
    """What a job's cost grows with. `unknowns` and the quadrature's `points` count all fields."""

    unknowns: int
    points: int
    steps: int
    controls: int
    dimension: int
    fields: int
    symmetric: bool

    @classmethod
    def of(cls, problem: Problem, mesh: Mesh) -> "Size":
        """As the full-order model will be, without assembling it."""
        space, (field, *others) = function_space(problem, mesh), problem.fields.values()
        moving = any(control.sets_value for control in problem.controls) or any(
            c.kind == "dirichlet" and "t" in c.value.variables for c in field.boundary.values()
        )
        fields, symmetric = len(problem.fields), not (others or field.velocity or moving)
        counts = space.size * fields, space.cells.size * fields, problem.steps
        return cls(*counts, len(problem.controls), mesh.dimension, fields, symmetric)


class Weight(NamedTuple):
    """What a kind of job holds at once, and how many solves' time it takes for each control."""

    trajectories: int
    modes: int
    factorizations: float
    solves: int


WEIGHTS = {
    "light": Weight(4, 0, 2, 3),
    "solve": Weight(24, 1_200, 3, 40),
    "basis": Weight(30, 2_000, 3, 60),
    "loop": Weight(24, 1_200, 3, 400),
    "search": Weight(24, 1_200, 3, 4_000),
}
# On a node, two processes of Snakemake and the fork server run beside the script.
OVERHEAD_MB = 700


def memory_mb(size: Size, weight: str, attempt: int, vectors: int = 0) -> int:
    """Doubles with each retry. A job may need that many `vectors` at all quadrature points."""
    held = WEIGHTS[weight]
    rows = size.steps * (held.trajectories + 2 * size.controls) + 120 * size.fields
    numbers = size.unknowns * rows + size.points * (12 + 3.5 * vectors)
    numbers += held.factorizations * _factor_entries(size) * (1 if size.symmetric else 3)
    if held.modes:
        numbers += size.unknowns * (held.modes + 100 * size.controls) + 60_000_000
        numbers += 16 * size.controls * size.points
        values = min(size.steps * size.controls, 20_000)  # of the control, under active bounds
        numbers += min(8 * values**2, 130_000_000) + 2 * values**2
    return ceil(OVERHEAD_MB + 8 * numbers / 1e6) * 2 ** (attempt - 1)


def runtime_minutes(size: Size, weight: str, attempt: int, vectors: int = 0) -> int:
    """Doubles with each retry."""
    entries = _factor_entries(size) * (1 if size.symmetric else 2)
    step = 5e-8 * size.points + 1e-8 * entries
    factorization = 1.5e-10 * entries**2 / size.unknowns
    seconds = WEIGHTS[weight].solves * size.controls * (size.steps * step + 4 * factorization)
    seconds += 3e-10 * size.steps * size.points * vectors**2
    return ceil(5 + seconds / 60) * 2 ** (attempt - 1)


def _factor_entries(size: Size) -> float:
    """In one triangular factor, under nested dissection."""
    nodes = size.unknowns / size.fields
    per_node = {1: 4, 2: 5 * log2(nodes), 3: 13 * nodes ** (1 / 3)}[size.dimension]
    return size.fields**2 * nodes * per_node
