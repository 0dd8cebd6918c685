"""The ways in which a plant may differ from its model, as loads on the reduced equations.

A few sensors cannot tell what goes on between them, so the guess matters. A plant mostly has the
model's terms with other factors, and these say where it is hotter than the model thinks. Loads of
any shape take up the rest. No disturbance changes with the units, nor with an offset.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse

from newtonpod.arrays import Array, Matrix
from newtonpod.control.estimation.movement import Movement
from newtonpod.fem.boundary import Boundary
from newtonpod.fem.coefficient import Coefficient
from newtonpod.model.assembly import block_diagonal
from newtonpod.model.equation import Force
from newtonpod.model.full import FullModel
from newtonpod.problem.expressions import ZERO
from newtonpod.reduction.reduced import ReducedModel
from newtonpod.reduction.state_space import system_matrix

# Standard deviations of relative errors:
WHOLE = 0.2  # of all conduction, of the flow, and of all gains and losses
PART = 0.1  # beside that: of one material's conduction, and of the Robin or nonlinear terms
ACTUATOR = 0.05  # of a control's gain, and of its offset against its amplitude
SHIFT = 0.02  # loads of any shape move the state by about this share of its movement
LARGEST = 3.0  # standard deviations of a factor
MOST_MATERIALS = 6  # with more subdomains, the diffusion has one factor for all


class Disturbances:
    """The load d @ loads(x, u, …), for d (count,) whose entries have the standard deviation 1.

    The first entries scale a term: each field's diffusion, the flow, each material's diffusion,
    the Robin terms, the nonlinear terms, all gains and losses together, and each control. The
    others are constant loads: an offset of each control, and one load along each unknown.

    Attributes:
        whole_movement: (count,) the size at which the last ones shift the state by its movement.
    """

    def __init__(self, rom: ReducedModel, movement: Movement) -> None:
        fom, projection, u_bar = rom.fom, rom.projection, rom.problem.steady_control
        self._rom, self._inner = rom, np.arange(rom.size) < projection.interior
        conduction, robin = zip(*_matrices(fom), strict=True)
        transport = [sum(materials) for materials in conduction if materials]
        if any(field.velocity for field in fom.problem.fields.values()):
            transport.append(fom.operator - sum(transport) - sum(robin))
        # Heat flows with differences of temperature, so only the Robin terms need a reference.
        single = [matrix for materials in conduction if len(materials) > 1 for matrix in materials]
        terms = [(matrix, rom.offset) for matrix in transport + single]
        terms += [(matrix, rom.offset - fom.y_bar) for matrix in robin if matrix.nnz]
        shape = len(terms), rom.size
        slopes = np.reshape([projection.test_matrix(m) for m, _ in terms], (*shape, rom.size))
        self._slopes = self._inner[:, None] * slopes
        self._constants = self._inner * np.reshape(
            [projection.test(m @ y) for m, y in terms], shape
        )
        self._transport = len(transport)
        self._reaction = rom.force(rom.y_bar).reaction.load
        self._amplitude = rom.basis.excitation.amplitude
        # A heater is off at 0, but 0 means nothing to a control that stays near 300 K.
        self._off = np.where(np.abs(u_bar) <= 4 * self._amplitude, 0.0, u_bar)
        self._any_shape = _any_shape(rom, movement)
        counts = len(transport), len(terms) - len(transport) + 1, 1, 2 * len(u_bar)
        self._deviations = np.append(
            np.repeat([WHOLE, PART, WHOLE, ACTUATOR], counts), np.ones(len(self._any_shape))
        )
        self.count, self._factors = len(self._deviations), len(terms) + 2 + len(u_bar)
        self.whole_movement = (np.arange(self.count) >= sum(counts)) / SHIFT

    def limited(self, d: Array) -> Array:
        """So that no term changes its sign."""
        return np.append(d[: self._factors].clip(-LARGEST, LARGEST), d[self._factors :])

    def loads(self, state: Array, control: Array, source: Array, force: Force) -> Array:
        """(count, size) the load of each disturbance, at a state with its force."""
        rom, inputs = self._rom, self._rom.inputs(force)
        linear = -self._slopes @ state - self._constants
        rate = source + self._off @ rom.loads - rom.operator @ state - force.load(self._off)
        parts = (
            linear,
            self._reaction - force.reaction.load,
            self._inner * rate - linear[: self._transport].sum(axis=0),
            (control - self._off)[:, None] * inputs,
            self._amplitude[:, None] * inputs,
            self._any_shape,
        )
        return self._deviations[:, None] * np.vstack(parts)

    def gathered(self, d: Array) -> "Mismatch":
        """d @ loads, in a form that is cheap for many states."""
        rom, errors = self._rom, self._deviations * d
        count, controls = len(self._slopes), len(self._off)
        linear, (nonlinear, exchange) = errors[:count], errors[count : count + 2]
        gains, offsets = errors[count + 2 :][: 2 * controls].reshape(2, controls)
        linear[: self._transport] -= exchange
        rows = exchange * self._inner
        constant = errors[-len(self._any_shape) :] @ self._any_shape - linear @ self._constants
        constant += nonlinear * self._reaction + (rows - exchange) * (self._off @ rom.loads)
        matrix = np.einsum("q,qij->ij", linear, self._slopes) + rows[:, None] * rom.operator
        offsets = offsets * self._amplitude + (exchange - gains) * self._off
        return Mismatch(rom, constant, matrix, rows, nonlinear + exchange, gains, offsets)


@dataclass(frozen=True, eq=False)
class Mismatch:
    """What the plant's right-hand side has more than the model's.

    Attributes:
        source, reaction, gains: the relative errors of these; `offsets` add to the controls.
    """

    rom: ReducedModel
    constant: Array
    matrix: Array
    source: Array
    reaction: float
    gains: Array
    offsets: Array

    def load(self, states: Array, controls: Array, source: Array, force: Force) -> Array:
        """(..., size) at states (..., size) with their controls, sources and force."""
        more = self.gains * controls + self.offsets
        load = self.constant + self.source * source + more @ self.rom.loads - states @ self.matrix.T
        return load + (1 - self.reaction) * force.reaction.load - force.load(more)

    def slope(self, control: Array, force: Force) -> Array:
        """(size, size) the derivative in the state of force.load(control) − load."""
        slope = self.matrix + (1 + self.reaction) * force.reaction.matrices()
        acting = (1 + self.gains) * control + self.offsets
        for i, coupling in force.couplings.items():
            slope -= acting[i] * coupling.matrices()
        return slope

    def along(self, states: Array, controls: Array, first: int) -> Array:
        """(steps, size) the load in each step of a plan with the states (steps + 1, size)."""
        rom, theta = self.rom, self.rom.problem.theta
        source = rom.source(first, len(controls))
        load = theta * self.load(states[1:], controls, source, rom.force(states[1:], first))
        if theta < 1:
            earlier = states[:-1]
            load += (1 - theta) * self.load(earlier, controls, source, rom.force(earlier, first))
        return load


def _matrices(fom: FullModel) -> Iterator[tuple[list[Matrix], Matrix]]:
    """For each field, the stiffness matrices of its materials, and its Robin matrix."""
    space = fom.space

    def placed(matrix: Matrix, number: int) -> Matrix:
        empty = sparse.csr_array(matrix.shape)
        return block_diagonal([matrix if i == number else empty for i in range(fom.blocks)])

    for number, field in enumerate(fom.problem.fields.values()):
        parts, stiffness = field.diffusion, []
        for group in [[name] for name in parts] if len(parts) <= MOST_MATERIALS else [list(parts)]:
            alone = {name: a if name in group else a.rewritten(ZERO) for name, a in parts.items()}
            if not all(a.is_zero for a in alone.values()):
                a = Coefficient(space.mesh, alone, field.label, may_vanish=True)
                stiffness.append(placed(space.stiffness(a, a.piecewise), number))
        yield stiffness, placed(Boundary(space, field.boundary, field.label).robin, number)


def _any_shape(rom: ReducedModel, movement: Movement) -> Array:
    """(interior, size) equal loads along all unknowns, which together shift the state by SHIFT."""
    rates = np.linalg.svdvals(system_matrix(rom, rom.projection, rom.y_bar))
    response = np.sum(1 / (rates**2 + movement.duration**-2))
    size = SHIFT * movement.unit / np.sqrt(response)
    return size * np.eye(rom.projection.interior, rom.size)
