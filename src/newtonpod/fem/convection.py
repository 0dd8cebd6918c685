"""The matrix of a flow, and whether the mesh is fine enough for it."""

import warnings
from collections.abc import Sequence

import numpy as np

from newtonpod.arrays import Array, Matrix
from newtonpod.errors import InputError
from newtonpod.fem.cells import blocks, lagrange, tangents
from newtonpod.fem.coefficient import Coefficient
from newtonpod.fem.rules import simplex_rule
from newtonpod.fem.space import Space
from newtonpod.problem.expressions import Expression


def convection(
    space: Space,
    velocity: Sequence[Expression],
    capacity: Coefficient,
    diffusion: Coefficient,
    label: str,
) -> Matrix:
    """∫ c (b·∇y) φ, neither integrated by parts nor stabilised."""
    mesh = space.mesh
    if len(velocity) != mesh.dimension:
        raise InputError(
            f"{label} has {len(velocity)} entries, but the mesh has {mesh.dimension} axes; "
            "give one per axis"
        )
    reference, weights = simplex_rule(mesh.dimension, 2 * space.degree + 1)
    values, gradients = lagrange(space.elements.shape[1], reference)
    products = np.einsum("q,iq,jdq->qdij", weights, values, gradients).reshape(-1, len(values) ** 2)
    peclet = 0.0

    def local(cells: slice) -> tuple[slice, Array]:
        nonlocal peclet
        points, sides = space.points(reference, cells), tangents(space.geometry[cells], reference)
        flow = capacity(points, cells) * np.array([b.finite(points) for b in velocity])
        corners = mesh.points[mesh.cells[cells]]
        peclet = max(peclet, _peclet(corners, flow, diffusion(points, cells)))
        pulled = np.abs(np.linalg.det(sides))[..., None, None] * np.linalg.inv(sides)
        along = np.einsum("xcq,cqxd->cqd", flow, pulled)
        return cells, along.reshape(len(along), -1) @ products

    matrix = space.cells.pattern.assemble(map(local, blocks(len(mesh.cells), max(products.shape))))
    if peclet > space.degree * (1 + 1e-9):
        remedy = f"make the cells {peclet / space.degree:.3g} times shorter along the flow"
        warnings.warn(
            f"{label}: the cell Péclet number reaches {peclet:.3g}, and above {space.degree} "
            f"P{space.degree} elements may oscillate; "
            + (remedy if np.isfinite(peclet) else "give the field some diffusion"),
            stacklevel=2,
        )
    return matrix


def _peclet(corners: Array, flow: Array, diffusion: Array) -> float:
    """The largest c |b| h / (2 a), where h is a cell's extent along the flow."""
    reach = np.ptp(np.einsum("cvx,xcq->vcq", corners, flow), axis=0)
    with np.errstate(divide="ignore"):
        return float((reach[reach > 0] / (2 * diffusion[reach > 0])).max(initial=0.0))
