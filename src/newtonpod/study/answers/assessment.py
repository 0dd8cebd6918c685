"""A run's goals, errors and curves, as variables of its dataset."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from math import nan
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from newtonpod.arrays import Array
from newtonpod.artefacts.netcdf import variable
from newtonpod.control.objectives.tracking import Tracking
from newtonpod.errors import ConvergenceError
from newtonpod.model.full import FullModel
from newtonpod.model.interface import Model, Trajectory
from newtonpod.model.time_steps import StepStudy, study_steps
from newtonpod.report.answer_tables import MOVING_BOUND, stored_table
from newtonpod.study.answers.constraints import (
    Limited,
    bound_outcomes,
    constraint_outcome,
    limited,
)
from newtonpod.study.answers.parts import part_outcomes
from newtonpod.study.answers.records import Curve, Error, Outcome
from newtonpod.study.answers.targets import approaches, target_curves, target_outcome

Variables = dict[str, xr.Variable]


def assessed(tracking: Tracking, y: Trajectory, truth: Array | None) -> Variables:
    """Of a model's trajectory, and the full-order states under its control if they are known."""
    model, fom = y.model, y.model.fom
    states = y.states if truth is None else truth
    study = study_steps(model, y.coefficients, y.control)
    idle = _idle(model)
    targets = list(approaches(fom, tracking, states, idle))
    limits = limited(fom, tracking, states, y.control)
    if study.limit is None:
        outcomes = [target_outcome(fom.problem, each) for each in targets]
        outcomes += [constraint_outcome(fom.problem, each) for each in limits]
    else:
        short = states + model.lift(study.limit) - y.states
        pairs = zip(targets, approaches(fom, tracking, short, idle), strict=True)
        outcomes = [target_outcome(fom.problem, *pair) for pair in pairs]
        bounded = zip(limits, limited(fom, tracking, short, y.control), strict=True)
        outcomes += [constraint_outcome(fom.problem, *pair) for pair in bounded]
    outcomes += bound_outcomes(fom.problem, tracking, y.control)
    outcomes += part_outcomes(fom, tracking, states, y.control)
    curves = [curve for each in targets for curve in target_curves(fom.problem, each)]
    return {
        **stored("goal", Outcome, outcomes),
        **stored("error", Error, list(_errors(y, truth, study))),
        **stored_curves([*curves, *constraint_curves(fom, states, limits)]),
    }


def error_rows(mesh: str, name: str, y: Trajectory, truth: Array | None) -> pd.DataFrame:
    """The errors alone, as a table. `name` is that of y's model."""
    study = study_steps(y.model, y.coefficients, y.control)
    errors = stored("error", Error, list(_errors(y, truth, study)))
    run = xr.Dataset(errors, attrs={"model": name, "size": y.model.size})
    return stored_table(mesh, run, "error")


def constraint_curves(fom: FullModel, states: Array, limits: list[Limited]) -> Iterator[Curve]:
    """The outputs with their bounds, and what else the constraints bound but for the fields."""
    problem = fom.problem
    curves = {}
    for name, values in zip(fom.outputs.names, fom.outputs(states).T, strict=True):
        panel = f"outputs of {problem.outputs[name].field}"
        curves[name] = Curve(values, "output", panel, name, problem.unit(name))
    for each in limits:
        if (name := each.quantity) in problem.fields:
            continue
        curve = curves.get(name) or Curve(
            np.append(nan, each.values), "relation", name, name, each.unit
        )
        curves[name] = curve
        moving = [bound for bound in (each.low, each.high) if np.ndim(bound)]
        if moving and not each.final:
            values, series = np.append(nan, moving[0]), MOVING_BOUND + each.goal
            curves[series] = Curve(values, curve.kind, curve.quantity, series, curve.unit)
            continue
        keys = ("final_low", "final_high") if each.final else ("low", "high")
        low = max(getattr(curve, keys[0]), np.ravel(each.low)[-1])
        high = min(getattr(curve, keys[1]), np.ravel(each.high)[-1])
        bounds: Any = dict(zip(keys, (low, high), strict=True))
        curves[name] = replace(curve, **bounds)
    yield from curves.values()


def stored(dimension: str, kind: type, rows: Sequence[Any]) -> Variables:
    """A variable DIMENSION_COLUMN for each described attribute of the rows."""
    return {
        f"{dimension}_{column.name}": variable(
            dimension,
            np.array([getattr(row, column.name) for row in rows], dtype=column.type),
            column.metadata["long_name"],
        )
        for column in fields(kind)
        if column.metadata and rows
    }


def stored_curves(curves: Sequence[Curve]) -> Variables:
    if not curves:
        return {}
    values = variable("curve time", [curve.values for curve in curves], "the curves' values")
    return {**stored("curve", Curve, curves), "curves": values}


def _errors(y: Trajectory, truth: Array | None, study: StepStudy) -> Iterator[Error]:
    fom = y.model.fom
    reduction = np.full(len(study.names), nan)
    if truth is not None:
        nodal = np.abs(y.states - truth).max(axis=0).reshape(fom.blocks, -1).max(axis=1)
        reduction = np.append(nodal, np.abs(fom.outputs(y.states) - fom.outputs(truth)).max(axis=0))
    needed = np.full(len(reduction), nan) if study.limit is None else study.steps_needed()
    said = list(study.warnings())
    for i, name in enumerate(study.names):
        warning = "\n".join(text for about, text in said if about == i)
        numbers = study.ranges[i], reduction[i], study.errors[:, i].max(), needed[i]
        yield Error(name, fom.problem.unit(name), *numbers, warning)


def _idle(model: Model) -> Array | None:
    """(steps + 1, unknowns) the states under ū, if there are any."""
    with suppress(ConvergenceError):
        control = model.problem.sample(model.problem.steady_control)
        return model.lift(model.advance(control, model.horizon).states)
    return None
