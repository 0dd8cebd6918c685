"""Names for Nastran's properties and sets, which preprocessors put in comments."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from newtonpod.arrays import Indices
from newtonpod.formats.mesh_formats.blocks import (
    CellBlock,
    Contents,
    Names,
    Numbering,
    rows_by_value,
)
from newtonpod.formats.mesh_formats.naming import PROPERTY
from newtonpod.formats.mesh_formats.nastran_cards import listed

SET_CARDS = ("SET", "SET3")
# HyperMesh, ANSA, Femap, and Patran or NX. Later patterns win.
PROPERTIES = [
    r'\$HMNAME PROP\w*\s+(?P<number>\d+)\s*"(?P<name>[^"]+)"',
    r"\$ANSA_NAME(?:_COMMENT)?;(?P<number>\d+);P\w+;(?:~\n\$)?(?P<name>[^;\n]+)",
    r"\$ Femap.*? Property (?P<number>\d+) : (?P<name>.+)",
    r"\$(?: Elements and Element Properties for region |\* +(?:NX )?Property): (?P<name>.+)\n"
    r"(?:\$.*\n)*P[A-Z]+\*?[ ,]+(?P<number>\d{1,8})",
]
SETS = [
    r'\$HMSET +(?P<number>\d+) +\d+ *"(?P<name>[^"]+)"',
    r"\$ANSA_NAME(?:_COMMENT)?;(?P<number>\d+);SET\d?;(?:~\n\$)?(?P<name>[^;\n]+)",
]
# A component of HyperMesh has a number, a name, and perhaps a property or a list of elements.
COMPONENT = re.compile(r'\$HMNAME COMP\w*\s+(\d+)\s*"([^"]+)"(?:[ \t]*(\d+)[ \t]*")?')
MOVED = re.compile(r"\$HMMOVE +(\d+) *((?:\n\$(?:[ \d]|THRU)+$)*)", re.MULTILINE)


def with_names(
    contents: Contents, text: str, sets: list[list[str]], nodes: Numbering, elements: list[Indices]
) -> Contents:
    """`sets` has the fields of the SET_CARDS, and `elements` the numbers of each block's cells."""
    properties = _commented(text, PROPERTIES)
    names: Names = {(d, number): name for number, name in properties.items() for d in (1, 2, 3)}
    cells = Numbering(np.concatenate([np.empty(0, dtype=np.int64), *elements]))
    _mark_components(contents.blocks, elements, cells, text, properties)
    unread = _commented(text, SETS)
    node_sets = {}
    for number, kind, *fields in sets:
        entries = [field for field in fields if field not in ("", "LIST")]
        if kind in ("GRID", "ELEM") and all(re.fullmatch(r"\d+|THRU|BY", e) for e in entries):
            name = unread.pop(int(number), f"SET_{number}")
            if kind == "GRID":
                node_sets[name] = nodes.rows(listed(entries, nodes))
            else:
                members = listed(entries, cells)
                for block, numbers in zip(contents.blocks, elements, strict=True):
                    block.groups[name] = np.flatnonzero(np.isin(numbers, members))
    doubts = (
        f"the set {name!r} is left out: no SET or SET3 card lists its nodes or elements"
        for name in unread.values()
    )
    return replace(contents, names=names, node_sets=node_sets, doubts=(*contents.doubts, *doubts))


def _commented(text: str, patterns: list[str]) -> dict[int, str]:
    matches = (match for pattern in patterns for match in re.finditer(pattern, text))
    return {int(match["number"]): match["name"].strip() for match in matches}


def _mark_components(
    blocks: list[CellBlock],
    elements: list[Indices],
    cells: Numbering,
    text: str,
    named: dict[int, str],
) -> None:
    """An element that no component lists is in that of its property, or of the same number."""
    lists = [(int(n), listed(re.findall(r"\d+|THRU", s), cells)) for n, s in MOVED.findall(text)]
    moved = Numbering(np.concatenate([np.empty(0, dtype=np.int64), *(e for _, e in lists)]))
    targets = np.repeat([*(n for n, _ in lists), -1], [*(len(e) for _, e in lists), 1])
    names = {}
    users = defaultdict(set)
    for number, name, linked in COMPONENT.findall(text):
        names[int(number)] = name.strip()
        if int(linked or 0) or int(number) not in named:
            users[int(linked or 0) or int(number)].add(int(number))
    for block, numbers in zip(blocks, elements, strict=True):
        component = targets[moved.rows(numbers)]
        properties = block.arrays[PROPERTY]
        for number, rows in rows_by_value(properties):
            if len(candidates := users[number] - {n for n, _ in lists} or users[number]) == 1:
                component[rows[component[rows] < 0]] = min(candidates)
            if number in names and number not in named and (component[rows] == number).all():
                properties[rows] = -1  # the component is its name
        for number, rows in rows_by_value(component):
            if number in names:
                block.groups[names[number]] = np.append(
                    block.groups.get(names[number], rows[:0]), rows
                )
