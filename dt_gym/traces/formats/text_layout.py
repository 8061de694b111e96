"""Finds the separator, the header and the footer of a text table from a sample of its lines."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import compress, pairwise

from ...errors import BadInput
from ..cells import CLOCK, DATE, UNIT, ZONE_NAME, is_missing, is_moment, is_number, number

SPACES = " "
"""As a separator, it stands for any run of spaces and tabs."""
_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|mean|average|avg|median|count|min|max|std)\b", re.I
)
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


def find_separator(lines: Sequence[str], given: str | None = None) -> str:
    """Return the `given` separator, or the first likely one that most lines hold, or spaces."""
    if given is not None:
        separator = {"tab": "\t", "\\t": "\t", "space": SPACES}.get(given.lower(), given)
        if len(separator.encode()) != 1 or separator in '"\r\n':
            raise BadInput(f"separator is {given!r}; give one plain character, tab or space")
        return separator
    data = [line for line in lines if re.search(r"\d", line)] or lines
    data = data[:: len(data) // 100 + 1]
    for separator in "\t;|,":
        holding = sum(separator in line and len(split(line, separator)) > 1 for line in data)
        if 2 * holding > len(data):
            # Commas may also be decimal commas, in a table that is separated by spaces.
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
    is_data = _data_test(body)
    flags = [is_data(row) for row in head] + [True]
    start = next((i for i in range(len(head)) if flags[i] and flags[i + 1]), len(head))
    # The data start with two rows of data in a row, or earlier if no header stands above those.
    above = [i for i in range(start) if not flags[i] and _could_name(head[i], width)]
    if not above:
        return [], flags.index(True)
    named = [i for i in above if not all(_UNITS_CELL.fullmatch(cell) for cell in head[i])]
    # A row of numbers with one garbled cell, just below a header, is not a second header.
    named = [i for i in named if not (i - 1 in named and _is_garbled(head[i]))]
    header = (named or above)[-1]
    names, first = list(head[header]), header + 1
    units = head[first] if first < start else []
    if units and all(map(_UNITS_CELL.fullmatch, units)) and not all(map(is_missing, units)):
        for column, unit in enumerate(units[: len(names)]):
            names[column] += "" if is_missing(unit) else f" ({unit.strip('()[]')})"
        first += 1
    if separator == SPACES and first < len(head):
        names = _rejoin_spaced(names, head[first])
    return names, first


def footer_length(tail: Sequence[list[str]], body: Sequence[list[str]]) -> int:
    """Return how many of the last rows are a summary, or remarks such as an exporter's name."""
    is_data = _data_test(body)
    for count, row in enumerate(reversed(tail)):
        label = next(filter(None, row), "")
        # A row that starts with a number or a date may be cut off, which must be an error.
        may_be_data = re.match(r"-?\d", label) or is_moment(label) or is_data(row)
        has_readings = any(map(_is_negative, row)) or sum(map(is_number, row)) > 2
        if (may_be_data or has_readings) and not _SUMMARY.match(label):
            return count
    return len(tail)


def record_kinds(rows: Sequence[list[str]]) -> list[str]:
    """Return the names of the kinds of record, if one column's text tells how long its row is."""
    for column in range(min(map(len, rows))):
        shapes = Counter((row[column], len(row)) for row in rows)
        kinds = [kind for kind, _ in shapes]
        widths = {width for (_, width), count in shapes.items() if count > 1}
        if len(widths) > 1 and len(set(kinds)) == len(kinds) and not any(map(is_moment, kinds)):
            return kinds
    return []


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_moment(cell)


def _is_garbled(row: list[str]) -> bool:
    return all(re.search(r"\d", cell) for cell in row) and 2 * sum(map(_is_value, row)) > len(row)


def _is_negative(cell: str) -> bool:
    return number(cell)[0] < 0


def _could_name(row: list[str], width: int) -> bool:
    """Return whether a row could be the header of a table of this width."""
    filled = [cell for cell in row if not is_missing(cell)]
    nameless_index = len(row) == width == 2 and not row[0] and bool(filled)
    return (2 * len(filled) > width or nameless_index) and not any(map(_is_negative, row))


def _data_test(body: Sequence[list[str]]) -> Callable[[list[str]], bool]:
    """Return a test of whether a row has values in the columns where most of `body` has them."""
    width = usual_width(body)
    rows = [row for row in body if len(row) == width][:: len(body) // 60 + 1]
    columns = list(zip(*rows, strict=True))
    valued = [2 * sum(_is_value(c) or is_missing(c) for c in own) > len(rows) for own in columns]
    negative = [2 * sum(map(_is_negative, cells)) > len(cells) for cells in columns]
    # The first column of other values is usually the time. A value there tells a row with a
    # damaged reading from a header whose names are numbers.
    leading = [i for i in range(len(columns)) if valued[i] and not negative[i]][:1]

    def is_data(row: list[str]) -> bool:
        has_reading = any(map(_is_negative, compress(row, negative)))
        has_time = any(_is_value(row[i]) for i in leading if i < len(row))
        if len(row) < len(columns) or not any(map(_is_value, row)):
            return has_reading and has_time
        all_fit = all(_is_value(cell) or is_missing(cell) for cell in compress(row, valued))
        return has_reading or has_time or all_fit

    return is_data


def _rejoin_spaced(names: list[str], row: list[str]) -> list[str]:
    """Line up the names with a `row`, where splitting at spaces cut `RSSI (dBm)` or a time."""
    joined: list[str] = []
    for name in names:
        if joined and name.startswith(("(", "[")):
            joined[-1] += f" {name}"
        else:
            joined.append(name)
    for column, (before, cell) in enumerate(pairwise(row), 1):
        is_clock = DATE.match(before) and CLOCK.fullmatch(cell)
        is_zone = CLOCK.fullmatch(before) and re.fullmatch(ZONE_NAME, cell)
        if (is_clock or is_zone) and column <= len(joined) < len(row):
            joined.insert(column, "")
    return joined
