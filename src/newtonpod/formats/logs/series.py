"""Values over time, or over another argument, in rising order."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from newtonpod.arrays import Array
from newtonpod.errors import InputError
from newtonpod.formats.logs.cells import cell_in, is_words
from newtonpod.formats.logs.log import Log
from newtonpod.formats.logs.numbers import no_number
from newtonpod.formats.logs.table import BLOCK
from newtonpod.formats.logs.times import Times

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Series:
    """(rows,) lines of a file, their times, and their (rows, columns) values."""

    path: Path
    lines: NDArray[np.intc]
    times: Times
    values: Array

    def place(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.place(row)}: {message}")

    def without(self, skipped: Array) -> Self:
        """Those (rows,) left out. This uses the series up, as a copy may not fit in memory."""
        count = 0
        for first in range(0, len(skipped), BLOCK):
            kept = first + np.flatnonzero(~skipped[first : first + BLOCK])
            for column in (self.lines, self.times.values, self.values):
                column[count : count + len(kept)] = column[kept]
            count += len(kept)
        return self._rows(slice(count))

    def _rows(self, rows: slice) -> Self:
        times = replace(self.times, values=self.times.values[rows])
        return replace(self, lines=self.lines[rows], times=times, values=self.values[rows])

    def rising(self, noun: str = "time") -> Self:
        """Turned round if the newest row is the first. A time may repeat."""
        given = self.times.values
        falls, rises = given[1:] < given[:-1], given[1:] > given[:-1]
        if not falls.any():
            return self
        if not rises.any():
            return self._rows(slice(None, None, -1))
        backwards = falls.sum() > rises.sum()
        row = int((rises if backwards else falls).argmax()) + 1
        hint = ""
        if self.times.dated:
            hint = "; a change from summer time needs offsets like +01:00, and each sensor a column"
        raise self.error(
            row,
            f"the {noun} {given[row]:g} comes {'after' if backwards else 'before'} that of line "
            f"{self.lines[row - 1]}; {noun}s must increase, or decrease throughout{hint}",
        )

    def with_plain_jumps(self, noun: str = "time") -> Self:
        """Two rows at one time are a jump. Any between them are left out."""
        given = self.times.values
        values = self.values
        inner = np.zeros(len(given), dtype=bool)
        inner[1:-1] = given[:-2] == given[2:]
        lost = inner[1:-1] & (values[1:-1] != values[:-2]).any(axis=1)
        lost &= (values[1:-1] != values[2:]).any(axis=1)
        if lost.any():
            row = int(lost.argmax()) + 1
            fault = f"the {noun} {given[row]:g} stands in three rows or more, but a jump takes two"
            if not self.times.dated:
                raise self.error(row, f"{fault}; write more digits, or a column for each sensor")
            warnings.warn(
                f"{self.place(row)}: {fault}, so only the first and the last count; the clock may "
                "be too coarse, or a spreadsheet may have dropped its seconds",
                stacklevel=2,
            )
        return self.without(inner)


def event_rows(log: Log, columns: Sequence[int], values: Array) -> Mask:
    """(rows,) those that tell of something else than the values. Other holes are refused.

    Such a row has words, or another channel's number, that the rows with values lack.
    """
    holes = np.isnan(values)
    lacking = np.asarray(holes.any(axis=1))
    if not lacking.any():
        return lacking
    first, last = int(lacking.argmin()), len(lacking) - 1 - int(lacking[::-1].argmin())
    usual = log.table[first]
    for row, cells in enumerate(log.table):
        if not lacking[row]:
            usual = cells
            continue
        own = [cell_in(cells, column) for column in columns]
        told = first < row < last and any(map(is_words, own))
        elsewhere = not any(own) and any(
            not (above := cell_in(usual, i)) or (is_words(cell) and cell != above)
            for i, cell in enumerate(cells)
            if cell
        )
        if lacking[first] or not holes[row].all() or not (told or elsewhere):
            raise no_number(log.table, row, columns[int(holes[row].argmax())])
    return lacking


def warn_of_words(log: Log, column: int, holes: Mask) -> None:
    """Unlike an empty cell or NaN, a word among the numbers may mean anything."""
    if not holes.any():
        return
    cells = compress(enumerate(log.table.cells(column)), holes)
    if found := next(((row, cell) for row, cell in cells if is_words(cell)), None):
        warnings.warn(
            f"{log.table.place(found[0])}: column {log.table.margin + column + 1} holds "
            f"{found[1][:40]!r}, which is not a number; such cells are left out",
            stacklevel=2,
        )
