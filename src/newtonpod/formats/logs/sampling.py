"""Find the start and the increment of the time in the settings above an instrument's numbers."""

import re
from pathlib import Path

from newtonpod.errors import InputError
from newtonpod.formats.logs.cells import NUMBER
from newtonpod.formats.logs.lines import Line, cells_of

KEYS = {
    "start": r"[xt]_?0|(?:x|t|time)?[ _]?start(?:[ _]?time)?|x[ _]?(?:org|origin|zero)|h_?offset",
    "increment": r"delta[ _]?[xt]|[dΔ]t|(?:x|t|time)?[ _]?inc(?:r|rement)?|h_?resolution"
    r"|(?:sampl(?:e|ing)|time|scan|log(?:ging)?)[ _]?(?:interval|period|step)|interval"
    r"|sampl(?:e|ing)[ _]?time",
    "rate": r"(?:sampl(?:e|ing)|scan)[ _]?(?:rate|freq(?:uency)?)|fs",
}
SETTING = re.compile(
    r"[#%!/\s]*(?:" + "|".join(f"(?P<{kind}>{names})" for kind, names in KEYS.items()) + r")\b"
    r"\s*(?:[(\[](?P<unit>[^])]*)[])])?\s*[:=]?\s*(?P<value>.*)",
    re.IGNORECASE,
)
VALUE = re.compile(rf"(?P<number>(?i:{NUMBER.pattern}))\s*(?P<unit>[^\W\d][\w/]*)?")
PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1.0}
PREFIXES |= {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
PREFIXED = re.compile(rf"([{''.join(PREFIXES)}]?)(?i:s|secs?|seconds?|hz|sa?/s|sps|samples/s)")
LONG_UNITS = {"min": 60, "minute": 60, "minutes": 60, "h": 3600, "hour": 3600, "hours": 3600}


def sampling(path: Path, lines: list[Line], separator: str) -> tuple[float, float] | None:
    """The start and the increment, in seconds if they have a unit, or None.

    A value stands in the cell of its name, in the cells after it, or in the cell below it.
    """
    rows = [
        re.split(r"[,;]\s", line) if separator == " " else cells_of(path, number, line, separator)
        for number, line in lines
    ]
    found: dict[str, list[tuple[str, re.Match[str], str]]] = {kind: [] for kind in KEYS}
    for (number, _), cells, below in zip(lines, rows, [*rows[1:], []], strict=False):
        for i, cell in enumerate(cells):
            if not (setting := SETTING.fullmatch(cell.strip())):
                continue
            kind = next(kind for kind in KEYS if setting[kind])
            for text in _values(setting["value"], cells[i + 1 :], below[i : i + 1]):
                found[kind].append((f"{path}, line {number}", text, setting["unit"]))
    if not found["increment"] and not found["rate"]:
        return None
    starts, increments, rates = ({_quantity(*entry) for entry in found[kind]} for kind in KEYS)
    starts = starts or {0.0}
    increments = increments or {1 / rate if rate else 0 for rate in rates}
    if len(starts) > 1 or len(increments) > 1:
        raise InputError(
            f"{path}: the channels differ in the start or the increment of their times; "
            "save channels that were sampled together"
        )
    if not 0 < min(increments) < float("inf"):
        raise InputError(f"{path}: the increment of the time must be positive")
    return min(starts), min(increments)


def _values(own: str, after: list[str], below: list[str]) -> list[re.Match[str]]:
    """All channels' values of a setting."""
    # Where the rows have one column, a setting may use any separator.
    inline = re.split(r"[\t;]|\s+(?=[\d+-])", own.strip(",;\t "))
    for cells in [inline] if own else [after, below]:
        matches = [VALUE.fullmatch(cell.strip()) for cell in cells if cell]
        if values := matches[: [*matches, None].index(None)]:
            return [value for value in values if value]
    return []


def _quantity(where: str, value: re.Match[str], named_unit: str | None) -> float:
    number = float(value["number"].translate(str.maketrans(",dD", ".ee")))
    unit = (value["unit"] or named_unit or "s").strip()
    if prefixed := PREFIXED.fullmatch(unit):
        return number * PREFIXES[prefixed[1]]
    if unit.lower() not in LONG_UNITS:
        raise InputError(f"{where}: the unit {unit!r} is unknown; give this setting in s or Hz")
    return number * LONG_UNITS[unit.lower()]
