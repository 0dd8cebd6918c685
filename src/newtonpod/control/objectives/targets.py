"""Targets, field by field, and their distance from a model's states."""

from collections.abc import Mapping
from functools import cached_property, partial
from math import inf
from typing import Any

import numpy as np
from scipy import sparse

from newtonpod.arrays import Array, Indices
from newtonpod.control.objectives.moving_targets import MovingTargets
from newtonpod.errors import InputError
from newtonpod.linalg.solver import SharedSolver, mass_solver, shared
from newtonpod.model.interface import Model, Trajectory
from newtonpod.problem.expressions import Expression
from newtonpod.problem.parts import Placed
from newtonpod.problem.problem import Problem

Targets = dict[str, Expression | Array]  # nodal values have the shape (time levels, nodes)


def by_field(problem: Problem, given: Any, label: str) -> dict[str, tuple[Any, str]]:
    """Each field's value and its label. What is not given by field holds for all of them."""
    if not isinstance(given, Mapping):
        return dict.fromkeys(problem.fields, (given, label))
    if not given:
        raise InputError(f"{label} names no field; use one of {', '.join(problem.fields)}")
    for name in given.keys() & problem.outputs.keys():
        raise InputError(
            f"{label} names the output {name}, but takes fields; put an output into cost or "
            f"constraints, as in ({name} - 80)^2 or {name} <= 80"
        )
    return {problem.expression.field(f, label): (v, f"{label}.{f}") for f, v in given.items()}


def targets_of(model: Model, given: Any, variables: Any, label: str) -> Targets:
    """From a trajectory, nodal values or an expression, or from those by field."""
    fom = model.fom
    targets = Targets()
    for name, (value, key) in by_field(model.problem, given, label).items():
        if not isinstance(value, Trajectory | np.ndarray):
            targets[name] = model.problem.expression(value, variables, key)
            continue
        whole = isinstance(value, Trajectory) or not isinstance(given, Mapping)
        levels = () if getattr(value, "ndim", 2) == 1 else (model.problem.steps + 1,)
        shape = (*levels, fom.size if whole else fom.space.size)
        values = np.atleast_2d(fom.checked(value, f"the {key}", shape))
        targets[name] = values[:, fom.part(name)] if whole else values
    return targets


class Misfit:
    """½ ‖y − y_d‖² in L²(region) over the targets' fields, on a model's states.

    Attributes:
        matrix: its second derivative, or None for the identity.
        last: the time level from which on the targets stay as they are.
    """

    def __init__(self, model: Model, targets: Targets, region: Placed | None) -> None:
        self._model, self._targets, space = model, targets, model.fom.space
        self._rule, self._product = space.cells, space.mass
        self._weight: Array | float = 1.0
        if region is not None:
            self._rule = space.where(region)
            self._weight = weight = self._rule.sample(region.shape)
            if weight.min() < 0 or not weight.any():
                raise InputError(f"{region.shape} must be positive somewhere and negative nowhere")
            self._product = self._rule.matrix(weight)
        self.matrix = None if model.orthonormal else model.mass
        if region is not None or len(targets) < len(model.problem.fields):
            tracked = sparse.diags_array([float(f in targets) for f in model.problem.fields])
            self.matrix = model.restrict_matrix(sparse.kron(tracked, self._product, format="csr"))
        self.last = max(
            (inf if "t" in target.variables else 0)
            if isinstance(target, Expression)
            else len(target) - 1
            for target in targets.values()
        )
        self._moving = None
        if model is not model.fom and MovingTargets.cover(targets):
            on_mesh = partial(self._on_mesh, levels=np.zeros(1, dtype=int))
            self._moving = MovingTargets(targets, model.problem.times, on_mesh)

    def expanded(self, levels: Indices) -> tuple[Array, Array, Array]:
        """At time levels (n,): a centre near the target, and the slope and the value there.

        The part of y_d that the model cannot reach is measured on the mesh, not as a difference
        of squares.
        """
        if self._moving is None:
            return self._on_mesh(self._targets, levels)
        return self._moving.expanded(self._model.problem.dt * levels)

    def _on_mesh(self, targets: Targets, levels: Indices) -> tuple[Array, Array, Array]:
        model, fom, rule = self._model, self._model.fom, self._rule
        times = model.problem.dt * levels
        nodal = np.zeros((len(levels), fom.size))
        if len(targets) < len(model.problem.fields):
            nodal[:] = model.lift(model.initial)  # the other fields must not drag the centre away
        for name, target in targets.items():
            if isinstance(target, Expression):
                nodal[:, fom.part(name)] = [self._nearest(target, t) for t in times]
            else:
                nodal[:, fom.part(name)] = target[np.minimum(levels, len(target) - 1)]
        centre = model.project(nodal)
        lifted = model.lift(centre)
        loads = np.zeros_like(nodal)
        values = np.zeros(len(levels))
        for name, target in targets.items():
            part = fom.part(name)
            if isinstance(target, Expression):
                for k, t in enumerate(times):
                    miss = rule.values(lifted[k, part]) - rule.sample(target, t=t)
                    loads[k, part] = rule.integrate(self._weight * miss)
                    values[k] += (self._weight * miss**2) @ rule.weights / 2
            else:
                miss = lifted[:, part] - nodal[:, part]
                loads[:, part] = (self._product @ miss.T).T
                values += np.vecdot(miss, loads[:, part]) / 2
        return centre, model.restrict(loads), values

    def _nearest(self, target: Expression, t: float) -> Array:
        cells = self._model.fom.space.cells
        if not target.variables - {"t"}:
            return np.full(self._model.fom.space.size, target.finite({"t": t}))
        repeats = self._model.problem.steps if "t" in target.variables else 1
        return shared(self._solve_mass, repeats)(cells.integrate(cells.sample(target, t=t)))

    @cached_property
    def _solve_mass(self) -> SharedSolver:
        space = self._model.fom.space
        return mass_solver(space.mass, None, space.dissection)
