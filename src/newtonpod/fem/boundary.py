"""A field's boundary conditions on a finite element space."""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sparse

from newtonpod.arrays import Array, Indices, Matrix
from newtonpod.errors import InputError
from newtonpod.fem.quadrature import Quadrature
from newtonpod.fem.space import Space
from newtonpod.problem.expressions import Expression
from newtonpod.problem.parts import DEFAULT, Condition


class Boundary:
    """Where one field's unknowns are fixed, and what the other conditions add to its equation.

    Attributes:
        data: pairs (nodes, g) of Dirichlet data; no node is in two.
        held: the facets on which they hold.
        robin: the matrix ∫ transfer φ φ.
        fluxes: triples (rule, factor, g) that add ∫ factor g φ to the right-hand side.
    """

    def __init__(self, space: Space, conditions: dict[str, Condition], label: str) -> None:
        self.robin: Matrix = sparse.csr_array((space.size, space.size))
        self.fluxes: list[tuple[Quadrature, Array | float, Expression]] = []
        self.held: Indices = np.zeros(0, dtype=int)
        owner = np.full(space.size, -1)
        values: list[Expression] = []
        for name, facets in _partition(space, conditions, label).items():
            if not len(facets):
                continue
            condition = conditions[name]
            if condition.kind == "dirichlet":
                owner[space.on_facets(facets).elements] = len(values)
                values.append(condition.value)
                self.held = np.append(self.held, facets)
                continue
            order = exact_order(space.degree, [condition.value], space.order)
            rule = space.on_facets(facets, order)
            factor: Array | float = 1.0
            if condition.transfer is not None:
                factor = transfer = rule.sample(condition.transfer)
                if transfer.min() < 0:
                    raise InputError(f"{condition.transfer} must not be negative")
                self.robin = self.robin + rule.matrix(transfer)
            self.fluxes.append((rule, factor, condition.value))
        self.data = [(np.flatnonzero(owner == i), g) for i, g in enumerate(values)]
        if owner.min() >= 0:
            raise InputError("every node of the mesh lies on a Dirichlet boundary; use more cells")


def exact_order(degree: int, terms: Iterable[Expression], least: int) -> int:
    """The order of a rule that is exact for g(y) φ; other functions count as cubic."""
    return max(least, *((1 + (3 if g.degree is None else g.degree)) * degree for g in terms))


def _partition(space: Space, conditions: dict[str, Condition], label: str) -> dict[str, Indices]:
    """The facets of each condition. The default comes first, so that names win at corners."""
    mesh = space.mesh
    named = {name: mesh.facets_of(name) for name in sorted(conditions) if name != DEFAULT}
    owner = np.full(mesh.skfem.facets.shape[1], -1)
    for number, (name, facets) in enumerate(named.items()):
        if (taken := owner[facets].max(initial=-1)) >= 0:
            raise InputError(
                f"{label}.boundary: {list(named)[taken]!r} and {name!r} overlap; "
                "give each facet one condition"
            )
        owner[facets] = number
    outer = mesh.skfem.boundary_facets()
    return {DEFAULT: outer[owner[outer] < 0], **named}
