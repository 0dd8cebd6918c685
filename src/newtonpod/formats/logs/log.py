"""A table with the names of its columns and the settings above it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from newtonpod.arrays import Array
from newtonpod.formats.logs.cells import NUMBER, cell_in, without_unit
from newtonpod.formats.logs.lines import Line
from newtonpod.formats.logs.names import SAMPLE
from newtonpod.formats.logs.numbers import no_number, numbers_in
from newtonpod.formats.logs.table import CellRows
from newtonpod.formats.logs.timestamps import STAMP

SHOWN_NAMES = 40


@dataclass(frozen=True)
class Log:
    """A table, and what its file tells about it.

    Attributes:
        header: the names of the columns, if there are any.
        settings: the lines above the rows.
        missing_from: for some columns, the value from which on the format means "not measured".
    """

    table: CellRows
    header: list[str]
    settings: list[Line]
    missing_from: Mapping[int, float] = field(default_factory=dict)

    def name(self, column: int) -> str:
        return without_unit(cell_in(self.header, column))

    def listing(self) -> str:
        names = [repr(name) for name in self.header if name]
        if len(names) > SHOWN_NAMES:
            names[SHOWN_NAMES:] = ["..."]
        return ", ".join(names)

    def values(self, columns: Sequence[int]) -> Array:
        """(rows, columns), with NaN for empty cells and words. Other columns may hold anything."""
        marks = (re.match(r"Decimal_Separator.([.,])", line) for _, line in self.settings)
        return numbers_in(self.table, columns, next((mark[1] for mark in marks if mark), ""))

    def numbers(self, columns: Sequence[int]) -> Array:
        """(rows, columns), all finite."""
        return self.complete(self.values(columns), columns)

    def complete(self, values: Array, columns: Sequence[int]) -> Array:
        """The values of those columns, unless one is missing."""
        if (holes := np.isnan(values)).any():
            row, column = divmod(int(holes.argmax()), len(columns))
            raise no_number(self.table, row, columns[column])
        return values

    def check_numbers(self, columns: Sequence[int]) -> None:
        """Before a wrong count of columns is reported, since a slip in a row tells more."""
        for column in columns[:SHOWN_NAMES]:
            if not STAMP.fullmatch(cell_in(self.table.first, column)):
                self.numbers([column])

    @cached_property
    def first_count(self) -> float | None:
        """Where the first column starts, if it goes up by 1."""
        if not all(map(NUMBER.fullmatch, self.table.cells(0))):
            return None
        first = self.numbers([0])[:, 0]
        return float(first[0]) if (np.diff(first) == 1).all() else None

    def counts_rows(self) -> bool:
        """Whether the first column is 0, 1, 2, ... or 1, 2, 3, ..."""
        return self.first_count in (0, 1)

    def counts_samples(self) -> bool:
        return bool(SAMPLE.fullmatch(self.name(0))) and self.first_count is not None
