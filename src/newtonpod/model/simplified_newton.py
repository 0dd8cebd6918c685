"""The paper's Algorithm 1 for the θ-scheme, and the residual that it drives to zero."""

from collections.abc import Iterator

import numpy as np

from newtonpod.arrays import Array
from newtonpod.model.full import FullModel
from newtonpod.model.interface import Trajectory
from newtonpod.problem.checks import whole
from newtonpod.problem.problem import Signal


def residual(fom: FullModel, states: Array, control: Array) -> Array:
    """(steps, unknowns) E(y, u): the scheme's left side less its right side, per unit time."""
    dt, theta = fom.problem.dt, fom.problem.theta
    defect = (fom.implicit @ states[1:].T - fom.explicit @ states[:-1].T).T / dt
    defect = np.ascontiguousarray(defect) - fom.horizon.source - control @ fom.loads
    for k, state in enumerate(states):  # one state at a time stays in the cache
        if k > 0:
            defect[k - 1] += theta * (force := fom.force(state, k - 1)).load(control[k - 1])
        if k < len(control) and theta < 1:
            force = fom.force(state, k) if fom.timed or not k else force
            defect[k] += (1 - theta) * force.load(control[k])
    return defect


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
    values, count = fom.problem.sample(control), whole(steps, "steps")
    return [
        Trajectory(fom, y, values)
        for _, y in zip(range(count), iterates(fom, values), strict=False)
    ]
