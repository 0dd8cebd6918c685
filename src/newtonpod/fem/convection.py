"""The matrix of a flow, and whether the mesh is fine enough for it."""

import warnings
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sparse
import skfem
from skfem.helpers import dot, grad

from newtonpod.arrays import Array, Matrix
from newtonpod.errors import InputError
from newtonpod.fem.coefficient import Coefficient
from newtonpod.fem.quadrature import simplex_rule
from newtonpod.fem.space import ELEMENTS, Space
from newtonpod.problem.expressions import SPACE, Expression

BLOCK = 20_000  # cells at a time, as a basis of scikit-fem holds all gradients at all points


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
    element = ELEMENTS[mesh.dimension][space.degree - 1]()
    rule = simplex_rule(mesh.dimension, 2 * space.degree + 1)
    form = skfem.BilinearForm(lambda y, phi, w: dot(w["flow"], grad(y)) * phi)
    matrix, peclet = sparse.csr_array((space.size, space.size)), 0.0
    for first in range(0, len(mesh.cells), BLOCK):
        cells = slice(first, first + BLOCK)
        numbers = np.arange(len(mesh.cells))[cells]
        basis = skfem.Basis(mesh.skfem, element, quadrature=rule, elements=numbers)
        points = dict(zip(SPACE, np.asarray(basis.global_coordinates()), strict=False))
        flow = capacity(points, cells) * np.array([b.finite(points) for b in velocity])
        matrix = matrix + sparse.csr_array(form.assemble(basis, flow=flow))
        corners = mesh.points[mesh.cells[cells]]
        peclet = max(peclet, _peclet(corners, flow, diffusion(points, cells)))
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
