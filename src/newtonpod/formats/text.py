"""Read files that users name, and decode text as editors and spreadsheets save it."""

import codecs
import re
from pathlib import Path

from newtonpod.errors import InputError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Which bytes of a group of four are zero when the text is mostly ASCII.
ZERO_BYTES = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f]")


def read_text(path: Path, max_bytes: int) -> str:
    """The text of a file, without a byte-order mark and with newlines as line ends."""
    return decode(read_bytes(path, max_bytes), path)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """The content of a regular file of at most `max_bytes`."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, not a file")
        if not path.exists():
            raise InputError(f"{path}: there is no such file")
        if not path.is_file():
            raise InputError(f"{path}: this is not a regular file")
        if (size := path.stat().st_size) > max_bytes:
            raise InputError(f"{path}: the file has {size:,} bytes; the limit is {max_bytes:,}")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: the file cannot be read: {error.strerror}") from error


def decode(content: bytes, path: Path) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or, failing these, Windows-1252. `path` is for the message."""
    for encoding in _encodings(content):
        try:
            # Some Windows programs end a file with Ctrl-Z.
            text = content.decode(encoding).lstrip("\ufeff").removesuffix("\x1a")
        except UnicodeDecodeError:
            continue
        if not CONTROL_CHARACTER.search(text):
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path}: the file is binary or damaged; save it as plain text in UTF-8")


def _encodings(content: bytes) -> list[str]:
    for mark, encoding in MARKS.items():
        if content.startswith(mark):
            return [encoding]
    head = content[:4096]
    if b"\0" in head:
        head *= 2  # so that a single UTF-16 character fills a group
        zero = tuple(3 * head[i::4].count(0) > len(head[i::4]) for i in range(4))
        return [encoding for pattern, encoding in ZERO_BYTES.items() if pattern == zero]
    return ["utf-8", "cp1252"]


def label_of(field: bytes) -> str:
    """A name from a binary file's field of fixed width."""
    name = field.partition(b"\0")[0].strip()
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("cp1252", errors="replace")
