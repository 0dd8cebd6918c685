"""What a mesh file holds, whatever its format: points, and blocks of cells of one shape."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.errors import InputError
from newtonpod.fem.mesh import label_simplices
from newtonpod.fem.splitting import SIDES

Groups = dict[str, Indices]
Names = dict[tuple[int, int], str]  # (dimension, number) → name; numbers repeat across dimensions

# Dimension and numbers of nodes. Corners come first, then any mid-edge nodes, then inner ones.
SHAPES = {
    "vertex": (0, (1,)),
    "line": (1, (2, 3)),
    "triangle": (2, (3, 4, 6, 7)),
    "quadrilateral": (2, (4, 5, 8, 9)),
    "polygon": (2, tuple(range(5, 101))),
    "tetrahedron": (3, (4, 5, 10, 11, 14, 15)),
    "pyramid": (3, (5, 13, 14, 18, 19)),
    "prism": (3, (6, 15, 16, 18, 20, 21)),
    "hexahedron": (3, (8, 9, 20, 24, 27)),
}
POLYGONS = {1: "vertex", 2: "line", 3: "triangle", 4: "quadrilateral"}
STEMS = {"tri": "triangle", "quad": "quadrilateral", "tet": "tetrahedron", "hex": "hexahedron"}
STEMS |= {"wedge": "prism", "pyr": "pyramid", "line": "line", "edge": "line", "vertex": "vertex"}
SAME_POINT = 1e-6  # of the extent; two files of one mesh may round differently


@dataclass(frozen=True)
class CellBlock:
    """Cells of one shape.

    Attributes:
        nodes: (cells, nodes per cell) rows of the points, with the corners in VTK's order.
        groups: name → rows.
        arrays: name → (cells,) values, which may be tags.
    """

    shape: str
    nodes: Indices
    groups: Groups = field(default_factory=dict)
    arrays: dict[str, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "nodes", np.asarray(self.nodes, dtype=np.int64))
        count = self.nodes.shape[1]
        if self.shape == "polygon" and count in (3, 4):
            object.__setattr__(self, "shape", POLYGONS[count])
        if self.shape not in SHAPES or count not in SHAPES[self.shape][1]:
            raise unsupported(f"{self.shape!r} with {count} nodes")

    @property
    def dimension(self) -> int:
        return SHAPES[self.shape][0]

    @property
    def corners(self) -> int:
        return self.nodes.shape[1] if self.shape == "polygon" else SHAPES[self.shape][1][0]

    @property
    def sides(self) -> list[list[int]]:
        """The corners of each side."""
        if self.shape == "polygon":
            return [[i, (i + 1) % self.corners] for i in range(self.corners)]
        return SIDES.get(self.shape, [])

    def side(self, rows: Indices, number: int) -> Indices:
        """(rows, corners) of one side of these cells, numbered as in SIDES."""
        return self.nodes[rows][:, self.sides[number]]


@dataclass(frozen=True)
class Contents:
    """The (points, 3) coordinates, the cells, the names of tags and the sets of points.

    Attributes:
        axisymmetric: the dimensions in which the file has axisymmetric elements.
        doubts: what the reader left out or had to guess, for warnings.
    """

    points: Array
    blocks: list[CellBlock]
    names: Names = field(default_factory=dict)
    node_sets: Groups = field(default_factory=dict)
    axisymmetric: frozenset[int] = frozenset()
    doubts: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        points = np.asarray(self.points, dtype=float)
        if points.shape[1] != 3:
            points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        object.__setattr__(self, "points", points)
        object.__setattr__(self, "blocks", [block for block in self.blocks if len(block.nodes)])

    @property
    def dimension(self) -> int:
        return max((block.dimension for block in self.blocks), default=0)

    @property
    def domain(self) -> list[CellBlock]:
        dimension = self.dimension
        return [block for block in self.blocks if block.dimension == dimension]


def unsupported(kind: str) -> InputError:
    return InputError(
        f"cells of type {kind} are not supported; mesh with lines, triangles, quadrilaterals, "
        "tetrahedra, hexahedra, prisms or pyramids of order 1 or 2, or apply Tetrahedralize in "
        "ParaView"
    )


def shape_named(kind: str) -> str:
    """The shape of a type such as `TETRA10`, `Tri_6` or `wedge`; else that type itself."""
    return next((shape for stem, shape in STEMS.items() if kind.lower().startswith(stem)), kind)


def group_of(name: str, corners: Indices) -> CellBlock:
    """These (cells, corners) sides of cells as a block of one group."""
    return CellBlock(POLYGONS[corners.shape[1]], corners, {name: np.arange(len(corners))})


def polygons(nodes: Indices, sizes: Indices) -> Iterator[tuple[Indices, Indices]]:
    """The rows and the (rows, size) nodes for each size, of polygons listed one after the other."""
    if sizes.sum() != len(nodes) or (sizes < 0).any():
        raise EOFError
    starts = np.cumsum(sizes) - sizes
    return ((rows, nodes[starts[rows, None] + np.arange(n)]) for n, rows in rows_by_value(sizes))


def outer_sides(blocks: list[CellBlock]) -> list[Indices]:
    """(sides, corners) that belong to one cell alone, for each number of corners."""
    sides = defaultdict(list)
    for block in blocks:
        for side in block.sides:
            sides[len(side)].append(block.nodes[:, side])
    labelled = ((faces, label_simplices(faces)) for faces in map(np.vstack, sides.values()))
    return [faces[np.bincount(label)[label] == 1] for faces, label in labelled]


def rows_by_value(values: Array) -> Iterator[tuple[int, Indices]]:
    """Each value and its rows, in the order in which the values first appear."""
    order = np.argsort(values, kind="stable")
    runs = np.split(order, np.flatnonzero(np.diff(values[order])) + 1) if len(order) else []
    return ((int(values[rows[0]]), rows) for rows in sorted(runs, key=lambda rows: rows[0]))


def arrays_at(arrays: Mapping[str, Array], rows: Indices) -> dict[str, Array]:
    return {name: values[rows] for name, values in arrays.items()}


class Numbering:
    """Finds the rows of things that a file numbers as it likes."""

    def __init__(self, numbers: Indices) -> None:
        self._order = np.argsort(numbers, kind="stable")
        self._sorted = np.asarray(numbers, dtype=np.int64)[self._order]
        self._unbroken = bool((np.diff(self._sorted) == 1).all())

    def rows(self, numbers: Indices) -> Indices:
        """-1 for an unknown number, and the last row for a repeated one."""
        numbers = np.asarray(numbers, dtype=np.int64)
        if not len(self._sorted):
            return np.full(numbers.shape, -1)
        if self._unbroken:
            place = (numbers - self._sorted[0]).clip(0, len(self._sorted) - 1)
        else:
            place = np.searchsorted(self._sorted, numbers, side="right") - 1
        return np.where(self._sorted[place] == numbers, self._order[place], -1)

    def between(self, first: int, last: int) -> Indices:
        """The known numbers from `first` to `last`."""
        start, stop = np.searchsorted(self._sorted, [first, last + 1])
        return self._sorted[start:stop]


def _are_same(points: Array, others: Array) -> bool:
    """Row by row, which keeps the two sides of a slit apart."""
    same_size = points.shape == others.shape
    return same_size and np.abs(points - others).max() <= SAME_POINT * np.ptp(points, axis=0).max()


def joined(first: Contents, second: Contents) -> Contents:
    """The cells of both, with shared points. Without points, `second` uses those of `first`."""
    points = first.points
    blocks = second.blocks
    if not len(points):
        points = second.points
    elif len(second.points) and not _are_same(points, second.points):
        from scipy.spatial import KDTree

        if not (np.isfinite(points).all() and np.isfinite(second.points).all()):
            raise InputError("the mesh has points whose coordinates are not finite")
        reach = SAME_POINT * np.ptp(points, axis=0).max()
        row = KDTree(points).query(second.points, distance_upper_bound=reach)[1]
        new = row == len(points)
        row[new] += np.arange(new.sum())
        points = np.vstack([points, second.points[new]])
        own = Numbering(np.arange(len(row)))
        blocks = [replace(b, nodes=np.append(row, -1)[own.rows(b.nodes)]) for b in blocks]
    return replace(
        first,
        points=points,
        blocks=first.blocks + blocks,
        names=second.names | first.names,
        doubts=first.doubts + second.doubts,
    )
