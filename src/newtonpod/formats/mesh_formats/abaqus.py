"""Abaqus and CalculiX input files.

meshio keeps only the last *NODE block, mixes up sets, and knows neither instances, surfaces nor
the elements for heat transfer.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property, reduce
from pathlib import Path

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.errors import InputError
from newtonpod.fem.mesh import find_simplices
from newtonpod.formats.mesh_formats.abaqus_elements import (
    NO_PART,
    OUTER,
    WHOLE,
    WITHOUT_EXTENT,
    ElementType,
    kind_of,
)
from newtonpod.formats.mesh_formats.abaqus_keywords import OPTIONS, Keyword, keywords_of
from newtonpod.formats.mesh_formats.blocks import (
    CellBlock,
    Contents,
    Numbering,
    group_of,
    outer_sides,
    rows_by_value,
)
from newtonpod.formats.mesh_formats.streams import Allowance, parsed, with_includes

INCLUDE = re.compile(
    r"^[ \t]*(?:\*include\s*|(?P<keep>\*(?:node|element|nset|elset|surface)[ \t]*(?=,).*?)),"
    r'\s*inp(?:ut)?[ \t]*=[ \t]*(?P<file>"[^"\n]+"|[^,\n]+)(?P<rest>.*)',
    re.IGNORECASE | re.MULTILINE,
)
GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT")
FLATTEN = "import the file in Abaqus/CAE and write it again, which lists each node and element"
PASSED_OVER = {
    "TIE": "*TIE is not read, so no heat crosses between the tied surfaces",
    "MODELCHANGE": "*MODEL CHANGE is not read, so all elements belong to the domain",
    "IMPERFECTION": "*IMPERFECTION is not read, so the nodes stay where they are listed",
    "PARAMETERSHAPEVARIATION": "*PARAMETER SHAPE VARIATION is not read, so it moves no node",
    "SYMMETRICMODELGENERATION": "*SYMMETRIC MODEL GENERATION is not read, so it adds no element",
}
OF_A_SURFACE = re.compile(r"_.*_(?:[SE]\d|SPOS|SNEG|END\d)(?:_\d+)?$")  # as Abaqus/CAE names sets
COMBINATIONS: dict[str, Callable[..., Indices]] = {
    "UNION": np.union1d,
    "INTERSECTION": np.intersect1d,
    "DIFFERENCE": np.setdiff1d,
}
SCOPE = 2**32  # each instance numbers its nodes and elements in a range of its own
FACES = WHOLE + 1  # a face of a surface is FACES × the row of its element + its side
NONE = np.empty(0, dtype=np.int64)
Key = tuple[str, int, str]  # NSET, ELSET or SURFACE, the scope, and the name in capitals


def companions(path: Path) -> list[Path]:
    return with_includes(path, INCLUDE)[1]


def read(path: Path, content: bytes) -> Contents:
    keywords = keywords_of(with_includes(path, INCLUDE)[0])
    if not keywords:
        raise InputError("the file is no Abaqus input: it has no keyword such as *NODE")
    for keyword in keywords:
        if keyword.name in GENERATORS and (keyword.data.strip() or keyword.options):
            raise InputError(
                f"*{keyword.name} computes nodes or elements, which is not supported; {FLATTEN}"
            )
        if keyword.name == "INCLUDE" or (keyword.name in OPTIONS and "INPUT" in keyword.options):
            raise InputError(
                f"give *{keyword.name} its INPUT as `*{keyword.name}, INPUT=FILE, ...`"
            )
    instances = _instances(keywords)
    model = _Model([instance.options["NAME"] for instance, _ in instances])
    model.doubts += [PASSED_OVER[k.name] for k in keywords if k.name in PASSED_OVER]
    scopes = [*range(1, len(instances)), 0]
    for scope in scopes:
        model.add_cells(scope, *instances[scope])
    # As in the solvers, a set may come before its members, and a surface before its sets.
    for name in ("ELSET", "NSET", "SURFACE"):
        listed = [(k, scope) for scope in scopes for k in instances[scope][1] if k.name == name]
        for keyword, scope in sorted(listed, key=lambda pair: "COMBINE" in pair[0].options):
            with keyword.blamed():
                (model.add_surface if name == "SURFACE" else model.add_set)(keyword, scope)
    return model.contents()


def _instances(keywords: list[Keyword]) -> list[tuple[Keyword, list[Keyword]]]:
    """The keywords of the assembly, or of a file without one, and then those of each instance."""
    parts: dict[str, list[Keyword]] = {}
    instances: list[tuple[Keyword, list[Keyword]]] = []
    target = top = list[Keyword]()
    for keyword in keywords:
        if keyword.name == "PART":
            target = parts[keyword.options["NAME"].upper()] = []
        elif keyword.name == "INSTANCE":
            if (part := keyword.options.get("PART", "").upper()) not in parts:
                raise InputError(
                    f"the part of the instance {keyword.options.get('NAME', '')!r} is not in this "
                    "file; write an input file that holds the whole model"
                )
            instances.append((keyword, target := list(parts[part])))
        elif keyword.name in ("ENDPART", "ENDINSTANCE"):
            target = top
        else:
            target.append(keyword)
    if not instances:
        instances = [(Keyword("", {"NAME": name}, ""), body) for name, body in parts.items()]
    return [(Keyword("", {"NAME": ""}, ""), top), *instances]


def _nodes(keyword: Keyword) -> tuple[Indices, Array]:
    """The numbers and the Cartesian coordinates."""
    rows = np.array([[*row, 0, 0, 0][:4] for row in keyword.numbers()]).reshape(-1, 4)
    system = keyword.options.get("SYSTEM", "R").upper()
    if system == "C":
        angle = np.radians(rows[:, 2])
        rows[:, 1:3] = rows[:, 1:2] * np.column_stack([np.cos(angle), np.sin(angle)])
    elif system not in ("R", "RC"):
        raise InputError(f"*NODE with SYSTEM={system} is not supported; {FLATTEN}")
    return rows[:, 0].astype(np.int64), rows[:, 1:]


def _global(points: Array, system: list[list[float]]) -> Array:
    """A *SYSTEM has an origin, and may have a point on its x axis and one in its xy plane."""
    if not system:
        return points
    origin, on_x = np.reshape([*system[0], *[0.0] * 6][:6], (2, 3))
    if len(system[0]) <= 3 or (len(system) == 1 and (on_x == origin).all()):
        return origin + points
    x = on_x - origin
    z = np.cross(x, np.subtract([*system[1], 0, 0][:3], origin)) if system[1:] else np.eye(3)[2]
    y = np.cross(z, x)
    axes = np.array([np.cross(y, z), y, z])
    return origin + points @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))


def _placed(points: Array, instance: Keyword) -> Array:
    """An instance is shifted, then turned about an axis through two points."""
    for row in instance.numbers():
        if len(row) == 7:
            from scipy.spatial.transform import Rotation

            start = np.array(row[:3])
            axis = np.subtract(row[3:6], row[:3])
            turn = Rotation.from_rotvec(row[6] * axis / np.linalg.norm(axis), degrees=True)
            points = start + turn.apply(points - start)
        else:
            points = points + np.array([*row, 0, 0][:3])
    return points


class _Model:
    """Takes the cells of all scopes, and only then sets and surfaces. Scope 0 is the assembly."""

    def __init__(self, instances: list[str]) -> None:
        self.doubts: list[str] = []
        self._instances = instances
        self._scopes = {name.upper(): scope for scope, name in enumerate(instances)}
        self._numbers = {"NSET": [NONE], "ELSET": [NONE]}
        self._points = [np.empty((0, 3))]
        self._elements: list[tuple[ElementType, Indices]] = []
        self._starts = [0]
        self._sets: dict[Key, list[Indices]] = defaultdict(list)
        self._shown: dict[Key, str] = {}
        self._allowance = Allowance()

    def add_cells(self, scope: int, instance: Keyword, keywords: list[Keyword]) -> None:
        system: list[list[float]] = []
        for keyword in keywords:
            self._allowance.spend(len(keyword.data))
            with keyword.blamed():
                if keyword.name == "SYSTEM":
                    system = list(keyword.numbers())
                elif keyword.name == "NODE":
                    numbers, points = _nodes(keyword)
                    self._numbers["NSET"].append(numbers := scope * SCOPE + numbers)
                    self._points.append(_placed(_global(points, system), instance))
                    self._extend("NSET", keyword.options, scope, numbers)
                elif keyword.name == "ELEMENT":
                    numbers = self._add_elements(keyword, scope)
                    self._extend("ELSET", keyword.options, scope, numbers)

    def _add_elements(self, keyword: Keyword, scope: int) -> Indices:
        """Their numbers."""
        name = keyword.options["TYPE"].upper()
        if NO_PART.match(name):
            self.doubts.append(
                f"the elements of type {name} are left out: fluid networks and infinite elements "
                "are no part of the domain"
            )
        if NO_PART.match(name) or WITHOUT_EXTENT.match(name):
            return NONE
        kind = kind_of(name, keyword.data)
        table, surplus = kind.table(keyword.data)
        if surplus:
            self.doubts.append(
                f"some elements of type {name} list over {kind.nodes} nodes; the rest are left out"
            )
        table += scope * SCOPE
        self._numbers["ELSET"].append(table[:, 0])
        self._elements.append((kind, table[:, 1:]))
        self._starts.append(self._starts[-1] + len(table))
        return table[:, 0]

    @cached_property
    def _numberings(self) -> dict[str, Numbering]:
        return {kind: Numbering(np.concatenate(parts)) for kind, parts in self._numbers.items()}

    @cached_property
    def _blocks(self) -> list[CellBlock]:
        nodes = self._numberings["NSET"]
        return [CellBlock(kind.shape, nodes.rows(cells)) for kind, cells in self._elements]

    @cached_property
    def _outer(self) -> dict[int, Indices]:
        """The outer sides of the cells of the highest dimension, by their number of corners."""
        sides = outer_sides(Contents(np.empty((0, 3)), self._blocks).domain)
        return {corners.shape[1]: corners for corners in sides if len(corners)}

    def _rows(self, kind: str, numbers: Indices) -> Indices:
        rows = self._numberings[kind].rows(numbers)
        return rows[rows >= 0]

    def _by_block(self, rows: Indices) -> Iterator[tuple[int, Indices]]:
        for index, picked in rows_by_value(np.searchsorted(self._starts, rows, side="right") - 1):
            yield index, rows[picked] - self._starts[index]

    def _extend(self, kind: str, options: dict[str, str], scope: int, members: Indices) -> None:
        if name := options.get(kind):
            self._allowance.numbers(len(members))
            self._sets[key := (kind, scope, name.upper())].append(members)
            if "INTERNAL" not in options and not (kind == "ELSET" and OF_A_SURFACE.match(name)):
                self._shown.setdefault(key, name)

    def add_set(self, keyword: Keyword, scope: int) -> None:
        kind = keyword.name
        options = keyword.options
        members = [NONE]
        for unknown in (k for k, v in options.items() if k and not v and k not in OPTIONS[kind]):
            self.doubts.append(
                f"{unknown!r} is no option of *{kind}, and no part of the name "
                f"{options.get(kind)!r}; put a name with a comma in quotes"
            )
        source = self._scopes[options["INSTANCE"].upper()] if "INSTANCE" in options else scope
        entries = (cell for row in keyword.rows() for cell in row if cell)
        if kind == "NSET" and "ELSET" in options:
            for entry in filter(None, [options["ELSET"], *entries]):
                cells = self._by_block(self._rows("ELSET", self._members("ELSET", entry, source)))
                members += [self._elements[index][1][rows].ravel() for index, rows in cells]
        elif "GENERATE" in options:
            for row in keyword.numbers():
                first, last, step = (min(int(number), SCOPE - 1) for number in [*row, 0, 0][:3])
                first, last = source * SCOPE + first, source * SCOPE + (last or first)
                numbers = self._numberings[kind].between(first, last)
                self._allowance.numbers(len(numbers))
                members.append(numbers[(numbers - first) % (step or 1) == 0])
        elif re.search(r"[^\d\s,]", keyword.data):
            members += [self._members(kind, entry, source) for entry in entries]
        else:
            members.append(source * SCOPE + parsed(keyword.data.replace(",", " "), np.int64))
        self._extend(kind, options, scope, np.concatenate(members))

    def _key(self, kind: str, entry: str, scope: int) -> Key:
        """An entry may follow the name of an instance, and that the name of the assembly."""
        names = entry.upper().split(".")
        if (kind, scope, entry.upper()) not in self._sets:
            for i, name in enumerate(names[:-1]):
                if name in self._scopes:
                    return kind, self._scopes[name], ".".join(names[i + 1 :])
        return kind, scope, entry.upper()

    def _members(self, kind: str, entry: str, scope: int) -> Indices:
        """Of a number, a set or a surface."""
        _, scope, name = key = self._key(kind, entry, scope)
        if name.isdigit() and kind != "SURFACE":
            return np.array([scope * SCOPE + int(name)])
        if key not in self._sets:
            self.doubts.append(
                f"no earlier *{kind} defines {entry!r}, so it is left out of the sets and surfaces "
                "that list it"
            )
        members = self._sets.get(key, [])
        self._allowance.numbers(sum(map(len, members)))
        return np.concatenate([NONE, *members])

    def add_surface(self, keyword: Keyword, scope: int) -> None:
        options = keyword.options
        rows = list(keyword.rows())
        name = options["NAME"]
        form = options.get("TYPE", "ELEMENT").upper()
        if "COMBINE" in options:
            entries = [cell for row in rows for cell in row if cell]
            of_faces = any(self._key("SURFACE", entry, scope) in self._sets for entry in entries)
            kind = "SURFACE" if of_faces else "NSET"
            operands = (self._members(kind, entry, scope) for entry in entries)
            members = [reduce(COMBINATIONS[options["COMBINE"].upper() or "UNION"], operands)]
        elif "CROP" in options or form not in ("NODE", "ELEMENT"):
            self.doubts.append(f"the surface {name!r} is left out: it lists no faces or nodes")
            kind = "SURFACE"
            members = []
        elif form == "NODE":
            kind = "NSET"
            members = [self._members("NSET", row[0], scope) for row in rows]
        else:
            kind = "SURFACE"
            members = list(self._listed_faces(rows, scope))
        self._extend(kind, {kind: name}, scope, np.concatenate([NONE, *members]))

    def _listed_faces(self, rows: list[list[str]], scope: int) -> Iterator[Indices]:
        """Each row has elements, by default all, and the label of their side."""
        labelled = defaultdict(list)
        for entry, label, *_ in ([*row, ""] for row in rows):
            elements = self._members("ELSET", entry, scope) if entry else self._all(scope)
            labelled[label.upper()].append(elements)
        for label, parts in labelled.items():
            for index, cells in self._by_block(self._rows("ELSET", np.concatenate(parts))):
                yield from self._faces(index, cells, label)

    def _all(self, scope: int) -> Indices:
        """The numbers of a scope's elements. The assembly has them all."""
        return self._numberings["ELSET"].between(
            scope * SCOPE, (scope + 1 if scope else len(self._instances)) * SCOPE
        )

    def _faces(self, index: int, rows: Indices, label: str) -> Iterator[Indices]:
        kind = self._elements[index][0]
        block = self._blocks[index]
        side = kind.labels.get(label)
        faces = FACES * (self._starts[index] + rows)
        if side is None or len(block.sides) <= side < WHOLE:
            self.doubts.append(f"{kind.name} has no side {label}, so surfaces are left without it")
        elif side <= WHOLE:
            yield faces + side
        else:
            for number in range(len(block.sides)):
                own = block.side(rows, number)
                outer = find_simplices(own, self._outer.get(own.shape[1], own[:0])) >= 0
                yield faces[outer == (side == OUTER)] + number

    def _named(self, kind: str) -> dict[str, Indices]:
        """The members by name, which starts with the instance's if another scope has it too."""
        owners = defaultdict(set)
        for _, scope, name in self._shown:
            owners[name].add(scope)
        named = {}
        for key, name in self._shown.items():
            if key[0] == kind:
                prefix = f"{self._instances[key[1]]}." if key[1] and len(owners[key[2]]) > 1 else ""
                named[prefix + name] = np.concatenate(self._sets[key])
        return named

    def contents(self) -> Contents:
        points = np.concatenate(self._points)
        blocks = self._blocks
        nodes, listed = (np.concatenate(self._numbers[kind]) for kind in ("NSET", "ELSET"))
        if not np.array_equal(points[self._rows("NSET", nodes)], points, equal_nan=True):
            self.doubts.append("some nodes are listed twice, in different places; the last counts")
        if (self._rows("ELSET", listed) != np.arange(len(listed))).any():
            self.doubts.append("some elements share a number; sets and surfaces have only the last")
        sets = self._named("ELSET")
        if len(self._instances) > 2:
            for scope, rows in rows_by_value(listed // SCOPE):
                sets.setdefault(self._instances[scope] or "assembly", listed[rows])
        for name, members in sets.items():
            for index, rows in self._by_block(self._rows("ELSET", members)):
                blocks[index].groups[name] = rows
        surfaces = [
            _surface(name, blocks[index], rows, side)
            for name, faces in self._named("SURFACE").items()
            for side, picked in rows_by_value(faces % FACES)
            for index, rows in self._by_block(faces[picked] // FACES)
        ]
        kinds = (kind.name for kind, _ in self._elements)
        rings = (b.dimension for b, kind in zip(blocks, kinds, strict=True) if "AX" in kind)
        return Contents(
            points,
            blocks + surfaces,
            node_sets={name: self._rows("NSET", v) for name, v in self._named("NSET").items()},
            axisymmetric=frozenset(rings),
            doubts=tuple(self.doubts),
        )


def _surface(name: str, block: CellBlock, rows: Indices, side: int) -> CellBlock:
    if side == WHOLE:
        return CellBlock(block.shape, block.nodes[rows], {name: np.arange(len(rows))})
    return group_of(name, block.side(rows, side))
