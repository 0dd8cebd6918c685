"""The lines of a log, and the cells of a line."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from newtonpod import limits
from newtonpod.errors import InputError
from newtonpod.formats.logs.cells import BRACKETS, CELL_ERROR, without_unit
from newtonpod.formats.logs.timestamps import STAMP
from newtonpod.formats.text import read_text

Line = tuple[int, str]  # its number from 1, and its text
Row = tuple[int, list[str]]  # the number of its line, and its cells

PIECE = 1_000_000  # characters that are split at a time, and the most that a line may have
HEAD = 5_000  # lines that tell a file's layout
COMMENT = re.compile(rf'^\s*"?(?:%|!|//)|^"(?!{CELL_ERROR})#|#(?<!\S#)(?!{CELL_ERROR[1:]})')
NUMERIC = re.compile(r"[\d\s.,;|\"'ed+-]*", re.IGNORECASE)
STAMPS = re.compile(rf'(?<![^\s,;|"]){STAMP.pattern}(?<=\w)(?![^\s,;|"])', re.IGNORECASE)
WITHIN_UNIT = "\0"  # stands for a separator in brackets while a heading is split
SEGMENT = "\n***End_of_Header***"  # LabVIEW ends its own header so, and that of each segment
BLANK = " \t\f,;|\"'"
TYPOGRAPHY = str.maketrans("\u2212\u00a0\u2009\u202f\u201c\u201d\u2019", '-   ""\'')


class Lines:
    """The lines that hold more than separators. They are split anew for each pass."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._pieces = []
        text = read_text(path, limits.SIGNAL_BYTES)
        start = 0
        while start < len(text):
            last = len(text) - start <= PIECE
            end = len(text) if last else text.rfind("\n", start, start + PIECE + 1)
            if end < 0:
                number = text.count("\n", 0, start) + 1
                raise InputError(f"{path}, line {number}: it has more than {PIECE:,} characters")
            self._pieces.append(text[start:end].translate(TYPOGRAPHY))
            start = end + 1
        if text.count(SEGMENT) > 2:
            third = next(islice(re.finditer(re.escape(SEGMENT), text), 2, None))
            number = text.count("\n", 0, third.end()) + 1
            raise InputError(
                f"{path}, line {number}: a second segment starts here, with times of its own; "
                "have LabVIEW write one header only"
            )

    def __iter__(self) -> Iterator[Line]:
        lines = (line for piece in self._pieces for line in piece.split("\n"))
        return ((number, line) for number, line in enumerate(lines, 1) if line.strip(BLANK))

    def above(self, number: int) -> list[Line]:
        return [line for line in head(self) if line[0] < number]

    def start_with(self, text: str) -> bool:
        return next(iter(self), (0, ""))[1].lstrip('"').startswith(text)


def head(lines: Iterable[Line]) -> list[Line]:
    """The first lines, fewer if they are long."""
    first = []
    size = 0
    for line in lines:
        first.append(line)
        size += len(line[1])
        if len(first) == HEAD or size > 3 * PIECE:
            break
    return first


def comment_in(line: str) -> re.Match[str] | None:
    return None if line[0].isdigit() and "#" not in line else COMMENT.search(line)


def without_comments(lines: Iterable[Line]) -> Iterator[Line]:
    for number, line in lines:
        if not (mark := comment_in(line)):
            yield number, line
        elif line[: mark.start()].strip(BLANK):
            yield number, line[: mark.start()]


def cells_of(path: Path, number: int, line: str, separator: str) -> list[str]:
    """Without the empty ones at the end. Between spaces, a date and its time are one cell."""
    if separator == " ":
        line = " ".join(line.split())
        if '"' not in line and not NUMERIC.fullmatch(line):
            line = STAMPS.sub(r'"\g<0>"', line)
    if '"' not in line:
        cells = line.split(separator)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: {error}") from error
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def heading_of(path: Path, number: int, line: str, separator: str) -> list[str]:
    """Like `cells_of`, but each unit in brackets stays with its name."""
    line = " ".join(line.split()) if separator == " " else line

    def protected(unit: re.Match[str]) -> str:
        start = 0 if separator == " " else unit.start(1) - unit.start()
        return unit[0][:start] + unit[0][start:].replace(separator, WITHIN_UNIT)

    cells = cells_of(path, number, BRACKETS.sub(protected, line), separator)
    cells = [cell.replace(WITHIN_UNIT, separator) for cell in cells]
    while cells and not without_unit(cells[-1]):
        cells.pop()
    return cells
