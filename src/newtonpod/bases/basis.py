"""A nested basis: every prefix of it spans a reduced model."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from newtonpod.arrays import Array
from newtonpod.bases.excitation import Excitation
from newtonpod.bases.pod import Pod, gram_schmidt, merged_pod
from newtonpod.errors import InputError
from newtonpod.model.full import FullModel

RELATIVE_TOLERANCE = 1e-10
MOST_MODES = 400  # a model of more vectors is no faster than the full-order one


@dataclass(frozen=True, eq=False, repr=False)
class Basis:
    """Modes that are orthonormal in H¹ and vanish on the Dirichlet boundary.

    Attributes:
        modes: (size, unknowns). ȳ comes first, unless it is zero or carries Dirichlet data.
        singular_values: those of the POD modes among them.
        error: bounds the root of the summed squared distances of the snapshots from the span.
        excitation: the size of the controls that it is meant for.
        mesh: the fingerprint of its mesh.
        one_step: for the paper's method, how many modes span {ȳ} ∪ B1.
    """

    method: str
    modes: Array
    singular_values: Array
    error: float
    excitation: Excitation
    mesh: str
    one_step: int = 0

    def __post_init__(self) -> None:
        if not len(self.modes):
            raise InputError("the basis is empty; lower basis.cutoff, which is absolute")

    def __len__(self) -> int:
        return len(self.modes)

    def __repr__(self) -> str:
        return f"Basis(method={self.method!r}, size={len(self)})"


def anchor(fom: FullModel) -> Array:
    """(0 or 1, unknowns) ȳ as a first mode, where it can be one."""
    usable = fom.y_bar.any() and not fom.boundary.values.any()
    return gram_schmidt(fom.y_bar[None], fom.space.h1) if usable else np.zeros((0, fom.size))


def basis_of(
    fom: FullModel, method: str, snapshots: Iterable[Array], excitation: Excitation
) -> Basis:
    """ȳ, then the POD in W of blocks of snapshots with ȳ projected out."""
    first, product = anchor(fom), fom.space.h1
    dual = product @ first.T
    rest: Pod = merged_pod(
        (block - (block @ dual) @ first for block in snapshots),
        product,
        relative=RELATIVE_TOLERANCE,
        most=MOST_MODES,
    )
    modes = gram_schmidt(np.vstack([first, rest.modes]), product)
    return Basis(method, modes, rest.singular_values, rest.error, excitation, fom.mesh.fingerprint)
