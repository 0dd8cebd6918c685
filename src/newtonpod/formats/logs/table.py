"""The cells of a log as text, in little more memory than its file takes."""

import re
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, count, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from newtonpod.errors import InputError
from newtonpod.formats.logs.cells import QUANTITY, cell_in, is_value, is_words
from newtonpod.formats.logs.lines import HEAD, Row
from newtonpod.formats.logs.names import is_time
from newtonpod.formats.logs.timestamps import STAMP

BLOCK = 4_096  # rows that are kept in one string
BETWEEN = "\x1f"  # parts the cells there; no text file holds it
SLIP = re.compile(r"[^\w\s]{0,2}\d.*|\w[.,]?\d[\d.,]*")  # a mistyped number, such as 1O or O.5
SUMMARY = re.compile(
    r"[:=]|total|sum|mean|av(era)?g|median|mittel|min|max|std|dev|count|anzahl|sample|row|record"
    r"|point|line",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class CellRows:
    """Rows of cells, which may end early.

    Attributes:
        lines: (rows,) the number of each row's line.
        margin: how many columns on the left are empty, and left out.
    """

    path: Path
    separator: str
    blocks: list[str]
    lines: NDArray[np.intc]
    width: int
    margin: int

    def __len__(self) -> int:
        return len(self.lines)

    def __iter__(self) -> Iterator[list[str]]:
        return (row.split(BETWEEN) for block in self.blocks for row in block.split("\n"))

    def __reversed__(self) -> Iterator[list[str]]:
        rows = (row for block in reversed(self.blocks) for row in reversed(block.split("\n")))
        return (row.split(BETWEEN) for row in rows)

    def __getitem__(self, row: int) -> list[str]:
        return self.blocks[row // BLOCK].split("\n")[row % BLOCK].split(BETWEEN)

    @cached_property
    def first(self) -> list[str]:
        return self[0]

    def column(self, column: int) -> Iterator[list[str]]:
        """Its cells, a block at a time."""
        cell = rf"[^{BETWEEN}\n]*"
        pattern = re.compile(rf"^(?:(?:{cell}{BETWEEN}){{{column}}}({cell}))?.*", re.MULTILINE)
        return map(pattern.findall, self.blocks)

    def cells(self, column: int) -> Iterator[str]:
        return chain.from_iterable(self.column(column))

    def holds(self, pattern: str) -> bool:
        """Whether any cell fits the pattern, in which `$` is the end of the cell."""
        whole = rf"(?<![^{BETWEEN}\n]){pattern}$".replace("$", rf"(?![^{BETWEEN}\n])")
        return any(map(re.compile(whole).search, self.blocks))

    def place(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.place(row)}: {message}")


def table_of(path: Path, separator: str, rows: Iterable[Row], margin: int = 0) -> CellRows:
    rows = iter(rows)
    blocks = []
    lines = array("i")
    width = 0
    while True:
        block = []
        for number, cells in islice(rows, BLOCK):
            lines.append(number)
            block.append(BETWEEN.join(cells[margin:]))
            if len(cells) > width:
                width = len(cells)
        if not block:
            break
        blocks.append("\n".join(block))
    if not blocks:
        raise InputError(f"{path}: the file holds no rows of numbers")
    return CellRows(path, separator, blocks, np.frombuffer(lines, np.intc), width - margin, margin)


def without_remarks(rows: Iterable[Row], headings: list[list[str]]) -> Iterator[Row]:
    """Without the footer, repeated headings, and lines of mere words between the rows."""
    rows = iter(rows)
    if not (opening := next(rows, None)):
        return
    yield opening
    last, first = opening
    key = _key(first, headings)
    remarks: list[tuple[int, str]] = []
    spacing = 1  # some programs leave every other line empty
    for number, cells in rows:
        if remarks or number > last + spacing:
            remark = _kind(cell_in(cells, key)) != _kind(first[key])
        else:
            plain = len(cells) >= len(first) and cells[key][:1].isdigit()
            remark = not plain and _is_remark(cells, key, len(first))
        if remark and len(remarks) < HEAD:
            remarks.append((number, BETWEEN.join(cells)))
            continue
        for line, text in remarks:
            words = text.split(BETWEEN)
            # As wide as a row, it may be a spoilt row or the header of other columns.
            like_a_row = len(words) == len(first) or _values_in(words) > 0
            if words not in headings and (like_a_row or not _is_remark(words, key, len(first))):
                yield line, words
        remarks.clear()
        spacing = min(number - last, 2)
        last = number
        yield number, cells
    # Rows with a word in that column may come last too. A footer sums up, or stands apart.
    for following, (line, text) in zip(count(last + spacing, spacing), remarks, strict=False):
        words = text.split(BETWEEN)
        like_a_row = _values_in(words) >= (1 if len(words) == len(first) else 2)
        if line != following or not like_a_row or SUMMARY.search(next(filter(None, words))):
            break
        yield line, words


def _key(first: list[str], headings: list[list[str]]) -> int:
    """The column by which a row is known: that of its time, or else of its first number."""
    values = [i for i, cell in enumerate(first) if is_value(cell)]
    stamps = [i for i in values if STAMP.fullmatch(first[i])]
    named = [i for cells in headings[-2:] for i in values if is_time(cell_in(cells, i))]
    return [*stamps, *named, *values, 0][0]


def _kind(cell: str) -> tuple[bool, bool, str | None]:
    quantity = QUANTITY.fullmatch(cell)
    return bool(STAMP.fullmatch(cell)), bool(quantity), quantity["unit"] if quantity else None


def _is_remark(cells: list[str], key: int, width: int) -> bool:
    filled = [cell for cell in cells if cell]
    if len(filled) == 1 < width and re.search(r"\s[^\W\d]{3}|---", filled[0]):
        return True  # such as `3 rows`, or a rule
    own = cell_in(cells, key)
    is_text = is_words(filled[0]) and not SLIP.fullmatch(filled[0])
    return is_text and not (is_value(own) or SLIP.fullmatch(own))


def _values_in(cells: list[str]) -> int:
    return sum(map(is_value, cells)) if len(cells) > 1 else 0
