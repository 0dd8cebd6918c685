"""Modes for fields that trade a conserved quantity far faster than the time step resolves.

Latent heat with the liquid share as a field is the usual case. The two equations' large terms
cancel only if both are tested with the same functions. Modes that mix the fields do not do that,
and can make a stable equation unstable.
"""

from dataclasses import replace

import numpy as np

from newtonpod.arrays import Array, Matrix
from newtonpod.bases.basis import MOST_MODES, Basis, mean_capacities, split
from newtonpod.bases.pod import gram_schmidt, merged_pod, orthonormalized
from newtonpod.bases.training import spread
from newtonpod.linalg.dense import is_stable
from newtonpod.model.full import FullModel
from newtonpod.model.named_terms import Kind
from newtonpod.stepping.step import Step

STATES = 8  # at which the time step is tried
SIZES = (1, 2, 3, 5, 8, 12, 20, 30, 45, 60)  # of the reduced models that are tried


def stabilized(fom: FullModel, basis: Basis, product: Matrix, smallest: float) -> Basis:
    """The basis, or one that keeps the fields apart if its leading modes spoil the time step.

    Args:
        product: the basis's own, with the fields' weights.
        smallest: the last singular value, against the first.
    """
    anchors = len(fom.boundary.traces)
    assert basis.likely is not None
    lifts = basis.modes[:anchors]
    inner = split(fom, basis.modes[anchors:], lifts)[1]
    if not _spoils(fom, basis, inner[: SIZES[-1]]):
        return basis
    moved = np.abs(fom.boundary.traces).sum(axis=0) > 0
    fields = np.isin(np.arange(fom.blocks), fom.boundary.moving[moved] // fom.space.size)
    lifts = lifts * np.repeat(fields, fom.space.size)
    sizes = np.linalg.norm(basis.likely[:, :anchors], axis=0)
    scaled = np.append(sizes, basis.singular_values)[:, None] * basis.modes
    inner = split(fom, scaled, lifts)[1]
    ranked = []
    for name in fom.problem.fields:
        own = np.zeros(inner.shape)
        own[:, fom.part(name)] = inner[:, fom.part(name)]
        pod = merged_pod([own], product, absolute=smallest * basis.singular_values[0])
        for sigma, mode in zip(pod.singular_values, pod.modes, strict=True):
            ranked += [(sigma, vector) for vector in _shared(fom, name, mode)]
    ranked = sorted(ranked, key=lambda pair: -pair[0])[:MOST_MODES]
    modes = gram_schmidt(np.vstack([lifts, *(vector for _, vector in ranked)]), product)
    likely = basis.likely @ (basis.modes @ (product @ modes.T))
    sigma = np.array([sigma for sigma, _ in ranked[: len(modes) - anchors]])
    return replace(basis, modes=modes, singular_values=sigma, likely=likely)


def keeps_apart(fom: FullModel, basis: Basis) -> bool:
    """Whether there are several fields, and no leading mode mixes them."""
    present = basis.modes[: SIZES[-1]].reshape(-1, fom.blocks, fom.space.size).any(axis=2)
    return fom.blocks > 1 and bool((present.sum(axis=1) == 1).all())


def _spoils(fom: FullModel, basis: Basis, inner: Array) -> bool:
    """Whether a step's Jacobian is unstable on some leading vectors (n, unknowns)."""
    assert basis.likely is not None
    rows = np.repeat(basis.weights / mean_capacities(fom), fom.space.size)
    modes = orthonormalized(inner, fom.weighted_mass.multiply(rows[:, None]).tocsr())
    states = fom.y_bar + basis.likely[spread(len(basis.likely), STATES)] @ basis.modes
    for y in states:
        step = Step(fom, y, y, basis.excitation.centre(fom.problem), None)
        jacobian = (rows * modes) @ (step.implicit.matrices() @ modes.T)
        if np.isfinite(jacobian).all() and not all(
            is_stable(jacobian[:n, :n], False) for n in SIZES
        ):
            return True
    return False


def _shared(fom: FullModel, name: str, mode: Array) -> list[Array]:
    """A diffusing field's mode (unknowns,) comes after its copies in the fields that do not."""
    diffusing = {term.field for term in fom.terms if term.kind is Kind.DIFFUSION}
    copies = []
    for other in fom.problem.fields:
        if name in diffusing and other not in diffusing:
            copies.append(np.zeros(fom.size))
            copies[-1][fom.part(other)] = mode[fom.part(name)]
    return [*copies, mode]
