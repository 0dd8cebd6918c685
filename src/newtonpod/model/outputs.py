"""A problem's named outputs, as an affine map of a model's unknowns."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse

from newtonpod.arrays import Array, Matrix
from newtonpod.errors import InputError
from newtonpod.fem.probe import probe
from newtonpod.fem.space import Space
from newtonpod.problem.parts import Output, Placed
from newtonpod.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Outputs:
    """Their values are constant (outputs,) + matrix (outputs, size) @ state."""

    names: tuple[str, ...]
    constant: Array
    matrix: Matrix

    @classmethod
    def on(cls, problem: Problem, space: Space) -> "Outputs":
        """For nodal values, field after field."""
        fields = list(problem.fields)
        rows = [sparse.csr_array((0, len(fields) * space.size))]
        for output in problem.outputs.values():
            place = sparse.eye_array(1, len(fields), k=fields.index(output.field))
            rows.append(sparse.kron(place, _weights(problem, space, output), format="csr"))
        return cls(tuple(problem.outputs), np.zeros(len(rows) - 1), sparse.vstack(rows, "csr"))

    def __call__(self, states: Array) -> Array:
        """(size,) or (n, size) → (outputs,) or (n, outputs)."""
        return self.constant + (self.matrix @ states.T).T

    def number(self, name: str, label: str = "the call") -> int:
        """The place of the output that the key `label` names."""
        if name not in self.names:
            known = ", ".join(self.names) or "none"
            raise InputError(
                f"{label} names the unknown output {name!r}; problem.outputs has: {known}"
            )
        return self.names.index(name)


def _weights(problem: Problem, space: Space, output: Output) -> Matrix:
    """(1, nodes) those of the field's nodal values."""
    if output.mean is None:
        try:
            return probe(space, [output.point], f"{output.label}.point")
        except InputError as error:
            message = str(error).replace("point[0]", "point")
            raise InputError(message.replace("a list of points with", "a list of")) from None
    region = output.mean if isinstance(output.mean, Placed) else _named(problem, space, output)
    rule = space.where(region)
    weight = rule.sample(region.shape)
    if weight.min() < 0 or not weight @ rule.weights > 0:
        raise InputError(
            f"{region.shape} must be positive somewhere off the axis, and negative nowhere"
        )
    return sparse.csr_array(rule.integrate(weight)[None] / (weight @ rule.weights))


def _named(problem: Problem, space: Space, output: Output) -> Placed:
    """The subdomain or the boundary that a mean gives by its name alone."""
    name = str(output.mean)
    label = f"{output.label}.mean"
    mesh = space.mesh
    if (name in mesh.subdomains) == (name in mesh.boundaries):
        known = ", ".join(map(repr, [*mesh.subdomains, *mesh.boundaries])) or "none"
        raise InputError(
            f"{label} = {name!r} is not the name of just one subdomain or boundary (the mesh has: "
            f"{known}); write {{subdomain: NAME}}, {{boundary: NAME}}, or 1 for the whole part"
        )
    kind = "subdomain" if name in mesh.subdomains else "boundary"
    return Placed.parse({kind: name}, (), label, problem.expression)
