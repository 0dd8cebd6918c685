"""How near states come to their targets, as RMS values in the fields' own units."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from newtonpod.amounts import amount, percent
from newtonpod.arrays import Array
from newtonpod.control.objectives.targets import targets_of
from newtonpod.control.objectives.tracking import Tracking
from newtonpod.model.full import FullModel
from newtonpod.problem.expressions import SPACE, SPACE_TIME, Expression
from newtonpod.problem.parts import Placed
from newtonpod.problem.problem import Problem
from newtonpod.study.answers.records import Curve, Outcome

VERDICTS = {"met": 0.05, "partly met": 0.5, "missed": np.inf}  # shares of the distance that is left
NEGLIGIBLE = 1e-6  # of the target's magnitude


@dataclass(frozen=True, eq=False)
class Approach:
    """One field beside its target, in the tracked region. Arrays have the shape (times,).

    Attributes:
        untouched: the RMS distance of the initial state, or of the uncontrolled one if larger.
        simulated: whether the target is a trajectory, which has these time steps' error too.
        terminal: whether the target holds at the end alone; the times are then the first and last.
    """

    field: str
    goal: str
    moving: bool
    simulated: bool
    rms: Array
    untouched: Array
    mean: Array
    target_mean: Array
    terminal: bool = False


def approaches(
    fom: FullModel, tracking: Tracking, states: Array, idle: Array | None = None, first: int = 0
) -> Iterator[Approach]:
    """For nodal states (times, unknowns) from the time level `first` on, and those under ū."""
    region, place = tracking.region, place_in_words(tracking.region)
    if tracking.target is not None:
        for name, target in targets_of(fom, tracking.target, SPACE_TIME, "target").items():
            goal = f"{name} = {_text(target)}{place}"
            yield _approach(fom, region, name, target, goal, states, idle, first)
    if tracking.terminal_target is not None:
        targets = targets_of(fom, tracking.terminal_target, SPACE, "terminal_target")
        for name, target in targets.items():
            goal = f"{name} = {_text(target)}{place} at the end"
            approach = _approach(fom, region, name, target, goal, states[[0, -1]])
            yield replace(approach, terminal=True)


def target_outcome(problem: Problem, own: Approach, short: Approach | None = None) -> Outcome:
    """`short` is the same approach in the limit of short time steps."""
    unit = problem.unit(own.field)
    verdict, result = _judged(problem, own)
    whole, end = _over_time(problem, own.rms), float(own.rms[-1])
    if own.moving:
        result += f"; {amount(end, unit)} at the end"
    elif not own.terminal:
        result += f"; {amount(whole, unit)} over the whole time"
    if short is not None and not own.simulated:
        other_verdict, other_result = _judged(problem, short)
        if other_verdict != verdict:
            result += f"; with short time steps {other_verdict}, {other_result}"
            verdict = "met on these time steps only" if verdict == "met" else verdict
    return Outcome(
        "target",
        own.goal,
        verdict,
        f"RMS error {result}",
        own.field,
        unit,
        rms_error=np.nan if own.terminal else whole,
        final_rms_error=end,
    )


def target_curves(problem: Problem, approach: Approach) -> Iterator[Curve]:
    if approach.terminal:
        return
    name, unit = approach.field, problem.unit(approach.field)
    # The means of a pattern about zero would show only noise.
    if np.ptp([approach.mean, approach.target_mean]) > 0.01 * approach.rms.max():
        yield Curve(approach.mean, "tracked", f"mean of tracked {name}", name, unit)
        yield Curve(approach.target_mean, "tracked", f"mean of tracked {name}", "target", unit)
    yield Curve(approach.rms, "rms", f"RMS error of {name}", name, unit)


def _judged(problem: Problem, approach: Approach) -> tuple[str, str]:
    """The verdict and its error: over the whole time if the target moves, and else at the end."""
    unit = problem.unit(approach.field)
    if approach.moving:
        miss, distance = _over_time(problem, approach.rms), _over_time(problem, approach.untouched)
        error = f"{amount(miss, unit)} over the whole time"
    else:
        miss, distance = approach.rms[-1], approach.untouched[-1]
        error = f"{amount(miss, unit)} at the end"
    negligible = NEGLIGIBLE * np.abs(approach.target_mean).max()
    if distance <= negligible:  # it starts on its target, so nothing says how near is near
        return "met" if miss <= negligible else "held", error
    verdict = next(word for word, share in VERDICTS.items() if miss <= share * distance)
    return (
        verdict,
        f"{error} ({percent(miss / distance)} of the {amount(distance, unit)} to make up)",
    )


def _over_time(problem: Problem, rms: Array) -> float:
    weights = problem.time_weights(len(rms) - 1)
    return float(np.sqrt(weights @ rms**2 / weights.sum()))


def _approach(
    fom: FullModel,
    region: Any,
    name: str,
    target: Expression | Array,
    goal: str,
    states: Array,
    idle: Array | None = None,
    first: int = 0,
) -> Approach:
    rule, part = fom.space.cells, fom.part(name)
    weights = rule.weights
    if region is not None:
        place = Placed.parse(region, SPACE, "region", fom.problem.expression)
        rule = fom.space.where(place)
        weights = rule.weights * rule.sample(place.shape)
    weights = weights / weights.sum()
    moving = "t" in target.variables if isinstance(target, Expression) else len(target) > 1

    def wanted_at(level: int) -> Array:
        if not isinstance(target, Expression):
            return rule.values(target[min(level, len(target) - 1)])
        return rule.sample(target, **({"t": level * fom.problem.dt} if moving else {}))

    start, wanted, rows = rule.values(states[0, part]), wanted_at(first), []
    for k, state in enumerate(states):
        wanted = wanted_at(first + k) if moving else wanted
        values = rule.values(state[part])
        others = [start] if idle is None else [start, rule.values(idle[k, part])]
        own, *without = (np.sqrt(weights @ (each - wanted) ** 2) for each in (values, *others))
        rows.append((own, max(without), weights @ values, np.sum(weights * wanted)))
    rms, untouched, mean, target_mean = np.transpose(rows)
    simulated = moving and not isinstance(target, Expression)
    return Approach(name, goal, moving, simulated, rms, untouched, mean, target_mean)


def _text(target: Expression | Array) -> str:
    if isinstance(target, Expression):
        return " ".join(target.text.split())
    return "the reference trajectory" if len(target) > 1 else "the given steady state"


def place_in_words(region: Any) -> str:
    """Where a goal holds, in words."""
    if not isinstance(region, Mapping):
        return "" if region is None else f" where {region}"
    words = {"subdomain": " in ", "boundary": " on ", "shape": " where "}
    return "".join(
        word + " and ".join(map(str, np.atleast_1d(region[key])))
        for key, word in words.items()
        if key in region
    )
