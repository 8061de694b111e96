"""Converts a time column to seconds: numbers in any unit, and dates in many spellings."""

import re
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.tseries.api import guess_datetime_format

from ...model.fields import Bools, Floats
from ..cells import CLOCK, ZONE_NAME, is_missing, is_moment
from ..column import Column
from ..options import TraceOptions
from ..table import Table, listed

DAY_S = 86_400.0
_ISO = "YYYY-mm-ddTHH:MM:SS"
_SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "min": 60, "h": 3600, "d": DAY_S}
_COMPACT = re.compile(r"(19|20)\d\d[01]\d[0-3]\d([0-2]\d[0-5]\d[0-5]\d)?")
_NUMERIC_DATE = re.compile(r"\d\d?([-/.]) ?\d\d?\1 ?(\d{2,4})")
_EPOCH = pd.Timestamp(0, tz="UTC").as_unit("s")
_ZONED = re.compile(
    r"(?P<time>.*:\d\d(?:[.,]\d+)?(?: ?[AP]M)?(?P<offset> ?[-+]\d\d:?\d\d|Z)?+)"
    rf" ?[\[(]?(?P<zone>{ZONE_NAME})[\])]?(?P<year> \d{{4}}|)$"
)
_ZONE_HOURS = {
    **{"UTC": 0, "GMT": 0, "BST": 1, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}


def to_seconds(table: Table, columns: list[Column], options: TraceOptions) -> Floats:
    """Return each row's time in seconds, or NaN where it has none."""
    first, *more = columns
    dated = first.is_dated or _is_compact(first)
    if options.time_unit if dated else options.date_order:
        table.note(f"--{'time-unit' if dated else 'date-order'} does not apply; leave it out")
    if first.kind == "M" and not more:
        return since_epoch(first.cells)
    if not dated:
        return _from_numbers(table, first, options.time_unit or first.unit)
    cells = np.datetime_as_string(first.cells, "D") if first.kind == "M" else first.as_text().cells
    for column in more:
        clocks = pd.Series(column.as_text().cells, dtype=object)
        cells = (pd.Series(cells, dtype=object) + " " + clocks).to_numpy()
    # A long table repeats each time for every device, and each needs to be parsed only once.
    if isinstance(cells.dtype, pd.StringDtype) and not pd.isna(cells).any():
        is_new = np.append(True, np.asarray(cells[1:] != cells[:-1], bool))  # Faster than hashing.
        codes, distinct = is_new.cumsum() - 1, cells[is_new]
    else:
        codes, distinct = pd.factorize(cells)
    texts = pd.Series(np.asarray(distinct), dtype=object)
    with warnings.catch_warnings():
        # pandas warns about the order of day and month, which is tried both ways on purpose.
        warnings.simplefilter("ignore")
        seconds = _from_texts(table, texts, options.date_order)
    wrong = [code for code in np.flatnonzero(np.isnan(seconds)) if not is_missing(texts[code])]
    if wrong:
        problem = "is not a time like the others; correct or remove the row"
        if np.isnan(seconds).all():
            problem = "is not a time in a known spelling; write times as 2024-02-14 10:00:00"
        if options.date_order:
            problem += ", or check --date-order"
        raise table.error(f"{texts[wrong[0]]!r:.40} {problem}", int(np.argmax(codes == wrong[0])))
    return np.asarray(np.append(seconds, np.nan)[codes])


def since_epoch(moments: NDArray[np.datetime64]) -> Floats:
    """Return the seconds since 1970, with NaN for no time."""
    per_second = np.timedelta64(1, "s") / np.ones((), moments.dtype.str.replace("M8", "m8"))
    seconds: Floats = moments.view(np.int64) / per_second
    seconds[np.isnat(moments)] = np.nan
    return seconds


def _is_compact(column: Column) -> bool:
    """Return whether the numbers are dates such as 20240214."""
    numbers = column.sample_numbers
    return len(numbers) > 0 and all(_COMPACT.fullmatch(f"{number:.15g}") for number in numbers)


def _from_numbers(table: Table, column: Column, unit: str) -> Floats:
    """Convert numbers to seconds. Without a `unit`, the size of a Unix time tells it."""
    values = table.numbers(column)
    size = np.median(np.abs(column.sample_numbers)) if len(column.sample_numbers) else 0
    by_size = "ns" if size > 1e17 else "us" if size > 1e14 else "ms" if size > 1e11 else "s"
    if size < 6e8 and not unit:
        serial = " (d for a spreadsheet's serial dates)" if 2e4 < size < 7e4 else ""
        table.notes.append(f"took the times as seconds; give --time-unit if they are not{serial}")
    return np.where(np.isfinite(values), values, np.nan) * _SECONDS.get(unit or by_size, 1.0)


def _example(texts: pd.Series) -> str:
    stripped = (text.strip() for text in texts)
    return next((text for text in stripped if is_moment(text) or _COMPACT.fullmatch(text)), "")


def _from_texts(table: Table, texts: pd.Series, order: str | None) -> Floats:
    """Convert dates or times of day to seconds, with NaN for other text."""
    ahead_s: Floats | float = 0.0
    if any(_ZONED.match(text.strip()) for text in texts[:50]):
        texts, ahead_s = _without_zone_names(table, texts)
    if re.search("Z[-+]", _example(texts)):  # As some releases of mosquitto_sub write it.
        texts = texts.str.replace("Z", "")
    if CLOCK.fullmatch(_example(texts)):
        return _across_midnight(_parse("2000-01-01 " + texts, "ymd") - ahead_s)
    # A workbook's date cells arrive with the year first, but its text may have another order.
    year_first = np.char.isdecimal(texts.to_numpy().astype("U4"))
    known = np.full(len(texts), np.nan)
    known[year_first] = _parse(texts[year_first], "ymd")
    seconds = _in_best_order(table, texts, known, order)
    return _unswapped(table, texts, seconds, np.isfinite(known)) - ahead_s


def _without_zone_names(table: Table, texts: pd.Series) -> tuple[pd.Series, Floats]:
    """Return the times without a zone's name, such as CET, and each one's seconds ahead of UTC."""
    parts = texts.str.strip().str.extract(_ZONED)
    zones = parts["zone"].where(parts["offset"].isna())  # pandas applies an offset such as +01:00.
    names = list(zones.dropna().unique())
    unknown = [name for name in names if name not in _ZONE_HOURS]
    if unknown and len(names) > 1:
        raise table.error(
            f"has times in the zones {listed(names)}, and the offset of {unknown[0]} is not known; "
            "replace each name by its offset, such as +05:30"
        )
    for name in sorted(set(names) - {"UTC", "GMT"}):
        table.note(f"took {name} as UTC{_ZONE_HOURS.get(name, 0):+d}")
    ahead_s = 3600 * np.array([_ZONE_HOURS.get(zone, 0) for zone in zones], float)
    return (parts["time"] + parts["year"]).fillna(texts).astype(object), ahead_s


def _in_best_order(table: Table, texts: pd.Series, known: Floats, order: str | None) -> Floats:
    """Fill the gaps in `known` from `texts`, in the order of day and month that fits them."""
    rest = texts[np.isnan(known)]
    example = _example(rest)
    numeric = _NUMERIC_DATE.match(example)
    orders = [order or ("dmy" if numeric else "ymd")]
    if numeric and numeric[1] != "." and not order:
        orders = ["dmy", "mdy", "ymd"] if len(numeric[2]) == 2 else ["dmy", "mdy"]
        # A wrong order is slow to parse, so a sample rules it out first.
        misfits = {o: np.isnan(_parse(rest[:: len(rest) // 500 + 1], o)).sum() for o in orders}
        orders = [o for o in orders if misfits[o] == min(misfits.values())]
    readings = [known.copy() for _ in orders]
    for seconds, one_order in zip(readings, orders, strict=True):
        seconds[rest.index] = _parse(rest, one_order)
    fewest = min(np.isnan(seconds).sum() for seconds in readings)
    best, *others = sorted((s for s in readings if np.isnan(s).sum() == fewest), key=_longest_gap)
    for other in others:
        same_steps = np.nanmax(np.abs(np.diff(best) - np.diff(other)), initial=0) < 1e-3
        # There is no doubt if only one order gives a log without a break of a day.
        if not same_steps and not _longest_gap(best) < DAY_S < _longest_gap(other):
            raise table.error(
                f"dates such as {example!r} could have the day or the month first; "
                "choose with --date-order dmy or mdy"
            )
    return best


def _unswapped(table: Table, texts: pd.Series, seconds: Floats, are_cells: Bools) -> Floats:
    """Repair dates that a spreadsheet imported with day and month swapped.

    It then makes date cells of the days up to the 12th, and leaves the later days as text.
    """
    if not 0 < are_cells.sum() < np.isfinite(seconds).sum():
        return seconds
    swapped = seconds.copy()
    day_first = texts[are_cells].str.replace(r"^(\d{4})-(\d\d)-(\d\d)", r"\1-\3-\2", regex=True)
    swapped[are_cells] = _parse(day_first, "ymd")
    if np.isnan(swapped[are_cells]).any() or _longest_gap(swapped) >= _longest_gap(seconds):
        return seconds
    if _longest_gap(swapped) <= DAY_S:
        table.note("swapped back day and month in the date cells, to fit the dates that are text")
        return swapped
    if np.sum(np.diff(swapped) < 0) > np.sum(np.diff(seconds) < 0):
        return seconds
    raise table.error(
        "mixes date cells with dates as text, and day and month may be swapped in the cells; "
        "import the log again with that column as text"
    )


def _parse(texts: pd.Series, order: str) -> Floats:
    """Parse all texts in the format of the first, and then one by one those that do not fit it."""
    texts, layout = texts.reset_index(drop=True), _format(_example(texts), order)
    with suppress(ValueError):
        return _fixed_width(texts, layout)
    parsed = pd.to_datetime(texts, format=layout, utc=True, errors="coerce", cache=False)
    seconds = np.array((parsed - _EPOCH).dt.total_seconds(), float)
    rest = texts[np.isnan(seconds)].str.strip()
    rest = rest[np.array([is_moment(text) and _fits(text, order) for text in rest], bool)]
    if len(rest):
        first = {"dayfirst": order == "dmy", "yearfirst": order == "ymd"}
        rest = rest.str.replace(r"(?<=:\d\d),", ".", regex=True).str.replace("_", " ")
        parsed = pd.to_datetime(rest, format="mixed", utc=True, errors="coerce", **first)
        seconds[rest.index] = (parsed - _EPOCH).dt.total_seconds()
    return seconds


def _fixed_width(texts: pd.Series, layout: str) -> Floats:
    """Parse dates of one width by moving their digits into ISO order, far faster than pandas.

    Raises `ValueError` unless the layout has only numbers and every text follows it.
    """
    pattern = re.sub("%[YmdHMS]", lambda code: code[0][1] * (4 if code[0] == "%Y" else 2), layout)
    if "%" in pattern or not {"Y", "m", "d"} <= set(pattern):
        raise ValueError(layout)
    given = texts.to_numpy().astype("S").view(np.uint8).reshape(len(texts), -1)
    if given.shape[1] != len(pattern) or not given[:, -1].all():
        raise ValueError(layout)
    iso = np.tile(np.frombuffer(b"0000-00-00T00:00:00", np.uint8), (len(given), 1))
    for field in re.finditer(r"([YmdHMS])\1+", pattern):
        at = _ISO.index(field[0])
        iso[:, at : at + len(field[0])] = given[:, field.start() : field.end()]
    return since_epoch(iso.view(f"S{len(_ISO)}")[:, 0].astype("datetime64[s]"))


def _fits(text: str, order: str) -> bool:
    """Return whether a date can be in this order; pandas would quietly swap day and month."""
    if not _NUMERIC_DATE.match(text):
        return order != "dmy" or not text[:4].isdecimal()
    return int(re.split(r"\D+", text)[order.index("m")]) <= 12


def _format(example: str, order: str) -> str:
    """Return the `strptime` format of a date, or "%%", which fits none, if it is not known."""
    if re.match(r"\d{4}-\d\d-\d\d($|[T ]\d\d:)(?!.*[A-Za-z]{2})", example) or not example:
        return "ISO8601"
    parts = re.fullmatch(
        r"(\d+)([-/.])\d+\2(\d+)(?:(\D+)\d+([:.-])\d+(\5\d+)?([.,]\d+)?)?", example
    )
    if not parts:
        guess = guess_datetime_format(example, dayfirst=order == "dmy")
        return guess if guess and not _NUMERIC_DATE.match(example) else "%%"
    first, dash, last, before_clock, colon, seconds, fraction = parts.groups()
    order = "ymd" if len(first) == 4 else order
    year = "%Y" if 4 in (len(first), len(last)) else "%y"
    layout = dash.join(year if letter == "y" else f"%{letter}" for letter in order)
    if before_clock:
        clock = ["%H", "%M", "%S"] if seconds else ["%H", "%M"]
        layout += before_clock.replace("%", "%%") + colon.join(clock)
    return layout + (f"{fraction[0]}%f" if fraction else "")


def _longest_gap(seconds: Floats) -> float:
    return float(np.diff(np.sort(seconds[~np.isnan(seconds)])).max(initial=0))


def _across_midnight(seconds: Floats) -> Floats:
    """Add a day each time that the clock falls back to the morning, if it has no other falls."""
    steps = np.diff(seconds, prepend=seconds[0])
    falls = steps < -DAY_S / 2
    return seconds + DAY_S * falls.cumsum() if (falls == (steps < 0)).all() else seconds
