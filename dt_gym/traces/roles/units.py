"""Converts a signal column to received power in dBm, whichever quantity it holds."""

import numpy as np

from ...model.fields import Floats
from ..cells import COMPLEX
from ..column import LOWEST_CODE, NO_READING_DBM, Column
from ..options import TraceOptions
from ..table import Table, listed
from .column_names import quantity

CHANNEL_UNITS = {
    "gain": "linear power gain",
    "gain-db": "gain in dB",
    "amplitude": "channel coefficients h, with gain = |h|²",
    "loss": "path loss in dB",
}
"""The units that describe the channel itself, and so need no transmit power."""
SNR_UNITS = {"snr": "SNR in dB", "snr-linear": "linear SNR"}
_DB_PER_DECADE = {"mw": 10, "w": 10, "gain": 10, "snr-linear": 10, "amplitude": 20}
_HIGHEST_USUAL_SNR_DB = 70
_HIGHEST_SNR_DB = 150


def signals_in_dbm(
    table: Table, columns: list[Column], options: TraceOptions
) -> tuple[list[Floats], set[str]]:
    """Return each signal column in dBm, and the units that they had."""
    units = {column: unit_of(table, column, options) for column in columns}
    if options.noise_dbm is not None and not SNR_UNITS.keys() & units.values():
        raise table.error(
            f"the signal, {listed(columns)}, is not an SNR; leave out --noise-dbm, or name an "
            "SNR with --signal-column"
        )
    for unit in dict.fromkeys(units.values()):
        if unit in CHANNEL_UNITS:
            table.notes.append(f"read the signal as {CHANNEL_UNITS[unit]}")
        elif unit in SNR_UNITS and options.noise_dbm is not None:
            noise = f"{options.noise_dbm:g} dBm of noise and interference"
            table.notes.append(f"read the signal as {SNR_UNITS[unit]} over {noise}")
    signals = [to_dbm(table, column, unit, options.noise_dbm) for column, unit in units.items()]
    return signals, set(units.values())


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

    A gain or a loss is given as the power that is received if 0 dBm is sent.
    """
    dbm = table.numbers(column)
    sample = column.sample_numbers
    if unit == "dbm" and column.level >= 1 and len(set(sample[sample > 0])) > 1:
        raise table.error(
            f"{column.label} is positive, so not in dBm; give an RSSI its minus sign, subtract 256 "
            "if it was written as a byte, or convert a percentage; else see --signal-unit"
        )
    if unit in _DB_PER_DECADE:
        _require_positive(table, column, dbm, unit)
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


def _require_positive(table: Table, column: Column, values: Floats, unit: str) -> None:
    negative = values[values < 0]
    if len(negative):
        in_db = {"snr-linear": "snr", "mw": "dBm", "w": "dBm"}.get(unit, "gain-dB")
        remedy = f"if the column is in decibels, give --signal-unit {in_db}"
        if negative.min() == negative.max() and np.any(values > 0):
            remedy = f"if {negative[0]:g} stands for no reading, empty those cells"
        text = f"{column.label} is negative, which a value in {unit} cannot be; {remedy}"
        raise table.error(text, int(np.argmax(values < 0)))


def _from_snr(table: Table, column: Column, snr_db: Floats, noise_dbm: float | None) -> Floats:
    high = snr_db >= LOWEST_CODE
    codes, usual = np.unique(snr_db[high & np.isfinite(snr_db)]), snr_db[snr_db < LOWEST_CODE]
    stand_out = usual.max() < _HIGHEST_USUAL_SNR_DB if len(usual) else len(codes) == 1
    if len(codes) and stand_out and not np.any(codes % 1):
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
    """Refuse gains above 1. Counting them as missing would leave only the weak readings."""
    if _share(gain_db, above=0) > 0.01:
        raise table.error(
            f"as {CHANNEL_UNITS[unit]}, {column.label} holds gains above 1; if the channel is "
            "normalised, multiply it by the path gain, or else give another --signal-unit"
        )
    if unit == "loss" and _share(gain_db, above=-1) > 0.5 and _share(-gain_db, above=0) > 0.5:
        raise table.error(f"{column.label} is too small for a loss in dB; give --signal-unit gain")


def _share(values: Floats, above: float) -> float:
    """Return the share of the values that are finite and larger than `above`."""
    high = np.count_nonzero((values > above) & (values < np.inf))
    return float(high and high / np.count_nonzero(~np.isnan(values)))


def _require_whole(table: Table, dbm: Floats, unit: str) -> None:
    """Refuse a last reading that is far above all others, as when -73 was cut off to -7."""
    others = dbm[:-1][~np.isnan(dbm[:-1])]
    if len(others) and unit not in SNR_UNITS and dbm[-1] > max(-10, others.max() + 25):
        raise table.error("the last reading looks cut off; complete or remove it", len(dbm) - 1)
