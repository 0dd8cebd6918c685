"""Salome's MED files. meshio reads the points and cells; the groups are added here."""

import io
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from newtonpod.arrays import Indices
from newtonpod.errors import InputError
from newtonpod.formats.mesh_formats import through_meshio
from newtonpod.formats.mesh_formats.blocks import (
    Block,
    Contents,
    Groups,
    rows_by_value,
    shape_named,
    unsupported,
)
from newtonpod.formats.mesh_formats.streams import Allowance
from newtonpod.formats.text import label_of

FURTHER_TYPES = {"TR7": "triangle7", "QU9": "quad9", "P18": "wedge18", "H27": "hexahedron27"}


def read(path: Path, content: bytes) -> Contents:
    import h5py
    from meshio.med._med import med_to_meshio_type

    med_to_meshio_type.update(FURTHER_TYPES)
    bare, allowance = io.BytesIO(), Allowance()
    with h5py.File(io.BytesIO(content), "r") as file:
        if len(meshes := list(file.get("ENS_MAA", []))) != 1:
            raise InputError(
                f"the file holds {len(meshes)} meshes ({', '.join(meshes) or 'none'}); "
                "export one mesh from Salome"
            )
        mesh = file["ENS_MAA"][meshes[0]]
        step = mesh if "NOE" in mesh else mesh[min(mesh)]
        families = step["FAS"] if "FAS" in step else file.get(f"FAS/{meshes[0]}", {})
        names = _names(families, allowance)
        if "MAI" not in step:
            raise InputError(
                "the file holds no cells, or a structured grid; export an unstructured mesh"
            )
        if unknown := sorted(set(step["MAI"]) - set(med_to_meshio_type)):
            raise unsupported(f"{unknown[0]!r} of MED")
        # meshio gets the mesh alone: it fails on many fields, and on families without a group.
        with h5py.File(bare, "w") as copy:
            target = copy.create_group("ENS_MAA/mesh")
            target.attrs["ESP"] = mesh.attrs.get("ESP") or mesh.attrs["DIM"]
            target.create_group("FAS")
            _copy(step["NOE"], target.create_group("NOE"), "COO", allowance)
            for kind, cells in step["MAI"].items():
                _copy(cells, target.create_group(f"MAI/{kind}"), "NOD", allowance)
    raw, _ = through_meshio.read("med", bare)
    blocks = [
        Block(shape_named(cells.type), cells.data, _groups(numbers, names))
        for cells, numbers in zip(raw.cells, raw.cell_data["cell_tags"], strict=True)
    ]
    return Contents(raw.points, blocks, node_sets=_groups(raw.point_data["point_tags"], names))


def _copy(source: Any, target: Any, name: str, allowance: Allowance) -> None:
    """The coordinates or nodes, and their families, which are 0 if they are left out."""
    count = int(source[name].attrs["NBR"])
    allowance.numbers(source[name].size + (source["FAM"].size if "FAM" in source else count))
    target[name] = source[name][()]
    target[name].attrs["NBR"] = count
    target["FAM"] = source["FAM"][()] if "FAM" in source else np.zeros(count, dtype=int)


def _names(families: Any, allowance: Allowance) -> dict[int, list[str]]:
    """The groups to which the members of each family belong."""
    names = {}
    for kind in ("ELEME", "NOEUD"):
        for family in families.get(kind, {}).values():
            if "GRO/NOM" in family:
                allowance.spend(family["GRO/NOM"].nbytes)
                letters = family["GRO/NOM"][()].tobytes()
                labels = (label_of(letters[i : i + 80]) for i in range(0, len(letters), 80))
                names[int(family.attrs["NUM"])] = [label for label in labels if label]
    return names


def _groups(families: Indices, names: dict[int, list[str]]) -> Groups:
    """In a file without any names, the families go by their numbers."""
    members = defaultdict(list)
    for family, rows in rows_by_value(families):
        for name in names.get(family, [] if names or not family else [str(family)]):
            members[name].append(rows)
    return {name: np.concatenate(rows) for name, rows in members.items()}
