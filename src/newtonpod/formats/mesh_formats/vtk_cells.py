"""VTK's types of cells, which its legacy and XML formats share."""

from collections.abc import Iterable, Mapping

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.formats.mesh_formats.blocks import (
    CellBlock,
    Names,
    arrays_at,
    rows_by_value,
    unsupported,
)

CODES = {
    "vertex": (1, 2),
    "line": (3, 4, 21, 35, 68),
    "triangle": (5, 6, 22, 34, 69),
    "polygon": (7,),
    "quadrilateral": (8, 9, 23, 28, 70),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 33, 72),
    "prism": (13, 26, 32, 73),
    "pyramid": (14, 27, 37),
}
SHAPES = {code: shape for shape, codes in CODES.items() for code in codes}
OTHERS = {15: "pentagonal prism", 16: "hexagonal prism", 41: "convex set", 42: "polyhedron"}
OTHERS |= dict.fromkeys(range(75, 82), "Bézier cell")
CHAINS = {2: 1, 4: 2, 6: 3}  # nodes of each link of a poly-vertex, a poly-line and a strip
PIXEL, VOXEL, WEDGE = 8, 11, 13
HIDDEN = 32  # a bit of vtkGhostType


def blocks_of(
    types: Indices, starts: Indices, sizes: Indices, nodes: Indices, arrays: Mapping[str, Array]
) -> list[CellBlock]:
    """The cell `i` has the `sizes[i]` entries of `nodes` from `starts[i]` on."""
    if len(types) != len(sizes) or (sizes < 0).any() or (starts + sizes > len(nodes)).any():
        raise EOFError
    arrays = {name: values for name, values in arrays.items() if len(values) == len(types)}
    types = np.where(arrays.get("vtkGhostType", types * 0).astype(int) & HIDDEN, 0, types)
    blocks = []
    for _, rows in rows_by_value(sizes.astype(np.int64) * 256 + types):
        code = int(types[rows[0]])
        size = int(sizes[rows[0]])
        if code == 0 or size == 0:
            continue
        if code not in SHAPES:
            raise unsupported(f"{OTHERS.get(code, 'unknown')!r} (VTK type {code})")
        cells = nodes[starts[rows, None] + np.arange(size)]
        if code in CHAINS:
            links = np.lib.stride_tricks.sliding_window_view(cells, CHAINS[code], axis=1)
            cells = links.reshape(-1, CHAINS[code])
            rows = np.repeat(rows, links.shape[1])
            proper = (np.diff(np.sort(cells), axis=1) > 0).all(axis=1)  # strips turn by repeating
            cells = cells[proper]
            rows = rows[proper]
        elif code in (PIXEL, VOXEL):
            cells = cells[:, [0, 1, 3, 2, 4, 5, 7, 6][:size]]
        elif code == WEDGE:  # meshio mirrors it, which would move the sides that scikit-fem marks
            cells = cells[:, [0, 2, 1, 3, 5, 4]]
        blocks.append(CellBlock(SHAPES[code], cells, arrays=arrays_at(arrays, rows)))
    return blocks


def unread(texts: Iterable[str]) -> tuple[str, ...]:
    """The doubts about the cell data of these names, which hold text."""
    return tuple(
        f"the array {name!r} makes no groups: it holds text, not integers" for name in texts
    )


def names_of(fields: Mapping[str, Array]) -> Names:
    """meshio keeps the name of a physical group as a field of its number and its dimension."""
    return {
        (int(value[1]), int(value[0])): name
        for name, value in fields.items()
        if value.size == 2 and value.dtype.kind in "iu"
    }
