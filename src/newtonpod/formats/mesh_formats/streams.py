"""Read the numbers of a mesh file, as text or binary, within the limit on its size."""

import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from newtonpod import limits
from newtonpod.arrays import Array, Indices
from newtonpod.errors import InputError
from newtonpod.formats.text import decode, read_bytes

INCLUDE_DEPTH = 20
BLANKS = bytes(32 if (c < 32 and c not in b"\t\n\r") or c == 127 else c for c in range(256))


class Allowance:
    """Counts what a file unpacks to. A few bytes can declare terabytes, so ask before reading."""

    def __init__(self) -> None:
        self._spent = 0

    def spend(self, size: int) -> None:
        self._spent += max(size, 0)
        if self._spent > limits.MESH_BYTES:
            raise InputError(
                f"unpacked, the mesh takes {self._spent:,} bytes or more; "
                f"the limit is {limits.MESH_BYTES:,}"
            )

    def numbers(self, count: int) -> None:
        """They take 8 bytes each in memory, however they are stored."""
        self.spend(8 * int(count))


def parsed(text: str | bytes, dtype: Any = float) -> Array:
    """The numbers between white space. Anything else is a ValueError."""
    if not text.strip():
        return np.empty(0, dtype)
    with warnings.catch_warnings(action="error"):  # before 2.3, NumPy only warns
        try:
            return np.fromstring(text, dtype, sep=" ")
        except DeprecationWarning as warning:
            raise ValueError(str(warning)) from warning


class Stream:
    """The numbers of a section, in turn. `order` is the byte order, or None for text."""

    def __init__(self, section: bytes, order: str | None, text_type: type = float) -> None:
        self._order = order
        self._at = 0
        self._data: Any = section if order else parsed(section, text_type)

    def take(self, dtype: str, count: int) -> Array:
        count = int(count)
        size = count * np.dtype(dtype).itemsize if self._order else count
        if not 0 <= size <= len(self._data) - self._at:
            raise EOFError
        start = self._at
        self._at += size
        if self._order:
            values = np.frombuffer(self._data, self._order + dtype, count, start)
        else:
            values = self._data[start : self._at]
        return values.astype(float if dtype[0] == "f" else np.int64, copy=False)


def record_starts(data: Indices, length: Callable[[Any, int], int]) -> Indices:
    """Where the records in `data` start, if the one at `i` has `length(data, i)` numbers."""
    view = np.ascontiguousarray(data, dtype=np.int64).data
    starts = []
    at = 0
    while at < len(data):
        starts.append(at)
        if (step := length(view, at)) < 1:
            raise ValueError("a record without length")
        at += step
    if at > len(data):
        raise EOFError
    return np.array(starts, dtype=np.int64)


def text_of(content: bytes, path: Path) -> str:
    """Comments in another code page, or with control characters, must not spoil a mesh's names."""
    if b"\0" not in content[:4096]:  # as UTF-16 and UTF-32 would have
        text = content.translate(BLANKS).decode(errors="surrogateescape")
        content = re.sub("[\x80-\x9f\udc80-\udcff]", _windows_1252, text).encode()
    return decode(content, path)


def _windows_1252(stray: re.Match[str]) -> str:
    return bytes([ord(stray[0]) % 256]).decode("cp1252", errors="replace")


def beside(path: Path, name: str) -> Path:
    """The file that `path` refers to. One that has moved is looked for in the same folder."""
    file = path.parent / name.strip().strip("\"'").replace("\\", "/")
    return file if file.exists() else path.parent / file.name


def with_includes(path: Path, statement: re.Pattern[str]) -> tuple[str, list[Path]]:
    """The text with each `statement` replaced by the file that it names, and those files.

    The pattern has the group `file`. If it has `keep` and `rest`, these stay above the file's text.
    """
    allowance = Allowance()
    files = []

    def expanded(file: Path, depth: int) -> str:
        if depth > INCLUDE_DEPTH:
            raise InputError(f"{file.name} includes itself, or the includes nest too deeply")
        content = read_bytes(file, limits.MESH_BYTES)
        allowance.spend(max(len(content), 4096 * bool(depth)))  # empty files take time too

        def included(match: re.Match[str]) -> str:
            name = match["file"].replace("\n", "")
            files.append(beside(file, name) if beside(file, name).exists() else beside(path, name))
            kept = match.expand(r"\g<keep>\g<rest>") if match.groupdict().get("keep") else ""
            return f"{kept}\n{expanded(files[-1], depth + 1)}\n"

        return statement.sub(included, text_of(content, file))

    return expanded(path, 0), files
