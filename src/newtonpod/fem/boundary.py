"""A problem's boundary conditions on a finite element space."""

import numpy as np
import scipy.sparse as sparse

from newtonpod.arrays import Array, Indices, Matrix
from newtonpod.errors import InputError
from newtonpod.fem.quadrature import Quadrature
from newtonpod.fem.space import Space
from newtonpod.problem.expressions import SPACE, Expression
from newtonpod.problem.parts import DEFAULT, Condition


class Boundary:
    """Where unknowns are fixed, and what the other conditions add to the equation.

    Attributes:
        free: the unknowns off the Dirichlet boundary.
        values: (unknowns,) the Dirichlet data, zero elsewhere.
        robin: the matrix ∫ transfer φ φ.
        fluxes: triples (rule, factor, g) that add ∫ factor g φ to the source.
    """

    def __init__(self, space: Space, conditions: dict[str, Condition]) -> None:
        self.values = np.zeros(space.size)
        self.robin: Matrix = sparse.csr_array((space.size, space.size))
        self.fluxes: list[tuple[Quadrature, Array | float, Expression]] = []
        fixed = np.zeros(space.size, dtype=bool)
        for name, facets in _partition(space, conditions).items():
            if not len(facets):
                continue
            condition, rule = conditions[name], space.on_facets(facets)
            if condition.kind == "dirichlet":
                nodes = np.unique(rule.elements)
                places = dict(zip(SPACE, space.nodes[nodes].T, strict=False))
                fixed[nodes], self.values[nodes] = True, condition.value.finite(places)
                continue
            factor: Array | float = 1.0
            if condition.transfer is not None:
                factor = transfer = rule.sample(condition.transfer)
                if transfer.min() < 0:
                    raise InputError(f"{condition.transfer} must not be negative")
                self.robin = self.robin + rule.matrix(transfer)
            self.fluxes.append((rule, factor, condition.value))
        self.free = np.flatnonzero(~fixed)
        if not len(self.free):
            raise InputError("every node of the mesh lies on a Dirichlet boundary; use more cells")


def _partition(space: Space, conditions: dict[str, Condition]) -> dict[str, Indices]:
    """The facets of each condition. The default comes first, so that names win at corners."""
    mesh = space.mesh
    named = {name: mesh.facets_of(name) for name in sorted(conditions) if name != DEFAULT}
    owner = np.full(mesh.skfem.facets.shape[1], -1)
    for number, (name, facets) in enumerate(named.items()):
        if (taken := owner[facets].max(initial=-1)) >= 0:
            raise InputError(
                f"problem.boundary: {list(named)[taken]!r} and {name!r} overlap; "
                "give each facet one condition"
            )
        owner[facets] = number
    outer = mesh.skfem.boundary_facets()
    return {DEFAULT: outer[owner[outer] < 0], **named}
