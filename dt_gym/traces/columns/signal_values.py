"""A signal column as received power, whichever quantity it holds."""

import numpy as np

from ...model.validation import Floats
from ..cells import COMPLEX
from ..column import NO_READING_DBM, Column
from ..options import TraceOptions
from ..table import Table, listed
from .vocabulary import quantity

CHANNEL_UNITS = {
    "gain": "linear power gain",
    "gain-db": "gain in dB",
    "amplitude": "channel coefficients h, with gain = |h|²",
    "loss": "path loss in dB",
}
"""The units that describe the channel itself, and so need no transmit power."""
SNR_UNITS = {"snr": "SNR in dB", "snr-linear": "linear SNR"}
_DB_PER_DECADE = {"mw": 10, "w": 10, "gain": 10, "snr-linear": 10, "amplitude": 20}
_CUT_OFF_DB = 25.0
_HIGHEST_SNR_DB = 150
# Loggers write 99, 127 or 255 for no reading, far above any SNR that they measure.
_LOWEST_CODE, _HIGHEST_USUAL_DB = 99, 70


def unit_of(table: Table, column: Column, options: TraceOptions) -> str:
    """Return a signal's unit, as `signal_unit` spells it."""
    given, own, kind = options.signal_unit, column.unit, quantity(column)
    if own == COMPLEX:
        if given not in (None, "gain", "amplitude"):
            raise table.error(f"{column.label} is complex, so not {given}; leave out --signal-unit")
        return "amplitude"
    if given:
        return "gain-db" if (given, own) == ("gain", "db") else given
    if kind in ("gain", "loss"):
        # Simulators also write a loss as the negative number that it adds to the power.
        return "gain-db" if column.level < 0 or (kind, own) == ("gain", "db") else kind
    if kind == "snr" or (not kind and options.noise_dbm is not None and not column.level <= -30):
        return "snr-linear" if {"lin", "linear"} & set(column.words.split()) else "snr"
    return own if own in ("dbw", "mw", "w") else "dbm"


def to_dbm(table: Table, column: Column, unit: str, noise_dbm: float | None) -> Floats:
    """Return received power in dBm, with NaN for what is missing or impossible.

    A gain or a loss is given as received from 0 dBm.
    """
    dbm = table.numbers(column)
    if unit == "dbm" and column.level >= 1 and len(set(column.some[column.some > 0])) > 1:
        raise table.error(
            f"{column.label} is positive, so not in dBm; give an RSSI its minus sign, subtract 256 "
            "if it was written as a byte, or convert a percentage; else see --signal-unit"
        )
    if unit in _DB_PER_DECADE:
        if np.any(dbm < 0):
            remedy = {"snr-linear": "snr", "mw": "dBm", "w": "dBm"}.get(unit, "gain-dB")
            text = f"{column.label} is negative, so not in {unit}; give --signal-unit {remedy}"
            raise table.error(text, int(np.argmax(dbm < 0)))
        with np.errstate(divide="ignore"):
            dbm = _DB_PER_DECADE[unit] * np.log10(dbm)
    if unit in ("dbw", "w"):
        dbm = dbm + 30
    elif unit in SNR_UNITS:
        dbm = _from_snr(table, column, dbm, noise_dbm)
    elif unit in CHANNEL_UNITS:
        dbm = -dbm if unit == "loss" else dbm
        _require_passive(table, column, dbm, unit)
    if not (dbm.min() > NO_READING_DBM and dbm.max() < 0):
        dbm = np.where((dbm > NO_READING_DBM) & (dbm < 0), dbm, np.nan)
    if table.ends_abruptly and column is table.columns[-1]:
        _require_whole(table, dbm, unit)
    return dbm


def _from_snr(table: Table, column: Column, snr_db: Floats, noise_dbm: float | None) -> Floats:
    high = snr_db >= _LOWEST_CODE
    codes, usual = np.unique(snr_db[high & np.isfinite(snr_db)]), snr_db[snr_db < _LOWEST_CODE]
    if len(codes) and len(usual) and usual.max() < _HIGHEST_USUAL_DB and not np.any(codes % 1):
        named = listed([f"{code:g}" for code in codes])
        if len(codes) > 1:
            raise table.error(
                f"{column.label} holds {named}, far above its other SNRs; empty those cells, or "
                "subtract 256 if they are negative numbers that were written as bytes"
            )
        table.note(f"took {named} in {column.label} as the code for no reading")
        snr_db = np.where(high, np.nan, snr_db)
    elif _share(snr_db, above=_HIGHEST_SNR_DB) > 0.05:
        linear = "if it is a ratio, give --signal-unit snr-linear and --noise-dbm"
        remedy = "empty the cells that hold no reading" if np.any(snr_db < 0) else linear
        raise table.error(f"{column.label} is too large for an SNR in dB; {remedy}")
    if noise_dbm is None:
        raise table.error(
            f"{column.label} is an SNR, which gives received power only with the noise power; "
            "give that as --noise-dbm, such as -114 for 1 MHz"
        )
    return snr_db + noise_dbm


def _require_passive(table: Table, column: Column, gain_db: Floats, unit: str) -> None:
    """Refuse gains above 1: to count them as missing would keep only the fades."""
    if _share(gain_db, above=0) > 0.01:
        raise table.error(
            f"as {CHANNEL_UNITS[unit]}, {column.label} holds gains above 1; if the channel is "
            "normalised, multiply it by the path gain, or else give another --signal-unit"
        )
    if unit == "loss" and _share(gain_db, above=-1) > 0.5 and _share(-gain_db, above=0) > 0.5:
        raise table.error(f"{column.label} is too small for a loss in dB; give --signal-unit gain")


def _share(values: Floats, above: float) -> float:
    high = np.count_nonzero((values > above) & (values < np.inf))
    return float(high and high / np.count_nonzero(~np.isnan(values)))


def _require_whole(table: Table, dbm: Floats, unit: str) -> None:
    """Refuse a last reading that lost digits, as -7 for -73, in a file with no last line end."""
    others = dbm[:-1][~np.isnan(dbm[:-1])]
    if len(others) and unit not in SNR_UNITS and dbm[-1] > max(-10, others.max() + _CUT_OFF_DB):
        raise table.error("the last reading looks cut off; complete or remove it", len(dbm) - 1)
