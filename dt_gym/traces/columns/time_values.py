"""A time column as seconds."""

import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.tseries.api import guess_datetime_format

from ...model.validation import Floats
from ..cells import CLOCK, is_missing, is_moment
from ..column import Column
from ..options import TraceOptions
from ..table import Table
from ..typed import is_arrow_text

DAY_S = 86_400.0
_ISO = "YYYY-mm-ddTHH:MM:SS"
_SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "min": 60, "h": 3600, "d": DAY_S}
_COMPACT = re.compile(r"(19|20)\d\d[01]\d[0-3]\d([0-2]\d[0-5]\d[0-5]\d)?")
_NUMERIC_DATE = re.compile(r"\d\d?([-/.]) ?\d\d?\1 ?(\d{2,4})")
_EPOCH = pd.Timestamp(0, tz="UTC").as_unit("s")


def to_seconds(table: Table, columns: list[Column], options: TraceOptions) -> Floats:
    """Return each row's time in seconds, or NaN where it has none."""
    first, *more = columns
    dated = first.moments or _is_compact(first)
    if options.time_unit if dated else options.date_order:
        table.note(f"--{'time-unit' if dated else 'date-order'} does not apply; leave it out")
    if first.kind == "M" and not more:
        return since_epoch(first.cells)
    if not dated:
        return _counted(table, first, options.time_unit or first.unit)
    days = np.datetime_as_string(first.cells, "D") if first.kind == "M" else first.as_text().cells
    cells = _series(days)
    for column in more:
        cells = cells.astype(object) + " " + _series(column.as_text().cells).astype(object)
    # Long tables repeat each time for every device.
    repeats = len(set(cells.iloc[:200].tolist())) < 150 or cells.dtype == "category"
    codes, texts = _distinct(cells) if repeats else (None, cells)
    with warnings.catch_warnings():
        # pandas warns whenever it tries an order of day and month, as `_dates` does on purpose.
        warnings.simplefilter("ignore")
        seconds = _dates(table, texts, options.date_order)
    for code in np.flatnonzero(np.isnan(seconds)):
        if not pd.isna(texts[code]) and not is_missing(texts[code]):
            raise table.error(
                f"{texts[code]!r:.40} is not a time like the others; mend or remove the row"
                + ", or give --date-order or another --time-column" * is_moment(str(texts[code])),
                int(code if codes is None else np.argmax(codes == code)),
            )
    return seconds if codes is None else np.append(seconds, np.nan).take(codes)


def _distinct(cells: pd.Series) -> tuple[Any, pd.Series]:
    """Return each row's place among fewer cells, and those cells."""
    if not is_arrow_text(cells) or cells.hasnans:
        codes, unique = pd.factorize(cells)
        return codes, _series(np.asarray(unique))
    # Comparing neighbours is several times faster than hashing.
    new = np.append(True, np.asarray(cells.array[1:] != cells.array[:-1], bool))
    lengths = np.diff(np.flatnonzero(new), append=len(new))
    return np.repeat(np.arange(len(lengths)), lengths), _series(cells.array[new])


def _series(cells: Any) -> pd.Series:
    return pd.Series(cells, dtype=object if isinstance(cells, np.ndarray) else None, copy=False)


def since_epoch(moments: NDArray[np.datetime64]) -> Floats:
    """Return the seconds since 1970, with NaN for no time."""
    per_second = np.timedelta64(1, "s") / np.ones((), moments.dtype.str.replace("M8", "m8"))
    seconds: Floats = moments.view(np.int64) / per_second
    seconds[np.isnat(moments)] = np.nan
    return seconds


def _is_compact(column: Column) -> bool:
    """Return whether the numbers are dates such as 20240214, and no count of some unit."""
    return len(column.some) > 0 and all(_COMPACT.fullmatch(f"{v:.15g}") for v in column.some)


def _counted(table: Table, column: Column, unit: str) -> Floats:
    values = table.numbers(column)
    size = np.median(np.abs(column.some)) if len(column.some) else 0
    by_size = "ns" if size > 1e17 else "us" if size > 1e14 else "ms" if size > 1e11 else "s"
    if size < 6e8 and not unit:
        table.notes.append("took the times as seconds; give --time-unit if they are not")
    if column.kind not in "iu":
        values = np.where(np.isfinite(values), values, np.nan)
    scale = _SECONDS.get(unit or by_size, 1.0)
    return values if scale == 1 else values * scale


def _dates(table: Table, texts: pd.Series, order: str | None) -> Floats:
    with suppress(ValueError):
        return _arrow_iso(texts)
    stripped = (str(text).strip() for text in texts)
    example = next((t for t in stripped if is_moment(t) or _COMPACT.fullmatch(t)), "")
    if "Z+" in example or "Z-" in example:  # As some releases of mosquitto_sub write it.
        texts, example = texts.str.replace("Z", ""), example.replace("Z", "")
    if CLOCK.fullmatch(example):
        return _across_midnight(_parse("2000-01-01 " + texts, f"2000-01-01 {example}", "ymd"))
    numeric = _NUMERIC_DATE.match(example)
    if order or not numeric or numeric[1] == ".":
        return _parse(texts, example, order or ("dmy" if numeric else "ymd"))
    orders = ["dmy", "mdy"] + ["ymd"] * (len(numeric[2]) == 2)
    some = texts[:: len(texts) // 500 + 1].reset_index(drop=True)
    misfits = {order: np.isnan(_parse(some, example, order)).sum() for order in orders}
    readings = [_parse(texts, example, o) for o in orders if misfits[o] == min(misfits.values())]
    fewest = min(np.isnan(seconds).sum() for seconds in readings)
    readings = [seconds for seconds in readings if np.isnan(seconds).sum() == fewest]
    best, *others = sorted(readings, key=_longest_gap)
    for other in others:
        same_steps = np.nanmax(np.abs(np.diff(best) - np.diff(other)), initial=0) < 1e-3
        # A log that runs on without a day's break in one order only is not in doubt.
        if not same_steps and not _longest_gap(best) < DAY_S < _longest_gap(other):
            raise table.error(
                f"dates such as {example!r} could have the day or the month first; "
                "choose with --date-order dmy or mdy"
            )
    return best


def _parse(texts: pd.Series, example: str, order: str) -> Floats:
    """Parse with one format, and only what does not fit it cell by cell."""
    layout = _format(example, order)
    with suppress(ValueError):
        return _fixed_width(texts, layout)
    parsed = pd.to_datetime(texts, format=layout, utc=True, errors="coerce", cache=False)
    seconds = np.array((parsed - _EPOCH).dt.total_seconds(), float)
    rest = texts[np.isnan(seconds)].dropna().astype(str).str.strip()
    rest = rest[np.array([is_moment(text) and _fits(text, order) for text in rest], bool)]
    if len(rest):
        first = {"dayfirst": order == "dmy", "yearfirst": order == "ymd"}
        rest = rest.str.replace(r"(?<=:\d\d),", ".", regex=True).str.replace("_", " ")
        parsed = pd.to_datetime(rest, format="mixed", utc=True, errors="coerce", **first)
        seconds[rest.index] = (parsed - _EPOCH).dt.total_seconds()
    return seconds


def _arrow_iso(texts: pd.Series) -> Floats:
    """Parse ISO dates where Arrow holds them. Raises `ValueError` if it does not, or cannot."""
    if not is_arrow_text(texts) or not re.match(r"\d{4}-\d\d-", str(texts[0])):
        raise ValueError(texts.dtype)
    import pyarrow as pa

    zone = "UTC" if re.search(r":.*[-+Z]", str(texts[0])) else None
    unit = "ns" if re.search(r"\.\d{7}", str(texts[0])) else "us"
    moments = pa.array(texts).cast(pa.timestamp(unit, zone))
    return since_epoch(moments.to_numpy(zero_copy_only=False))


def _as_bytes(texts: pd.Series, width: int) -> NDArray[np.uint8]:
    """Return a row of bytes for each text. Raises `ValueError` unless all have this width."""
    if is_arrow_text(texts) and not texts.hasnans:
        import pyarrow as pa

        fixed = pa.chunked_array(pa.array(texts)).cast(pa.binary(width)).combine_chunks()
        raw = np.frombuffer(fixed.buffers()[1], f"S{width}", len(texts), fixed.offset * width)
    else:
        raw = texts.to_numpy().astype("S")
    given = raw.view(np.uint8).reshape(len(raw), -1)
    if raw.itemsize != width or not given[:, -1].all():
        raise ValueError(width)
    return given


def _fixed_width(texts: pd.Series, layout: str) -> Floats:
    """Parse dates of one width by moving their digits into ISO order, far faster than pandas.

    Raises `ValueError` unless the layout is plain and every text follows it.
    """
    pattern = re.sub("%[YmdHMS]", lambda code: code[0][1] * (4 if code[0] == "%Y" else 2), layout)
    if "%" in pattern or not {"Y", "m", "d"} <= set(pattern):
        raise ValueError(layout)
    given = _as_bytes(texts, len(pattern))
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
    if re.match(r"\d{4}-\d\d-\d\d($|[T ]\d\d:)(?!.*[A-Za-z]{2})", example) or not example:
        return "ISO8601"
    parts = re.fullmatch(
        r"(\d+)([-/.])\d+\2(\d+)(?:(\D+)\d+([:.-])\d+(\5\d+)?([.,]\d+)?)?", example
    )
    if not parts:
        guess = guess_datetime_format(example, dayfirst=order == "dmy")
        return guess if guess and not _NUMERIC_DATE.match(example) else "%%"
    order = "ymd" if len(parts[1]) == 4 else order
    year = "%Y" if 4 in (len(parts[1]), len(parts[3])) else "%y"
    layout = parts[2].join(year if letter == "y" else f"%{letter}" for letter in order)
    if parts[4]:
        layout += parts[4].replace("%", "%%") + f"%H{parts[5]}%M" + f"{parts[5]}%S" * bool(parts[6])
    return layout + (f"{parts[7][0]}%f" if parts[7] else "")


def _longest_gap(seconds: Floats) -> float:
    return float(np.diff(np.sort(seconds[~np.isnan(seconds)])).max(initial=0))


def _across_midnight(seconds: Floats) -> Floats:
    """Count a day for each fall of the clock, if it otherwise only runs forwards."""
    steps = np.diff(seconds, prepend=seconds[0])
    falls = steps < -DAY_S / 2
    return seconds + DAY_S * falls.cumsum() if (falls == (steps < 0)).all() else seconds
