"""The options that say how to read a trace."""

from ..model.validation import Validated


class TraceOptions(Validated):
    """How to read a file or folder of measurements."""

    tx_power_dbm: float | None = None
    """The power at which the signal was sent; 0 dBm if not given."""
