"""A material property that may differ between the subdomains of a mesh."""

from collections.abc import Mapping

import numpy as np

from newtonpod.arrays import Array, Matrix
from newtonpod.errors import InputError
from newtonpod.fem.mesh import Mesh
from newtonpod.fem.space import Space
from newtonpod.problem.expressions import Expression
from newtonpod.problem.parts import DEFAULT


class Coefficient:
    """Maps coordinates (cells, points) to its values, which it checks on the way.

    Attributes:
        piecewise: whether it is constant in each cell.
        least, largest: of the values that it has given so far.
    """

    def __init__(
        self, mesh: Mesh, parts: Mapping[str, Expression], label: str, may_vanish: bool = False
    ) -> None:
        names = sorted(parts, key=lambda name: name != DEFAULT)
        self._parts, self._may_vanish = [parts[name] for name in names], may_vanish
        self._owner = np.full(len(mesh.cells), -1)
        for number, name in enumerate(names):
            self._owner[slice(None) if name == DEFAULT else mesh.cells_of(name)] = number
        if self._owner.min() < 0:
            raise InputError(f"{label} leaves cells out; add the key {DEFAULT!r}")
        self.piecewise = not any(part.variables for part in self._parts)
        self.least, self.largest = np.inf, 0.0

    @property
    def uniform(self) -> bool:
        return self.piecewise and len({part.tree.value for part in self._parts}) == 1

    def __call__(self, points: Mapping[str, Array], cells: slice = slice(None)) -> Array:
        values = np.empty(points["x1"].shape)
        for number, part in enumerate(self._parts):
            own = self._owner[cells] == number
            values[own] = found = part.finite({x: p[own] for x, p in points.items()})
            least = float(found.min(initial=np.inf))
            if least < 0 or not (least or self._may_vanish):
                demand = "not be negative" if self._may_vanish else "be positive"
                raise InputError(f"{part} must {demand}, but falls to {least:.3g}; correct it")
            self.least, self.largest = min(self.least, least), found.max(initial=self.largest)
        return values

    def mass(self, space: Space) -> Matrix:
        """∫ c φ φ, with this coefficient as c."""
        cells = len(space.elements)
        if not self.piecewise:
            points = {x: values.reshape(cells, -1) for x, values in space.cells.points.items()}
            return space.cells.matrix(self(points).ravel())
        by_cell = self({"x1": np.zeros((cells, 1))})
        if self.uniform:
            return space.mass if self.least == 1 else self.least * space.mass
        return space.cells.matrix(np.repeat(by_cell, space.cells.size // cells))
