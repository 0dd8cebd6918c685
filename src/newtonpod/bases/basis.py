"""A nested basis: every prefix of it spans a reduced model."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np

from newtonpod.arrays import Array, Matrix
from newtonpod.bases.excitation import Excitation
from newtonpod.bases.pod import Pod, gram_schmidt, merged_pod
from newtonpod.errors import InputError
from newtonpod.linalg.solver import shared
from newtonpod.model.assembly import block_diagonal
from newtonpod.model.full import FullModel
from newtonpod.problem.problem import Problem
from newtonpod.stepping.newton import Solver

RELATIVE_TOLERANCE = 1e-10  # the last singular value against the first, above the solvers' errors
AT_REST = 1e-6  # a field that moves by less than this share of its values counts as at rest
MOST_MODES = 400  # a model of more vectors is no faster than the full-order one


@dataclass(frozen=True, eq=False, repr=False)
class Basis:
    """Modes that are orthonormal in H¹ and vanish where the Dirichlet values are constant.

    Attributes:
        modes: (size, unknowns). Those of `anchor` come first.
        singular_values: those of the POD modes among them.
        error: bounds the root of the summed squared distances of the snapshots from the span.
        excitation: the size of the controls that it is meant for.
        mesh: the fingerprint of its mesh.
        one_step: for the paper's method, how many modes span {ȳ} ∪ B1.
        weights: (fields,) the factor of each field's squared norm.
        likely: (n, size) for a basis whose models are affine about ȳ, the coefficients of y − ȳ
            under random controls. Its H¹ takes the domain's extent as the unit of length.
        constants: the values with which it was built, if they are known.
        ranges: those of the parameters that it covers.
        offset: (unknowns,) the state that takes the place of ȳ in a basis grown for one optimum.
    """

    method: str
    modes: Array
    singular_values: Array
    error: float
    excitation: Excitation
    mesh: str
    one_step: int = 0
    weights: Array = field(default_factory=lambda: np.ones(1))
    likely: Array | None = None
    constants: Mapping[str, float] = field(default_factory=dict)
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    offset: Array | None = None

    def __post_init__(self) -> None:
        if not len(self.modes):
            raise InputError("the basis is empty; lower basis.cutoff, which is absolute")

    def __len__(self) -> int:
        return len(self.modes)

    def __repr__(self) -> str:
        return f"Basis(method={self.method!r}, size={len(self)})"

    def centre(self, fom: FullModel) -> Array:
        """(unknowns,) the state from which the `likely` ones count."""
        return fom.y_bar if self.offset is None else self.offset

    def warn_of(self, values: Mapping[str, float], problem: Problem) -> None:
        """Warns of each value of one of a problem's constants that it was not made for."""
        for name, value in values.items():
            if name in self.constants and name not in self.ranges:
                low = high = self.constants[name]
                made = f"{name} = {low:g} alone"
                remedy = "build it again, or give problem.parameters a range for the method auto"
            else:
                low, high = self.ranges.get(name) or problem.parameters.get(name, (value, value))
                made = f"the range from {low:g} to {high:g}"
                remedy = f"widen problem.parameters.{name} and build it again"
            slack = 1e-12 * max(abs(low), abs(high))
            if not low - slack <= value <= high + slack:
                warnings.warn(
                    f"the basis was made for {made}, so the reduced model may be far off at "
                    f"{name} = {value:g}; {remedy}",
                    stacklevel=3,
                )


def is_affine(fom: FullModel) -> bool:
    """Whether reduced states must be ȳ plus a combination of modes, as ȳ can be no mode."""
    return bool(fom.boundary.values.any() or len(fom.boundary.moving) or fom.blocks > 1)


def liftings(fom: FullModel, solver: Solver | None = None) -> Array:
    """(n, unknowns) states whose Dirichlet values span all changes of those values."""
    loads = np.zeros((len(fom.boundary.traces), fom.size))
    loads[:, fom.boundary.moving] = fom.boundary.traces
    if not len(loads):
        return loads
    solver = solver or shared(fom.linearized.solver, repeats=1)
    return solver(loads)


def split(fom: FullModel, changes: Array, lifts: Array) -> tuple[Array, Array]:
    """The coefficients of the liftings in changes (..., unknowns), and the rest of them."""
    moving = fom.boundary.moving
    boundary = changes[..., moving] @ np.linalg.pinv(lifts[:, moving])
    return boundary, fom.tested(changes - boundary @ lifts if len(lifts) else changes)


def anchor(fom: FullModel, product: Matrix) -> Array:
    """(n, unknowns) the modes that every model needs: the liftings, or ȳ where it can be one."""
    return gram_schmidt(liftings(fom) if is_affine(fom) else fom.y_bar[None], product)


def weighted(product: Matrix, weights: Array) -> Matrix:
    """The product of one field, for all fields with their weights."""
    return block_diagonal([product if weight == 1 else weight * product for weight in weights])


def mean_capacities(fom: FullModel) -> Array:
    """(fields,) the mean of c over the domain."""
    weighted, plain = (
        (matrix @ np.ones(fom.size)).reshape(fom.blocks, -1).sum(axis=1)
        for matrix in (fom.weighted_mass, fom.mass)
    )
    return weighted / plain


def field_weights(fom: FullModel, deviations: Array) -> Array:
    """(fields,) weights under which all fields of the states ȳ + (n, unknowns) move alike."""
    if fom.blocks == 1:
        return np.ones(1)
    squares = (deviations**2).reshape(len(deviations), fom.blocks, -1).mean(axis=(0, 2))
    levels = (fom.y_bar**2).reshape(fom.blocks, -1).mean(axis=1)
    squares = np.maximum(squares, AT_REST**2 * levels)
    return 1 / np.where(squares > 0, squares, 1.0)


def basis_of(
    fom: FullModel, method: str, snapshots: Iterable[Array], excitation: Excitation
) -> Basis:
    """The anchor, then the POD in W of blocks of snapshots with the anchor projected out."""
    blocks = iter(snapshots)
    weights = np.ones(1)
    if fom.blocks > 1:
        leading = list(islice(blocks, 4))
        blocks = chain(leading, blocks)
        weights = field_weights(fom, np.vstack(leading))
    product = weighted(fom.space.h1, weights)
    first = anchor(fom, product)
    dual = product @ first.T
    rest: Pod = merged_pod(
        (block - (block @ dual) @ first for block in blocks),
        product,
        relative=RELATIVE_TOLERANCE,
        most=MOST_MODES,
    )
    modes = gram_schmidt(np.vstack([first, rest.modes]), product)
    sigma, mesh = rest.singular_values, fom.mesh.fingerprint
    return Basis(method, modes, sigma, rest.error, excitation, mesh, weights=weights)
