"""Read columns of numbers with either decimal mark, groups of thousands and a unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from newtonpod.arrays import Array
from newtonpod.errors import InputError
from newtonpod.formats.logs.cells import CELL_ERROR, DECIMALS, QUANTITY, cell_in
from newtonpod.formats.logs.table import BLOCK, CellRows

OTHER = {".": ",", ",": "."}
NAMES = {".": "point", ",": "comma"}
PLAIN = {mark: str.maketrans(f"{mark}dD", ".ee", f"{OTHER[mark]} '") for mark in OTHER}
NO_NUMBER = re.compile(rf"^(?:[^\d\n]+|[^\W\d]{{3}}.*|{CELL_ERROR})$", re.MULTILINE)


@dataclass(frozen=True)
class _Column:
    """`texts` has a string for each block, with a line for each cell that is empty if no number."""

    table: CellRows
    index: int
    texts: list[str]

    def find(self, pattern: str) -> int | None:
        """The first row in which the pattern occurs."""
        search = re.compile(pattern, re.MULTILINE).search
        for block, text in enumerate(self.texts):
            if found := search(text):
                return block * BLOCK + text.count("\n", 0, found.start())
        return None

    def cell(self, row: int) -> str:
        return cell_in(self.table[row], self.index)

    def quoted(self, row: int) -> str:
        return f"{self.cell(row)[:40]!r} in line {self.table.lines[row]}"


def numbers_in(table: CellRows, columns: Sequence[int], declared_mark: str = "") -> Array:
    """(rows, columns), with NaN for empty cells and words. The columns share a decimal mark."""
    values = np.empty((len(table), len(columns)))
    examples: dict[str, str] = {}
    for out, index in zip(values.T, columns, strict=True):
        texts = [NO_NUMBER.sub("", "\n".join(cells)) for cells in table.column(index)]
        column = _Column(table, index, texts)
        unit = _unit(column)
        mark = _decimal_mark(column, unit, declared_mark)
        if (row := column.find(f"[{mark}]")) is not None:
            if OTHER[mark] in examples:
                raise _two_marks(column, row, mark, examples[OTHER[mark]])
            examples[mark] = column.quoted(row)
        for block, text in enumerate(texts):
            bare = re.sub(f"(?m){re.escape(unit)}$", "", text) if unit else text
            cells = bare.translate(PLAIN[mark]).split("\n")
            out[block * BLOCK : (block + 1) * BLOCK] = [float(cell or "nan") for cell in cells]
        if (infinite := np.isinf(out)).any():
            raise table.error(int(infinite.argmax()), "a number is too large")
    return values


def no_number(table: CellRows, row: int, column: int) -> InputError:
    """Why that cell cannot be read."""
    cells = table[row]
    if len(cells) <= column < table.width:
        long = next(i for i, other in enumerate(table) if len(other) >= table.width)
        few, many = table.margin + len(cells), table.margin + table.width
        return table.error(row, f"{few} columns are filled, but {many} in line {table.lines[long]}")
    cell = cell_in(cells, column)
    fault = f"holds {cell[:40]!r}, which is not a number" if cell else "is empty"
    return table.error(row, f"column {table.margin + column + 1} {fault}")


def unit_of(cell: str) -> str:
    quantity = QUANTITY.fullmatch(cell)
    return (quantity and quantity["unit"]) or ""


def _unit(column: _Column) -> str:
    """That of the first number."""
    row = column.find(".")
    return "" if row is None else unit_of(column.cell(row))


def _decimal_mark(column: _Column, unit: str, declared: str) -> str:
    """The one under which all cells are numbers with that unit."""
    ending = f" *{re.escape(unit)}" if unit else ""
    misfits = {mark: column.find(rf"^(?!{DECIMALS[mark]}{ending}$).") for mark in OTHER}
    failed = {mark: row for mark, row in misfits.items() if row is not None}
    if len(failed) == 1:
        return OTHER[next(iter(failed))]
    if not failed:
        row = column.find("[.,]")
        return "." if row is None else _mark_by_context(column, row, declared)
    earlier, mark = sorted(failed, key=failed.__getitem__)
    row = failed[mark]
    if not QUANTITY.fullmatch(column.cell(row)):
        raise no_number(column.table, row, column.index)
    if unit_of(column.cell(row)) == unit:
        raise _two_marks(column, row, earlier, column.quoted(failed[earlier]))
    raise column.table.error(
        row,
        f"column {column.table.margin + column.index + 1} holds {column.cell(row)!r}, but "
        f"{column.quoted(column.find('.') or 0)}; write numbers that all have one unit, "
        "or none",
    )


def _mark_by_context(column: _Column, row: int, declared: str) -> str:
    """For a column whose points or commas all stand as in 1.500, where they may mark thousands."""
    table = column.table
    cell = column.cell(row)
    mark = "." if "." in cell else ","
    other = OTHER[mark]
    if declared:
        return declared
    if column.find(f"[{other}]") is None:
        if table.holds(rf"(?=[+-]?[0-9]+[{mark}])(?!{DECIMALS[mark]}$){DECIMALS[other]}"):
            return other
        usual = "," if table.separator == ";" else "."
        if mark == usual or table.holds(rf"(?!{DECIMALS[other]}$){DECIMALS[mark]}"):
            return mark
    raise table.error(
        row,
        f"in {cell!r} the {mark!r} may mark decimals or thousands; remove it if it marks "
        "thousands, or else write a fourth decimal",
    )


def _two_marks(column: _Column, row: int, mark: str, other: str) -> InputError:
    return column.table.error(
        row,
        f"{column.cell(row)!r} has a decimal {NAMES[mark]}, but {other} has a decimal "
        f"{NAMES[OTHER[mark]]}; use one decimal mark",
    )
