"""Whole columns as numbers, received power, or device names."""

import re

import numpy as np
import pandas as pd

from ..model.validation import MAX_DEVICES, Floats, Ints
from .cells import is_missing, number, unit_in
from .table import Table

NO_READING_DBM = -200.0
_CUT_OFF_DB = 25.0


def to_numbers(table: Table, column: int, cells: pd.Series) -> tuple[Floats, str]:
    """Return a column's numbers, with NaN for cells without digits, and their unit."""
    unit = unit_in(table.names[column])
    if cells.dtype.kind in "iuf":
        return cells.to_numpy(float), unit
    codes, texts = pd.factorize(cells)
    parsed = [number(str(text)) for text in texts]
    for code, (value, _) in enumerate(parsed):
        if np.isnan(value) and re.search(r"\d", text := str(texts[code])) and not is_missing(text):
            raise table.error(
                f"{texts[code]!r:.40} in {table.label(column)} is not a number; mend or empty it",
                int(np.argmax(codes == code)),
            )
    units = {own for _, own in parsed if own}
    if len(units - {"db"}) > 1:
        raise table.error(f"{table.label(column)} mixes {' and '.join(sorted(units))}; use one")
    return np.array([*(value for value, _ in parsed), np.nan])[codes], max(units, default=unit)


def to_dbm(table: Table, column: int, cells: pd.Series, given_unit: str | None) -> Floats:
    """Return received power in dBm, with NaN for what is missing or impossible."""
    values, unit = to_numbers(table, column, cells)
    unit = given_unit or unit
    if unit in ("mw", "w"):
        if np.any(values < 0):
            raise table.error(
                f"{table.label(column)} is negative, so not in {unit}; give --signal-unit dBm",
                int(np.argmax(values < 0)),
            )
        with np.errstate(divide="ignore"):
            values = 10 * np.log10(values)
    if unit in ("dbw", "w"):
        values = values + 30
    dbm = np.where((values > NO_READING_DBM) & (values < 0), values, np.nan)
    if table.ends_abruptly and column == len(table.names) - 1 and dbm[-1] > -10:
        others = dbm[:-1][~np.isnan(dbm[:-1])]
        if len(others) and dbm[-1] > others.max() + _CUT_OFF_DB:
            raise table.error("the last reading looks cut off; complete or remove it", len(dbm) - 1)
    return dbm


def to_devices(table: Table, column: int, cells: pd.Series) -> tuple[Ints, list[str]]:
    """Return each row's index into the sorted device names, or -1 where it has no name."""
    codes, texts = pd.factorize(cells)
    if len(texts) > MAX_DEVICES:
        raise table.error(
            f"{table.label(column)} names {len(texts):,} devices, past the limit of "
            f"{MAX_DEVICES:,}; use fewer, or choose another --device-column"
        )
    stripped = [str(text).strip() for text in texts]
    names = sorted({text for text in stripped if text.isalpha() or not is_missing(text)})
    index = {name: i for i, name in enumerate(names)}
    return np.array([*(index.get(text, -1) for text in stripped), -1])[codes], names
