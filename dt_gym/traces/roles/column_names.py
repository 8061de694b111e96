"""The words that loggers use in the names of columns, and what they say about a column's role."""

import re

from ..column import Column

NEIGHBOUR = re.compile(
    r"nrx|neigh|nbr|ncell|^(nb|nc|n) ?\d* ?rs|adjacent|^(?=.*rsrp).*(detected|monitored)"
)
SERVING = re.compile(r"serving|\b(p ?cell|srv)\b")
STATUS = re.compile(r"\b(state|status|mode|tech|technology|rat|activity|comment|remarks?)\b")
NOT_SIGNAL = re.compile(
    r"rsrq|snr|sinr|noise|interference|sensitivity|threshold"
    r"|\b(tx|lat|lon|lng|latitude|longitude|temp|temperature|count)\b"
)
GEOMETRY = re.compile(
    r"(\w+ )?[xyz]( m)?"
    r"|.*\b(pos|positions?|locations?|coords?|xyz|angles?|azimuth|phase|doppler)\b.*"
)
PLAIN_TIME = re.compile(r"(time ?stamp|date ?time|time|date|ts|t|epoch|unix|utc|zeit)( \w{1,3})?")
ANY_TIME = re.compile(r"\b(time|timestamp|date|datetime|epoch|elapsed|seconds|millis|tst|at$)\b")
COUNTER = re.compile(r"slot|(time ?)?step|sample|index|hour|minute|second|snapshot|tti")
CELL = re.compile(r"cell ?id|pci")
_RECEIVER = re.compile(
    r"(gateway|gtw|gw|hotspot|dst|dest|destination|receiver|anchor|base ?station|cell)"
    r" ?(id|name|mac|eui|addr|address)?|rx ?(id|node)"
)
_SUFFIX = r" ?(id|name|mac|eui|addr|address|no|number|index|idx)?"
# Names of a device column, from the surest to the least sure. The last group has addresses that
# the network assigns, which can change while the device stays the same.
_DEVICES = (
    re.compile(
        r"(?!dev ?addr$)((end|tx|src|source) ?)?"
        rf"(device|dev|node|sensor|mote|tag|beacon|ue|station|sender|source|link){_SUFFIX}"
        r"|id|name|mac( ?address)?|addr(ess)?|bssid|imei"
    ),
    re.compile(rf"(imsi|user|src|client|terminal|vehicle|transmitter|eui|serial){_SUFFIX}|tx ?id"),
    re.compile(r"rnti|topic|dev ?addr|key|id|name"),
)
LEAST_SURE = len(_DEVICES) - 1
_QUANTITIES = {
    "snr": r"\b(lo ?ra|l)?si?nr|signal to noise",
    "loss": r"path ?loss|(coupling|propagation) loss|\b(pl|attenuation)\b|\bloss\b.* db\b",
    "gain": r"\b(path|channel)?gains?\b",
    "power": r"\b(rss|signal|rx|received|power|level|dbm|dbw|mw)\b",
}
_NO_CHANNEL = re.compile(
    r"threshold|exponent|packet|\b(tx|rx|antenna|ant|array|beamforming|agc|lna) gain"
)


def quantity(column: Column) -> str:
    """Return what the name says is measured: rsrp, rssi, snr, loss, gain, power, or nothing."""
    for kind in ("rsrp", "rssi"):
        if kind in column.name.lower():
            return "" if NOT_SIGNAL.search(column.words) else kind
    for kind, pattern in _QUANTITIES.items():
        if kind == "power":
            if re.search(pattern, column.keys[-1]) and not NOT_SIGNAL.search(column.words):
                return kind
        elif re.search(pattern, column.words):
            return "" if _NO_CHANNEL.search(column.words) else kind
    return ""


def channel_term(column: Column) -> str:
    """Return the start of the term that names a gain, a loss or an SNR, such as snr or sinr."""
    kind = quantity(column)
    match = kind in ("snr", "loss", "gain") and re.search(_QUANTITIES[kind], column.words)
    return match[0][:4] if match else ""


def is_receiver(column: Column) -> bool:
    """Return whether the name is that of a gateway, or of a part of one."""
    return any(map(_RECEIVER.fullmatch, (column.keys[-1], " ".join(column.keys[-2:]))))


def device_rank(column: Column, in_events: bool = False) -> int | None:
    """Return how surely the name is a device column's, from 0 to `LEAST_SURE`, or None."""
    *parents, key = column.keys
    if column.of_gateway or is_receiver(column):
        return None
    if key in ("id", "name") and (parents or in_events):
        if not parents or not _DEVICES[0].fullmatch(parents[-1]):
            return LEAST_SURE
        key = parents[-1]
    return next((rank for rank, names in enumerate(_DEVICES) if names.fullmatch(key)), None)


def is_time(column: Column) -> bool:
    """Return whether the name is that of a time or of a count of steps."""
    key = column.keys[-1]
    return bool(PLAIN_TIME.fullmatch(key) or ANY_TIME.search(key) or COUNTER.fullmatch(key))
