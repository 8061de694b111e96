"""The options that say how to read a trace, as keyword arguments and as flags."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from ..model.fields import Validated

Unit = Literal["dbm", "dbw", "mw", "w", "gain", "gain-db", "amplitude", "loss", "snr", "snr-linear"]


def _as_text(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    return str(value) if isinstance(value, int) else value


_Column = Annotated[str | None, BeforeValidator(_as_text)]
_Axis = Annotated[int | None, Field(ge=0)]
_UNIT = BeforeValidator(lambda v: v.lower().replace("_", "-") if isinstance(v, str) else v)
_LOWER = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)


class TraceOptions(Validated):
    """How to read a file or folder of measurements. An option that is None is inferred."""

    tx_power_dbm: Annotated[float | None, Field(ge=-100, le=100)] = None
    """The power at which the signal was sent; 0 dBm if not given. Gains and losses need none."""
    time_column: _Column = None
    """The time column's name or number (from 1), or none."""
    device_column: _Column = None
    """The device column's name or number, or none. With several (src,dst), a link is a device."""
    signal_column: _Column = None
    """The signal columns' names, numbers or patterns such as RSSI_*, or an array's name."""
    only_devices: _Column = None
    """The devices to keep: names or patterns such as node*, joined by commas."""
    signal_unit: Annotated[Unit | None, _UNIT] = None
    """What the signal is: dBm, dBW, mW, W, gain, gain-dB, amplitude, loss, snr or snr-linear."""
    noise_dbm: Annotated[float | None, Field(ge=-200, le=0)] = None
    """The noise power that turns an SNR into received power."""
    time_unit: Annotated[Literal["ns", "us", "ms", "s", "min", "h", "d"] | None, _LOWER] = None
    """The unit of numeric times: ns, us, ms, s, min, h or d."""
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, _LOWER] = None
    """How to read dates such as 01/02/03: dmy, mdy or ymd."""
    step_s: Annotated[float | None, Field(ge=1e-9)] = None
    """The seconds between rows after resampling; one row is one slot."""
    separator: str | None = None
    """The character between cells, or tab or space."""
    encoding: str | None = None
    """The text encoding, such as cp1251."""
    sheet: _Column = None
    """A workbook's sheet, by name, number or pattern; several are read like a folder's files."""
    device_axis: _Axis = None
    """The axis of an array or table of numbers that runs over devices: 0 if each is a row."""
    time_axis: _Axis = None
    """The axis that runs over time, in an array with more than two axes."""
    path_axis: _Axis = None
    """The axis of an array that runs over propagation paths, whose coefficients are added."""
    split: Literal["train", "test", "all"] | None = None
    """The part to use: train (the first 70% of the time), test (the rest) or all."""
