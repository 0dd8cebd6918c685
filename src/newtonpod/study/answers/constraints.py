"""How much room constraints and bounds have under a control."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, nan
from typing import Any

import numpy as np

from newtonpod.amounts import amount, percent, rate_unit
from newtonpod.arrays import Array
from newtonpod.control.objectives.formulas import Relation, split_relation
from newtonpod.control.objectives.tracking import Tracking
from newtonpod.model.full import FullModel
from newtonpod.model.time_steps import LEAST_RANGE, RESERVE, TOLERATED, VISIBLE
from newtonpod.problem.checks import control_bounds
from newtonpod.problem.problem import Problem
from newtonpod.study.answers.records import Outcome
from newtonpod.study.answers.targets import place_in_words

ROUND_OFF = 1e-6  # of the range, by which an optimiser leaves a constraint


@dataclass(frozen=True, eq=False)
class Limited:
    """A quantity with its bounds.

    Attributes:
        times, values: (steps,).
        low, high: numbers, or (steps,) where they move.
        final: whether the bounds hold only at the last time.
        range: what an excess is measured against.
    """

    goal: str
    quantity: str
    unit: str
    times: Array
    values: Array
    low: Any
    high: Any
    final: bool
    range: float

    @property
    def margins(self) -> Array:
        """(steps,); inf where the bounds do not hold."""
        margins = np.minimum(self.values - self.low, self.high - self.values)
        margins[: -1 if self.final else 0] = inf
        return np.nan_to_num(margins, nan=-inf, posinf=inf, neginf=-inf)


def limited(fom: FullModel, tracking: Tracking, states: Array, control: Array) -> list[Limited]:
    """The state bounds and constraints, for nodal states (steps + 1, unknowns) under a control."""
    problem, goal_on = fom.problem, tracking.on(fom)
    found = []
    ends = problem.dt * np.arange(1, len(states))
    for side in goal_on.sides:
        values = side.bound + side.sign * side.excess(states[1:]).max(axis=1)
        low, high = (-inf, side.bound) if side.sign > 0 else (side.bound, inf)
        goal, unit = f"{side}{place_in_words(tracking.state_region)}", problem.unit(side.field)
        extent = float(np.ptp(states[:, fom.part(side.field)]))
        found.append(Limited(goal, side.field, unit, ends, values, low, high, False, extent))
    placed = (relation.over(0, len(control), problem.dt) for relation in goal_on.relations)
    return [*found, *(_related(problem, relation, states, control) for relation in placed)]


def _related(problem: Problem, relation: Relation, states: Array, control: Array) -> Limited:
    """The side that holds outputs or controls, bounded by the other; or else their difference."""
    times, held = relation.times, relation.formula.expression.variables - {"t"}
    (left, right), (sign,) = split_relation(relation.text, relation.key)
    sides = {side: problem.expression(side, ["t", *held], relation.key) for side in (left, right)}
    fixed = [side for side in (right, left) if not sides[side].variables & held]
    upper = (sign == ">=") == (fixed == [left])
    quantity = f"{left} - ({right})"
    bound: Any = 0.0
    if fixed:
        quantity, limit = right if fixed == [left] else left, sides[fixed[0]]
        bound = limit.finite({"t": times}) if limit.variables else limit.tree.value
    values = bound + (1 if upper else -1) * relation.formula.values(times, control, states[1:])
    low = bound if relation.two_sided or not upper else -inf
    high = bound if relation.two_sided or upper else inf
    units = {problem.unit(name) for name in held}
    unit = units.pop() if len(units) == 1 and relation.formula.is_linear else ""
    extent = max(np.nanmax(values) - np.nanmin(values), LEAST_RANGE * np.abs(bound).max())
    return Limited(str(relation), quantity, unit, times, values, low, high, relation.final, extent)


def constraint_outcome(problem: Problem, own: Limited, short: Limited | None = None) -> Outcome:
    """`short` is the same quantity in the limit of short time steps."""
    margins, clock = own.margins, problem.unit("t")
    margin, time = float(margins.min()), float(own.times[margins.argmin()])
    noise = ROUND_OFF * (own.range + ROUND_OFF * np.abs(own.values).max())
    slight = max(VISIBLE * own.range, noise)
    verdict = "met" if margin >= -noise else "nearly met" if margin >= -slight else "broken"
    result = _room(margin, noise, own.unit)
    if not own.final:
        result += f" at t = {amount(time, clock, 6)}"
        if (active := own.times[margins <= slight]).size > 1:
            first, last = (amount(t, clock, 6) for t in active[[0, -1]])
            result += f"; active in {len(active)} steps from {first} to {last}"
    limit = nan if short is None else float(short.margins.min())
    warning = ""
    if abs(limit - margin) > max(slight, TOLERATED * abs(margin)):
        result += f"; with short time steps {_room(limit, noise, own.unit)}"
    if short is not None and limit < min(margin, 0) - slight:
        verdict = "broken" if verdict == "broken" else "broken by the time steps"
        # With shorter steps the bound is reached up to a step earlier, with that step's error.
        passed = np.flatnonzero(short.margins < 0)
        error = np.abs(short.values - own.values)[[*passed, *(passed - 1).clip(0)]].max()
        steps = problem.steps * np.ceil(RESERVE * error / (max(margin, 0) + slight))
        warning = (
            f"{own.goal} is violated by {amount(-limit, own.unit, 2)} once the {problem.steps} "
            f"time steps' error is counted. About {steps:.0f} steps would do; raise problem.steps, "
            "or tighten the constraint by that much"
        )
    return Outcome(
        "constraint",
        own.goal,
        verdict,
        result,
        own.quantity,
        own.unit,
        low=nan if np.ndim(own.low) else own.low,
        high=nan if np.ndim(own.high) else own.high,
        margin=margin,
        t=time,
        margin_with_short_steps=limit,
        warning=warning,
    )


def bound_outcomes(problem: Problem, tracking: Tracking, control: Array) -> Iterator[Outcome]:
    """Of the bounds on a control (steps, controls), and on its rates."""
    before = tracking.previous_control
    earlier = [] if before is None else [problem.per_control(before, "previous_control")]
    rates = np.diff([*earlier, *control], axis=0) / problem.dt
    for kind, values in (("bounds", control), ("rate_bounds", rates)):
        lows, highs = control_bounds(getattr(tracking, kind), control.shape[1])
        for i, (low, high, own) in enumerate(zip(lows, highs, values.T, strict=True)):
            if not len(own) or (low, high) == (-inf, inf):
                continue
            name = problem.controls[i].name or f"u{i + 1}"
            unit = problem.unit(name)
            if kind == "rate_bounds":
                name, unit = f"d({name})/dt", rate_unit(unit, problem.unit("t"))
            margins = np.minimum(own - low, high - own)
            noise = ROUND_OFF * np.abs(own).max()
            share = float(np.mean(margins <= noise))
            when = f"on a bound for {percent(share)} of the time" if share else "never on a bound"
            yield Outcome(
                kind,
                _between(name, low, high),
                "met" if margins.min() >= -noise else "broken",
                f"from {amount(own.min(), unit)} to {amount(own.max(), unit)}; {when}",
                f"u{i + 1}",
                unit,
                float(low),
                float(high),
                margin=float(margins.min()),
            )


def _between(name: str, low: float, high: float) -> str:
    before = f"{low:g} <= " if low > -inf else ""
    after = f" <= {high:g}" if high < inf else ""
    return before + name + after


def _room(margin: float, noise: float, unit: str) -> str:
    if abs(margin) <= noise:
        return "just reached"
    if margin > 0:
        return f"{amount(margin, unit)} to spare"
    return f"violated by {amount(-margin, unit)}"
