"""The paper's Algorithm 1 for the θ-scheme, and the residual that it drives to zero."""

from collections.abc import Iterator

import numpy as np

from newtonpod.arrays import Array
from newtonpod.model.full import FullModel
from newtonpod.model.interface import Trajectory
from newtonpod.problem.checks import whole
from newtonpod.problem.problem import Signal
from newtonpod.stepping.step import Step


def residual(fom: FullModel, states: Array, control: Array) -> Array:
    """(steps, unknowns) E(y, u): the scheme's left side less its right side, per unit time."""
    defect = np.empty((len(control), fom.size))
    for k, u in enumerate(control):  # one state at a time stays in the cache
        defect[k] = Step(fom, states[k], states[k + 1], u, k).residual(fom.horizon.source[k])
    return defect / fom.problem.dt


def iterates(fom: FullModel, control: Array) -> Iterator[Array]:
    """y⁽¹⁾, y⁽²⁾, … from y⁽⁰⁾ = ȳ, each (steps + 1, unknowns), all on one factorisation."""
    y = np.tile(fom.y_bar, (len(control) + 1, 1))
    while True:
        with np.errstate(all="ignore"):
            d = fom.linearized.forced(-residual(fom, y, control), fom.initial - y[0])
        y = y + d
        yield y


def simplified_newton(fom: FullModel, control: Signal, steps: int) -> list[Trajectory]:
    """The first `steps` iterates of the simplified Newton method for a control."""
    values = fom.problem.sample(control)
    count = whole(steps, "steps")
    return [
        Trajectory(fom, y, values)
        for _, y in zip(range(count), iterates(fom, values), strict=False)
    ]
