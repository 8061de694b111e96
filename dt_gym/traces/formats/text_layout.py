"""The separator and the header of a text table, found from a sample of its lines."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence

from ..cells import CLOCK, DATE, UNIT, is_missing, is_moment, is_number, number

SPACES = " "
_UNITS_CELL = re.compile(rf"|-|[(\[].*[)\]]|{UNIT}|%|.?c|hpa|m|utc", re.I)
_DECIMAL_COMMAS = re.compile(r"-\d+(,\d+)?|([-+]?\d+(,\d+)? +)+[-+]?\d+(,\d+)?")


def split(line: str, separator: str) -> list[str]:
    """Return a line's cells."""
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    elif '"' not in line and line:
        return list(map(str.strip, line.split(separator)))
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def find_separator(lines: Sequence[str]) -> str:
    """Return the first likely separator that most lines hold, or else spaces."""
    data = [line for line in lines if re.search(r"\d", line)] or lines
    data = data[:: len(data) // 100 + 1]
    for separator in "\t;|,":
        holding = sum(separator in line and len(split(line, separator)) > 1 for line in data)
        if 2 * holding > len(data):
            decimal = sum(bool(_DECIMAL_COMMAS.fullmatch(line.strip())) for line in data)
            named = [line for line in lines if "rssi" in line.lower() or "rsrp" in line.lower()]
            if separator != "," or any("," in line for line in named):
                return separator
            if 2 * decimal <= len(data) and not (named and _spaced(named[-1], data[-1])):
                return separator
    return SPACES


def _spaced(header: str, row: str) -> bool:
    return len(split(header, SPACES)) == len(split(row, SPACES)) > 1 and ", " not in row


def usual_width(rows: Sequence[list[str]]) -> int:
    """Return the commonest number of cells among the rows that hold values."""
    if len(widths := set(map(len, rows))) == 1:
        return widths.pop()
    filled = [row for row in rows if any(map(_is_value, row))] or rows
    return Counter(len(row) for row in filled).most_common(1)[0][0]


def find_header(
    head: Sequence[list[str]], body: Sequence[list[str]], separator: str
) -> tuple[list[str], int]:
    """Return the column names, empty if there are none, and the index in `head` of the first row.

    `head` is the top of the file, and `body` a sample of all of it.
    """
    width = usual_width(body)
    is_data = _data_test([row for row in body if len(row) == width][:: len(body) // 60 + 1])
    flags = [is_data(row) for row in head] + [True]
    start = next((i for i in range(len(head)) if flags[i] and flags[i + 1]), len(head))
    # A lone row of data before a damaged one is data still, unless a header follows it.
    above = [i for i in range(start) if not flags[i] and _could_name(head[i], width)]
    if not above:
        return [], flags.index(True)
    named = [i for i in above if not all(_UNITS_CELL.fullmatch(cell) for cell in head[i])]
    # A first row of numbers of which one is garbled is no header.
    named = [i for i in named if not (i - 1 in named and _is_garbled(head[i]))]
    header = (named or above)[-1]
    names, first = list(head[header]), header + 1
    units = head[first] if first < start else []
    if units and all(map(_UNITS_CELL.fullmatch, units)) and not all(map(is_missing, units)):
        for column, unit in enumerate(units[: len(names)]):
            names[column] += "" if is_missing(unit) else f" ({unit.strip('()[]')})"
        first += 1
    if separator == SPACES and first < len(head):
        names = _mend_spaced(names, head[-1])
    return names, first


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_moment(cell)


def _is_garbled(row: list[str]) -> bool:
    return all(re.search(r"\d", cell) for cell in row) and 2 * sum(map(_is_value, row)) > len(row)


def _is_negative(cell: str) -> bool:
    return number(cell)[0] < 0


def _could_name(row: list[str], width: int) -> bool:
    filled = [cell for cell in row if not is_missing(cell)]
    nameless_index = len(row) == width == 2 and not row[0] and bool(filled)
    return (2 * len(filled) > width or nameless_index) and not any(map(_is_negative, row))


def _data_test(rows: Sequence[list[str]]) -> Callable[[list[str]], bool]:
    """Return a test that a row has values where most rows have them."""
    columns = list(zip(*rows, strict=True))
    valued = [2 * sum(_is_value(c) or is_missing(c) for c in own) > len(rows) for own in columns]
    negative = [2 * sum(map(_is_negative, cells)) > len(cells) for cells in columns]
    # Usually the time. It tells a row with a damaged reading from a header of numeric names.
    leading = [i for i in range(len(columns)) if valued[i] and not negative[i]][:1]

    def is_data(row: list[str]) -> bool:
        reads = any(_is_negative(cell) for cell, usual in zip(row, negative, strict=False) if usual)
        led = any(_is_value(row[i]) for i in leading if i < len(row))
        if len(row) < len(columns) or not any(map(_is_value, row)):
            return reads and led
        if reads or led:
            return True
        cells = (cell for cell, usual in zip(row, valued, strict=False) if usual)
        return all(_is_value(cell) or is_missing(cell) for cell in cells)

    return is_data


def _mend_spaced(names: list[str], row: list[str]) -> list[str]:
    """Undo what splitting at spaces did to `RSSI (dBm)`, and to a date with its time of day."""
    mended: list[str] = []
    for name in names:
        if mended and name.startswith(("(", "[")):
            mended[-1] += f" {name}"
        else:
            mended.append(name)
    for column in range(min(len(mended), len(row) - 1) if len(mended) < len(row) else 0):
        if DATE.match(row[column]) and CLOCK.fullmatch(row[column + 1]):
            return [*mended[: column + 1], "", *mended[column + 1 :]]
    return mended
