"""Memory and run time to ask of a cluster, from the size of the problem."""

from math import ceil
from typing import NamedTuple


class Size(NamedTuple):
    """What a job's cost grows with. `points` counts the reaction's quadrature points."""

    unknowns: int
    points: int
    steps: int
    controls: int


# How many trajectories' worth of memory a job holds, and how many solves' worth of time it takes.
WEIGHTS = {"light": (4, 3), "solve": (24, 40), "basis": (30, 400), "search": (24, 4000)}
# On a node, two processes of Snakemake run beside the script; each of the three takes 150 MB.
OVERHEAD_MB = 700


def memory_mb(size: Size, weight: str, attempt: int) -> int:
    """Doubles with each retry."""
    trajectories = WEIGHTS[weight][0] + 2 * size.controls
    stored = 0 if weight == "light" else 2_000 + 100 * size.controls  # modes and merge buffers
    numbers = size.unknowns * (size.steps * trajectories + stored + 600) + 40 * size.points
    if weight != "light":
        numbers += 5 * min(size.steps * size.controls, 10_000) ** 2 + 40_000_000
    if weight == "basis":
        numbers += 16 * size.controls * size.points
    return ceil(OVERHEAD_MB + 8 * numbers / 1e6) * 2 ** (attempt - 1)


def runtime_minutes(size: Size, weight: str, attempt: int) -> int:
    """Doubles with each retry. A solve is taken as 0.1 µs per quadrature point and step."""
    solve = 1e-7 * size.points * size.steps * max(size.unknowns / 1e5, 1) ** 0.5
    return ceil(5 + WEIGHTS[weight][1] * size.controls * solve / 60) * 2 ** (attempt - 1)
