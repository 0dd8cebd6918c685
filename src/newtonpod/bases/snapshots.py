"""The POD of states about ȳ, in a norm that depends on no unit and on no offset."""

from typing import Any

import numpy as np
import scipy.linalg

from newtonpod.arrays import Array, Indices, Matrix
from newtonpod.bases.basis import AT_REST, MOST_MODES, Basis, liftings, split, weighted
from newtonpod.bases.excitation import Excitation
from newtonpod.bases.pod import mode_signs
from newtonpod.bases.stiff_fields import stabilized
from newtonpod.bases.subspace import NOISE, Subspace
from newtonpod.bases.training import spread
from newtonpod.errors import InputError
from newtonpod.model.full import FullModel
from newtonpod.model.interface import Trajectory

SMALLEST = 1e-7  # the last singular value, against the first
BLOCK = 100  # states that are taken at a time
LIKELY = 400  # states that a basis keeps for training hyper-reduction
POOR = 1e-2  # a share of the movement that a full space still takes
STRAY = 1e-3  # the share of their range by which snapshots may miss the Dirichlet values


def unit_free_product(fom: FullModel) -> Matrix:
    """H¹ for all fields, with the domain's own extent as the unit of length."""
    extent = float(np.ptp(fom.nodes, axis=0).max())
    return weighted(fom.space.mass + extent**2 * fom.space.stiffness, np.ones(fom.blocks))


class Snapshots:
    """Nodal states, as their coordinates in the `lifts` and in a `space` that they extend."""

    def __init__(self, fom: FullModel) -> None:
        self._fom, self.lifts = fom, liftings(fom)
        self.space = Subspace(unit_free_product(fom), fom.blocks)
        self._noise = NOISE * self.space.sizes(fom.y_bar[None])
        self._reach = np.zeros(fom.blocks)
        self._blocks: list[Array] = []

    def add(self, states: Array) -> float:
        """Takes states (n, unknowns), and returns the share of the movement that was new."""
        fom, space = self._fom, self.space
        d = states - fom.y_bar
        self._reach = np.maximum(self._reach, space.sizes(d))
        boundary, d = split(fom, d, self.lifts)
        room = max(len(space) / (MOST_MODES * fom.blocks), 1) ** 20  # a full space takes ever less
        rest = space.add(d, np.maximum(min(room * SMALLEST, POOR) * self._reach, self._noise))
        self._blocks.append(np.hstack([boundary, space.coordinates(d)]))
        return float((rest / np.maximum(self._reach, 1e4 * self._noise + 1e-300)).max())

    @property
    def coordinates(self) -> list[Array]:
        """(n, lifts + size) for each block of states."""
        width = len(self.lifts) + len(self.space)
        return [np.pad(x, ((0, 0), (0, width - x.shape[1]))) for x in self._blocks]


def snapshot_basis(fom: FullModel, snapshots: Any, excitation: Excitation) -> Basis:
    """The POD of a user's own states."""
    states, taken = _checked(fom, snapshots), Snapshots(fom)
    for block in np.array_split(states, -(-len(states) // BLOCK)):
        taken.add(np.where(np.isin(np.arange(fom.size), fom.free), block, fom.y_bar))
    if not len(taken.space):
        raise InputError("the snapshots all equal ȳ, so they span nothing; give other states")
    return pod_basis(fom, "snapshots", taken.lifts, taken.space, taken.coordinates, excitation)


def pod_basis(
    fom: FullModel,
    method: str,
    lifts: Array,
    space: Subspace,
    runs: list[Array],
    excitation: Excitation,
    emphases: Array | None = None,
) -> Basis:
    """The liftings, then the POD of what they leave. Each field counts against its movement.

    Args:
        runs: (n, lifts + size) each, the coordinates of states less ȳ.
        emphases: (runs,) the factor with which each one's states enter the POD.
    """
    anchors = len(lifts)
    product = unit_free_product(fom)
    weights = np.ones(1)
    vectors = np.vstack([lifts, space.vectors]) if anchors else space.vectors
    coordinates = np.vstack(runs)
    if fom.blocks > 1:
        sizes_of = Subspace(product, fom.blocks).sizes
        sizes = sizes_of(coordinates[spread(len(coordinates), BLOCK)] @ vectors)
        sizes = np.maximum(sizes, AT_REST * sizes_of(fom.y_bar[None]))
        weights = np.where(sizes > 0, sizes, 1.0) ** -2
    gram = np.zeros((len(vectors), len(vectors)))
    gram[anchors:, anchors:] = weights[space.owners, None] * space.gram(product)
    gram[:, :anchors] = vectors @ (
        np.repeat(weights, fom.space.size)[:, None] * (product @ lifts.T)
    )
    factor = np.linalg.cholesky(gram)  # it reads the lower triangle only
    coordinates = coordinates @ factor
    rest = coordinates[:, anchors:]
    if emphases is not None:
        rest = rest * np.repeat(emphases, [len(run) for run in runs])[:, None]
    squares, turn = np.linalg.eigh(-rest.T @ rest)  # the states are far less exact than these
    sigma = np.sqrt(np.maximum(-squares, 0))
    count = max(min(int((sigma > SMALLEST * sigma[0]).sum()), MOST_MODES), 1)
    turn = scipy.linalg.block_diag(np.eye(anchors), turn[:, :count])
    modes = scipy.linalg.solve_triangular(factor.T, turn).T @ vectors
    signs = mode_signs(modes)
    modes *= signs[:, None]
    basis = Basis(
        method=method,
        modes=modes,
        singular_values=sigma[:count],
        error=float(np.linalg.norm(sigma[count:])),
        excitation=excitation,
        mesh=fom.mesh.fingerprint,
        weights=weights,
        likely=coordinates[spread(len(coordinates), LIKELY)] @ turn * signs,
    )
    if fom.blocks == 1:
        return basis
    rows = np.repeat(weights, fom.space.size)[:, None]
    return stabilized(fom, basis, product.multiply(rows).tocsr(), SMALLEST)


def _checked(fom: FullModel, snapshots: Any) -> Array:
    """(n, unknowns) from an array (..., unknowns), a trajectory, or a list of such."""
    parts = snapshots if isinstance(snapshots, list | tuple) else [snapshots]
    rows = [np.zeros((0, fom.size))]
    for part in parts:
        if isinstance(part, Trajectory) and part.model.fom.mesh.fingerprint != fom.mesh.fingerprint:
            raise InputError("a trajectory among the snapshots belongs to another mesh")
        try:
            states = np.asarray(part, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"snapshots must be an array of shape (n, {fom.size})") from None
        if states.shape[-1:] != (fom.size,):
            raise InputError(
                f"snapshots has shape {states.shape}, but this model needs (n, {fom.size}): a row "
                "for each state, with the values at `fom.nodes`, field after field"
            )
        rows.append(states.reshape(-1, fom.size))
    states = np.vstack(rows)
    if not len(states) or not np.isfinite(states).all():
        raise InputError("snapshots must hold at least one state, and only finite values")
    held: Indices = np.delete(np.arange(fom.size), fom.free)
    stray = np.abs(states[:, held] - fom.y_bar[held]).max(initial=0.0)
    if stray > STRAY * np.abs(states - fom.y_bar).max():
        raise InputError(
            f"the snapshots miss this problem's Dirichlet values by {stray:.3g}; give states "
            "with their values in the order of `fom.nodes`"
        )
    return states
