"""The cells and the facets to which the parts of a problem apply."""

from collections.abc import Collection, Iterable

import numpy as np

from newtonpod.arrays import Indices
from newtonpod.errors import InputError
from newtonpod.fem.mesh import Mesh
from newtonpod.fem.space import Space
from newtonpod.problem.parts import DEFAULT


def cells_by_name(mesh: Mesh, names: Iterable[str], label: str = "") -> dict[str, Indices]:
    """The cells of each subdomain that has any. A later name wins, and each wins over `DEFAULT`.

    With a `label`, for the message, all cells must be covered.
    """
    ordered = sorted(names, key=lambda name: name != DEFAULT)
    owner = np.full(len(mesh.cells), -1)
    for number, name in enumerate(ordered):
        owner[slice(None) if name == DEFAULT else mesh.cells_of(name)] = number
    if label and owner.min() < 0:
        lacking = [repr(name) for name, cells in mesh.subdomains.items() if owner[cells].min() < 0]
        keys = " or ".join(filter(None, [", ".join(lacking), repr(DEFAULT)]))
        raise InputError(f"{label} leaves cells out; add a value for {keys}")
    found = {name: np.flatnonzero(owner == number) for number, name in enumerate(ordered)}
    return {name: cells for name, cells in found.items() if len(cells)}


def facets_by_name(space: Space, names: Collection[str], label: str) -> dict[str, Indices]:
    """The facets of each boundary that has any. `DEFAULT` comes first, so names win at corners."""
    mesh = space.mesh
    named = {name: mesh.facets_of(name) for name in sorted(names) if name != DEFAULT}
    owner = np.full(mesh.skfem.facets.shape[1], -1)
    for number, (name, facets) in enumerate(named.items()):
        if (taken := owner[facets].max(initial=-1)) >= 0:
            raise InputError(
                f"{label}: {list(named)[taken]!r} and {name!r} overlap; "
                "give each facet one condition"
            )
        owner[facets] = number
    found = {DEFAULT: space.surface[owner[space.surface] < 0], **named}
    return {name: facets for name, facets in found.items() if len(facets)}
