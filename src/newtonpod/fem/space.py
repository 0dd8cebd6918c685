"""Lagrange finite elements on a mesh: unknowns, quadrature rules, mass and stiffness."""

from collections.abc import Callable, Sequence
from functools import cached_property, reduce

import numpy as np

from newtonpod import limits
from newtonpod.arrays import Array, Indices, Matrix
from newtonpod.errors import InputError
from newtonpod.fem.cutting import cut, facing
from newtonpod.fem.joints import SAME_PLACE
from newtonpod.fem.mesh import EDGES, Mesh, find_simplices, label_simplices
from newtonpod.fem.quadrature import Quadrature
from newtonpod.fem.simplices import Simplices
from newtonpod.linalg.dissection import Dissection
from newtonpod.problem.parts import Placed
from newtonpod.problem.problem import RADIAL_POWERS


def check_unknowns(count: int, dimension: int) -> None:
    """Refuses more unknowns than the solvers are made for."""
    limit = limits.UNKNOWNS[dimension]
    if count > limit:
        raise InputError(
            f"the mesh gives {count:,} unknowns; the limit in {dimension}D is {limit:,}. "
            "Use fewer cells or problem.element: P1"
        )


class Space:
    """Piecewise polynomials of `degree` 1 or 2, by default integrated exactly up to `order`.

    Args:
        coordinates: they give every integral its measure.
        contacts: pairs of subdomains between which the functions may jump.

    Attributes:
        mesh: the given one, cut open along the contacts.
        nodes: (unknowns, dimension) where each unknown is the function's value.
        elements: (cells, nodes per cell) numbers of unknowns, in VTK's order.
        geometry: (cells, corners or all nodes of a curved cell, dimension) coordinates.
        contacts: the facets between each of those pairs.
        dissection: the order of elimination for all matrices on this space.
    """

    def __init__(
        self,
        mesh: Mesh,
        degree: int,
        order: int,
        coordinates: str = "cartesian",
        contacts: Sequence[tuple[str, str]] = (),
    ) -> None:
        _check_coordinates(mesh, coordinates)
        self.mesh = mesh = cut(mesh, contacts)
        self.degree = degree
        self.order = order
        self.coordinates = coordinates
        self.elements = _number_nodes(mesh, degree)
        self.size = int(self.elements.max()) + 1
        check_unknowns(self.size, mesh.dimension)
        corners = mesh.points[mesh.cells]
        straight = corners[:, EDGES[mesh.dimension]].mean(axis=2)
        curved = mesh.midpoints is not None
        every = np.hstack([corners, straight if mesh.midpoints is None else mesh.midpoints])
        self.nodes = np.empty((self.size, mesh.dimension))
        self.nodes[self.elements] = every[:, : self.elements.shape[1]]
        self.geometry = every if curved else corners
        self._domain = self._simplices(self.elements, self.geometry, mesh.dimension)
        self._parts: dict[bytes, Simplices] = {}  # by their cells, so that rules share a pattern
        self._facing = facing(mesh, contacts)
        self.contacts = {pair: self._two_sided(*sides) for pair, sides in self._facing.items()}
        couplings = [facets.elements for facets in self.contacts.values()]
        self.dissection = Dissection(self.nodes, self.elements, couplings)

    @cached_property
    def cells(self) -> Quadrature:
        """The rule on the whole domain."""
        return Quadrature(self._domain, self.order)

    def on_cells(self, cells: Indices | None = None, order: int | None = None) -> Quadrature:
        """The rule on some cells, each given once; by default on all, of the space's order."""
        order = order or self.order
        if cells is None or len(cells) == len(self.elements):
            return self.cells if order == self.order else Quadrature(self._domain, order)
        if (key := cells.tobytes()) not in self._parts:
            own = self.elements[cells], self.geometry[cells]
            self._parts[key] = self._simplices(*own, self.mesh.dimension)
        return Quadrature(self._parts[key], order)

    def on_facets(self, facets: Indices, order: int | None = None) -> Quadrature:
        """The rule on facets, given by scikit-fem's numbers; by default of the space's order."""
        cells, vertices = self.mesh.skfem.f2t[0, facets], self.mesh.skfem.facets.T[facets]
        elements, geometry = self._sides(cells, np.sort(self._corners(cells, vertices), axis=1))
        sides = self._simplices(elements, geometry, self.mesh.dimension - 1)
        return Quadrature(sides, order or self.order)

    def where(self, placed: Placed) -> Quadrature:
        """The rule on the place of an expression."""
        if placed.boundary is not None:
            return self.on_facets(self.facets_of(placed.boundary))
        if placed.subdomain is None:
            return self.cells
        return self.on_cells(_union(self.mesh.cells_of, placed.subdomain))

    def facets_of(self, boundaries: str | Sequence[str]) -> Indices:
        """The facets of one or several named boundaries."""
        return _union(self.mesh.facets_of, boundaries)

    @cached_property
    def surface(self) -> Indices:
        """The facets of the part's surface: outer ones, but for those on a contact or the axis."""
        mesh = self.mesh.skfem
        outer = mesh.boundary_facets()
        vertices = mesh.facets.T[outer]
        hidden = np.zeros(len(outer), dtype=bool)
        if self._domain.radial_power:
            hidden = (self.mesh.points[vertices, 0] <= _axis_width(self.mesh)).all(axis=1)
        for _, touching in self._facing.values():
            hidden |= find_simplices(vertices, touching.reshape(-1, self.mesh.dimension)) >= 0
        return outer[~hidden]

    @property
    def mass(self) -> Matrix:
        """M, the L² inner product."""
        return self.cells.mass

    @cached_property
    def stiffness(self) -> Matrix:
        """K = ∫ ∇φ·∇φ."""
        rule = self.on_cells(order=self.stiffness_order(constant=True))
        return rule.matrix({(axis + 1, axis + 1): 1.0 for axis in range(self.mesh.dimension)})

    @cached_property
    def h1(self) -> Matrix:
        """W = M + K, the H¹ inner product."""
        return self.mass + self.stiffness

    def stiffness_order(self, constant: bool) -> int:
        """That of the rule for ∫ a ∇φ·∇φ, with an a that is constant or not."""
        return 2 if constant and self._domain.straight else 2 * self.degree

    def _simplices(
        self, elements: Indices, geometry: Array, dimension: int, two_sided: bool = False
    ) -> Simplices:
        return Simplices(elements, geometry, dimension, self.size, self.coordinates, two_sided)

    def _two_sided(self, cells: Indices, vertices: Indices) -> Simplices:
        """From the (facets, 2) cells and (facets, 2, dimension) vertices that face each other."""
        (first, geometry), (second, _) = (
            self._sides(cells[:, side], self._corners(cells[:, side], vertices[:, side]))
            for side in (0, 1)
        )
        return self._simplices(np.hstack([first, second]), geometry, self.mesh.dimension - 1, True)

    def _corners(self, cells: Indices, vertices: Indices) -> Indices:
        """(n, dimension) the place of each vertex among the corners of its cell."""
        return (self.mesh.cells[cells, None, :] == vertices[:, :, None]).argmax(axis=2)

    def _sides(self, cells: Indices, corners: Indices) -> tuple[Indices, Array]:
        """The elements and the geometry of the sides of cells that have these corners."""
        dimension = self.mesh.dimension
        on_edge = np.zeros((dimension + 1, dimension + 1), dtype=int)
        for node, (i, j) in enumerate(EDGES[dimension], start=dimension + 1):
            on_edge[i, j] = on_edge[j, i] = node
        edges = [on_edge[corners[:, i], corners[:, j]] for i, j in EDGES.get(dimension - 1, [])]
        nodes = np.column_stack([corners, *edges])

        def of(per_cell: Array) -> Array:
            linear = per_cell.shape[1] == dimension + 1
            return per_cell[cells[:, None], corners if linear else nodes]

        return of(self.elements), of(self.geometry)


def _union(members: Callable[[str], Indices], names: str | Sequence[str]) -> Indices:
    return reduce(np.union1d, map(members, [names] if isinstance(names, str) else names))


def _axis_width(mesh: Mesh) -> float:
    """A radius up to this is 0 but for round-off, which a file's single precision may have."""
    return SAME_PLACE * float(np.abs(mesh.points[:, 0]).max())


def _check_coordinates(mesh: Mesh, coordinates: str) -> None:
    power = RADIAL_POWERS[coordinates]
    if not power:
        return
    if mesh.dimension + power > 3:
        needed = "the radius alone" if coordinates == "spherical" else "the radius, or a section"
        raise InputError(
            f"problem.coordinates is {coordinates}, but the mesh has {mesh.dimension} axes; "
            f"give a mesh of {needed}, or take cartesian coordinates"
        )
    least = mesh.points[:, 0].min()
    if least < -_axis_width(mesh):
        raise InputError(
            f"problem.coordinates is {coordinates}, so x1 is the radius, but the mesh reaches the "
            f"negative x1 = {least:.6g}; mesh one side of the axis only"
        )


def _number_nodes(mesh: Mesh, degree: int) -> Indices:
    """The vertices, then the edges in the order of their sorted ends; intervals in their own."""
    if degree == 1:
        return mesh.cells.copy()
    ends = mesh.cells[:, EDGES[mesh.dimension]].reshape(-1, 2)
    edges = np.arange(len(ends)) if mesh.dimension == 1 else label_simplices(ends)
    return np.hstack([mesh.cells, len(mesh.points) + edges.reshape(len(mesh.cells), -1)])
