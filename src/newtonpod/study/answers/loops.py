"""The goals of a closed loop, judged on its plant."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from newtonpod.amounts import amount
from newtonpod.arrays import Array
from newtonpod.control.objectives.tracking import Tracking
from newtonpod.model.full import FullModel
from newtonpod.study.answers.assessment import Variables, constraint_curves, stored, stored_curves
from newtonpod.study.answers.constraints import bound_outcomes, constraint_outcome, limited
from newtonpod.study.answers.records import Curve, Outcome
from newtonpod.study.answers.targets import approaches, target_curves, target_outcome


def assessed_loop(
    plant: FullModel, schedule: Mapping[int, Tracking], states: Array, control: Array
) -> Variables:
    """Each set point over its own time, and the constraints over all of it.

    Terminal targets and final constraints hold at a window's end, which the plant never reaches.
    """
    problem = plant.problem
    outcomes = []
    curves: dict[tuple[str, str], Curve] = {}
    starts = [first for first in sorted(schedule) if first < len(control)]
    for first, last in pairwise([*starts, len(control)]):
        begin, end = (amount(k * problem.dt, problem.unit("t"), 4) for k in (first, last))
        for each in approaches(plant, schedule[first], states[first : last + 1], first=first):
            if each.terminal:
                continue
            when = f", from t = {begin} to {end}" if len(starts) > 1 else ""
            outcomes.append(target_outcome(problem, replace(each, goal=each.goal + when)))
            for part in target_curves(problem, each):
                blank = replace(part, values=np.full(len(states), np.nan))
                whole = curves.setdefault((part.quantity, part.series), blank)
                whole.values[first : last + 1] = part.values
    limits = [each for each in limited(plant, schedule[0], states, control) if not each.final]
    outcomes += [constraint_outcome(problem, each) for each in limits]
    outcomes += bound_outcomes(problem, schedule[0], control)
    return {
        **stored("goal", Outcome, outcomes),
        **stored_curves([*curves.values(), *constraint_curves(plant, states, limits)]),
    }
