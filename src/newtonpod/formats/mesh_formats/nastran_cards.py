"""The cards of Nastran bulk data: small, large and free fields, continuation and replication."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from newtonpod import limits
from newtonpod.arrays import Indices
from newtonpod.errors import InputError
from newtonpod.formats.mesh_formats.blocks import Numbering

SEPARATOR = re.compile(r"\s*,\s*|\s+")
BLANKS_SEPARATE = re.compile(r"[A-Z]\w* +[^\s*]|=\S* +\S")  # in the first eight columns
REPEAT = re.compile(r"=\(?(\d+)\)?")
REPLICATES = re.compile(r"[=%/]|.\*[-+.\d(]")
NUMBER = re.compile(r"[-.\d]")  # a plus starts a mark
SPAN = re.compile(r"\b(\d+) THRU (\d+)(?: BY (\d+))?")
WRITE_OUT = "write the cards out, as ECHO=PUNCH does"


@dataclass(frozen=True, slots=True)
class Line:
    """Its first field, its data, and the mark in its last field that a continuation repeats."""

    head: str
    fields: list[str]
    mark: str = ""
    copied: bool = False

    @property
    def continues(self) -> bool:
        return self.head[:1] in ("", "+", "*", ")")


def real(field: str) -> float:
    """Nastran may leave out the E of an exponent, and all of a zero."""
    try:
        return float(field or 0)
    except ValueError:
        return float(re.sub(r"D|(?<=[\d.])(?=[+-])", "E", field.replace(" ", "")))


def listed(entries: list[str], known: Numbering) -> Indices:
    """The known ones of some numbers, each of which may go on with THRU a last one BY a step."""
    text = " ".join(entries)
    spans = [np.array(SPAN.sub("", text).split(), dtype=np.int64)]
    for first, last, step in SPAN.findall(text):
        numbers = known.between(*sorted([int(first), int(last)]))
        spans.append(numbers[(numbers - int(first)) % int(step or 1) == 0])
    numbers = np.concatenate(spans)
    return numbers[known.rows(numbers) >= 0]


def cards_of(bulk: str, wanted: Callable[[str], object]) -> Iterator[list[str]]:
    """The name and the fields of each card with a `wanted` name, followed by empty fields."""
    cards: list[str] = []  # joined by commas, which takes a fraction of the memory
    waiting: dict[str, int | None] = {}
    unclaimed = set()
    current = None
    for line in _replicated(bulk):
        if not line.continues:
            name = line.head.strip(" *")
            current = len(cards) if wanted(name) else None
            if current is not None:
                cards.append(name)
        elif (mark := line.head[1:].strip()) in waiting:
            current = waiting.pop(mark)
        elif line.copied and current is not None and not cards[current].startswith("Q"):
            raise InputError(
                f"an `=` card copies a continuation of {' '.join(cards[current].split(',')[:2])}, "
                f"and no card's last field names the copy; {WRITE_OUT}"
            )
        elif mark:
            unclaimed.add(mark)
        if current is not None:
            cards[current] += "," + ",".join(line.fields)
        if line.mark:
            waiting[line.mark] = current
    if early := [mark for mark in waiting if mark in unclaimed and waiting[mark] is not None]:
        raise InputError(f"the continuation +{early[0]} comes before its card; put it after it")
    return (card.split(",") + [""] * 24 for card in cards)


def _line(text: str) -> Line:
    if "," not in text[:72] and not BLANKS_SEPARATE.match(text[:8]):
        width = 16 if "*" in text[:8] and not re.match(r"=|\*\S* +[=*]", text) else 8
        fields = [text[i : i + width].strip() for i in range(8, 72, width)]
        return Line(text[:8].strip(), fields, text[73:80].lstrip(" +*").rstrip())
    text = re.sub(r"[ ,]*/", ",/", text.strip().rstrip(", "))
    head, *entries = SEPARATOR.split(text)
    if NUMBER.match(head):  # it only goes on with the card above
        head, entries = "", [head, *entries]
    count = 4 if "*" in head and not any(map(_is_rule, entries[:4])) else 8
    fields = []
    for entry in entries:
        if placed := re.fullmatch(r"(\d?\d?)\)(.*)", entry):  # 7)X puts X into the seventh field
            fields += [""] * (int(placed[1] or 10) - 2 - len(fields))
            entry = placed[2]
            if not entry:
                continue
        fields.append(fields[-1] if entry == "/" and fields else entry)
    mark = fields.pop() if len(fields) == count + 1 and not NUMBER.match(fields[-1]) else ""
    fields = [field for field in fields if not re.fullmatch(r"\+(?:[A-Z].*)?", field)]
    return Line(
        head, fields + [""] * (-len(fields) % count if fields else count), mark.lstrip("+*")
    )


def _replicated(bulk: str) -> Iterator[Line]:
    """The lines, with those that `=`, `==`, `*x`, `%x` and `=n` stand for."""
    bulk = re.sub(r"(?m)\$.*|^(?://|#).*", "", bulk)
    bulk = re.sub(r",[ \t]*\n(?=[ \t]*[-.\d][^,\s]*[ \t]*(?:,|\n|\Z))", ",", bulk)
    last = rule = Line("", [])
    copies = 0
    for text in bulk.split("\n"):
        if not (text := text.rstrip().expandtabs()):
            continue
        line = _line(text)
        if not REPLICATES.search(text) or not any(
            map(_is_rule, [line.head.lstrip("*"), *line.fields])
        ):
            last = line
            rule = Line("=", ["=="])
            yield line
            continue
        count = 1
        if repeat := REPEAT.fullmatch(line.head):
            count = int(repeat[1])
            line = Line("=", line.fields, line.mark)
        if (copies := copies + count) > limits.CELLS:
            raise InputError(f"the `=` cards make {copies:,} cards; the limit is {limits.CELLS:,}")
        if any(line.fields) or not repeat:
            rule = line
        for left in range(count, 0, -1):
            yield (last := _copy(last, rule, left))


def _is_rule(field: str) -> bool:
    return field.startswith(("=", "*", "%"))


def _copy(last: Line, rule: Line, left: int) -> Line:
    """The line after `last`, if `left` are still to be made. Marks count up by themselves."""
    fields: list[str] = []
    entries = ["=="] if rule.head == "==" else rule.fields
    for entry, old in zip(entries, last.fields + [""] * len(entries), strict=False):
        if entry == "==":
            fields += last.fields[len(fields) :]
            break
        fields.append(old if entry == "=" else _stepped(old, entry, left))
    head = rule.head
    if head.startswith(("=", "*")):
        head = last.head[:1] + _next(last.head[1:]) if last.continues else last.head
    mark = _next(last.mark) if re.fullmatch(r"=*|\(?\d+\)?", rule.mark) else rule.mark
    return Line(head, fields, mark, copied=rule.head.startswith(("=", "*")))


def _stepped(old: str, entry: str, left: int) -> str:
    """`*x` adds x and `%x` heads for x. Other entries stay, as do those that make no number."""
    if not entry.startswith(("*", "%")):
        return entry
    try:
        start = real(old)
        given = real(entry[1:].strip("()"))
    except ValueError:
        return entry
    return f"{start + (given if entry[0] == '*' else (given - start) / left):.17g}"


def _next(mark: str) -> str:
    """Its last letters and digits are a number in base 36."""
    return re.sub(
        r"[A-Z0-9]+$", lambda run: np.base_repr(int(run[0], 36) + 1, 36).zfill(len(run[0])), mark
    )
