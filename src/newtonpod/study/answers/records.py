"""The rows that a run stores beside its trajectory. `report.answer_tables` gathers them."""

from dataclasses import dataclass, field
from math import inf, nan
from typing import Any

from newtonpod.arrays import Array


def described(meaning: str, default: Any = nan) -> Any:
    return field(default=default, metadata={"long_name": meaning})


@dataclass(frozen=True)
class Outcome:
    """Of one target, constraint, bound, or part of J."""

    kind: str = described("target, constraint, bounds, rate_bounds or objective", "")
    goal: str = described("what was asked", "")
    verdict: str = described("whether that is met", "")
    result: str = described("by how much, in words", "")
    quantity: str = described("the field, output or control that it is about", "")
    unit: str = described("that of the numbers", "")
    low: float = described("its lower bound", -inf)
    high: float = described("its upper bound", inf)
    rms_error: float = described("RMS distance from the target over its region and time")
    final_rms_error: float = described("RMS distance from the target over its region at the end")
    margin: float = described("the least room that the constraint has; negative if it is violated")
    t: float = described("the time of that")
    margin_with_short_steps: float = described("an estimate of that margin for Δt → 0")
    warning: str = described("what the run has to say of it", "")
    value: float = described("that of a part of J")


@dataclass(frozen=True)
class Error:
    """Of one field or output, at its largest over the nodes and times."""

    quantity: str = described("a field or an output", "")
    unit: str = described("that of the numbers", "")
    range: float = described("from its least value to its largest")
    reduction_error: float = described("its distance from the full-order model's")
    time_error: float = described("an estimate of its distance from that for Δt → 0")
    steps_needed: float = described("time steps that would keep that under 1% of the range")
    warning: str = described("what the run has to say of it", "")


@dataclass(frozen=True, eq=False)
class Curve:
    """A line in the figure of the course, with values (steps + 1,); NaN where it has none."""

    values: Array
    kind: str = described("tracked, rms, output or relation", "")
    quantity: str = described("the panel that shows it", "")
    series: str = described("its name there", "")
    unit: str = described("that of its values", "")
    low: float = described("its lower bound at all times", -inf)
    high: float = described("its upper bound at all times", inf)
    final_low: float = described("its lower bound at the end", -inf)
    final_high: float = described("its upper bound at the end", inf)
