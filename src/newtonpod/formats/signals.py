"""Read a control signal from a CSV file and put it on the time grid."""

import re
from pathlib import Path

import numpy as np

from newtonpod import limits
from newtonpod.arrays import Array
from newtonpod.errors import InputError
from newtonpod.formats.number_tables import NUMBER, Table, content_lines, parse, separators
from newtonpod.formats.text import read_text

# A capital T alone is as likely a temperature.
TIME = re.compile(r"(t|(?i:times?|zeit|temps|tiempo|tempo))([ _/]+(in )?(m?s|sec|min|h|mid))?")
CONTROL = re.compile(r"u_?(\d{0,4})", re.IGNORECASE)
COUNTER = re.compile(r"|step|index|row|i|k|n|no\.?|nr\.?", re.IGNORECASE)
ROUNDING = 0.01  # times within this share of a step count as the same, since files round them


def read_signal(path: str | Path, times: Array, controls: int) -> Array:
    """(steps, controls): the value of each control on each interval between the steps + 1 `times`.

    A file without a time column has one row per step. So has one whose times are the intervals'
    starts or midpoints. Any other is interpolated linearly at the midpoints.
    """
    path, times = Path(path), np.asarray(times, dtype=float)
    lines = content_lines(read_text(path, limits.SIGNAL_BYTES))
    candidates = separators(lines)
    if len(candidates) > 1 and any(_is_comma_header(line) for _, line in lines):
        candidates = [","]
    readings, errors = [], []
    for separator in candidates:
        try:
            readings.append(_signal(path, parse(path, lines, separator), times, controls))
        except InputError as error:
            errors.append(error)
    if len(readings) > 1:
        number, line = next(row for row in reversed(lines) if "," in row[1])
        raise InputError(
            f"{path}, line {number}: {line.strip()!r} may be two columns or one number with a "
            "decimal comma; add the header 't,u1' or 'u1'"
        )
    if len(errors) > 1 and str(errors[0]) != str(errors[1]):
        other = str(errors[1]).removeprefix(str(path)).lstrip(",: ")
        raise InputError(f"{errors[0]} (read with decimal commas instead: {other})")
    if not readings:
        raise errors[0]
    return readings[0]


def _is_known(name: str) -> bool:
    return bool(TIME.fullmatch(name) or CONTROL.fullmatch(name))


def _is_comma_header(line: str) -> bool:
    return "," in line and any(_is_known(cell.strip(' "')) for cell in line.split(","))


def _signal(path: Path, table: Table, times: Array, controls: int) -> Array:
    values, names = table.values, _header(path, table)
    where = f"{path}, line {table.lines[0]}"
    counts = any(np.array_equal(values[:, 0], np.arange(len(values)) + i) for i in (0, 1))
    counter = counts and len(names) > controls and COUNTER.fullmatch(names[0])
    # pandas leaves its index unnamed, whether that holds row numbers or times.
    if counter and (names[0] or len(names) > controls + 1 or len(values) == len(times) - 1):
        values, names, counts = values[:, 1:], names[1:], False

    columns = values.shape[1]
    clock = next((i for i, name in enumerate(names) if TIME.fullmatch(name)), None)
    control_first = bool(names and CONTROL.fullmatch(names[0]))
    if clock is None and columns == controls + 1 and not control_first:
        clock = 0
        if counts and len(values) >= len(times) - 1 and values[-1, 0] > times[-1] * (1 + 1e-9):
            raise InputError(
                f"{where}: the first column may hold times or step numbers; "
                "name it 't' or 'step' in a header"
            )
    if columns - (clock is not None) != controls:
        found = f"{columns} columns" if clock is None else f"a time column and {columns - 1} more"
        raise InputError(
            f"{where}: found {found}, but expected {controls}, one per control, "
            "and at most one more for the time, named 't'"
        )
    order = _control_columns(names, [i for i in range(columns) if i != clock])
    if clock is not None:
        return _resample(path, table.lines, values[:, clock], values[:, order], times)

    if len(values) != len(times) - 1:
        raise InputError(
            f"{path}, lines {table.lines[0]} to {table.lines[-1]}: found {len(values)} rows, but a "
            f"file without a time column needs one for each of the {len(times) - 1} steps"
        )
    if not control_first and min(values.shape) > 1 and _one_per_step(values[:, 0], times):
        raise InputError(
            f"{where}: the first column looks like the time, which leaves {controls - 1} columns "
            f"for {controls} controls; if it is a control, use the header 'u1,u2,...'"
        )
    return values[:, order]


def _header(path: Path, table: Table) -> list[str]:
    """The names of the columns, or none. Other lines of text are titles or units."""
    columns = table.values.shape[1]
    for number, cells in reversed(table.headings):
        known = [_is_known(cell) for cell in cells]
        if any(known) and len(cells) == columns:
            return cells
        last = number == table.headings[-1][0]
        if last and len(cells) == columns and any(map(NUMBER.fullmatch, cells)):
            raise InputError(
                f"{path}, line {number}: this is neither a header nor a row of numbers; "
                "if it is a title, start it with #"
            )
        if known and all(known):
            raise InputError(
                f"{path}, line {table.lines[0]}: found {columns} columns, "
                f"but the header in line {number} names {len(cells)}"
            )
    return next((cells for _, cells in reversed(table.headings) if len(cells) == columns), [])


def _control_columns(names: list[str], columns: list[int]) -> list[int]:
    """The columns in the order u1, u2, ... if they have these names, or else as they stand."""
    matches = {i: CONTROL.fullmatch(names[i]) for i in columns if names}
    number = {i: int(match[1]) for i, match in matches.items() if match and match[1]}
    return sorted(columns, key=number.__getitem__) if len(number) == len(columns) else columns


def _one_per_step(given: Array, times: Array) -> bool:
    step = np.diff(times)
    return len(given) == len(step) and any(
        (np.abs(given - times[:-1] - share * step) <= ROUNDING * step).all() for share in (0, 0.5)
    )


def _resample(path: Path, lines: list[int], given: Array, values: Array, times: Array) -> Array:
    if (back := np.diff(given) <= 0).any():
        row = back.argmax() + 1
        fault = "repeats" if given[row] == given[row - 1] else "comes before"
        raise InputError(
            f"{path}, line {lines[row]}: the time {given[row]:g} {fault} that of line "
            f"{lines[row - 1]}; times must increase"
        )
    if _one_per_step(given, times):
        return values
    middle = (times[:-1] + times[1:]) / 2
    slack = 1e-9 * (times[-1] - times[0])
    late, early = given[0] > middle[0] + slack, given[-1] < middle[-1] - slack
    if late or early:
        raise InputError(
            f"{path}, line {lines[0 if late else -1]}: the times run from {given[0]:g} to "
            f"{given[-1]:g}, but must cover the intervals' midpoints, {middle[0]:g} to "
            f"{middle[-1]:g}; add a row for t = {times[0 if late else -1]:g}"
        )
    return np.column_stack([np.interp(middle, given, column) for column in values.T])
