"""Three devices' readings, which the tests of the trace reader save in many ways."""

import json
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dt_gym import read_trace

DBM = np.random.default_rng(0).integers(-190, -120, (30, 3)) / 2
GAIN = 10 ** (DBM / 10)
COEFFICIENTS = np.sqrt(GAIN) * np.exp(2j * np.pi * np.random.default_rng(1).random(DBM.shape))
NAMES = ["000000000101", "70E10", "küche"]
START = 1_707_868_785  # 15 s before midnight on 13 February 2024
READINGS = [(START + n, NAMES[k], DBM[n, k].item()) for n, k in np.ndindex(DBM.shape)]
FRAME = pd.DataFrame(READINGS, columns=["time", "device", "rssi"])


def long_text(stamp=str, header="time,device,rssi", signal="{:g}".format, separator=","):
    rows = [header.split(",")] * bool(header) + [[stamp(t), d, signal(v)] for t, d, v in READINGS]
    return "".join(separator.join(row) + "\n" for row in rows)


def dated(layout):
    return lambda seconds: datetime.fromtimestamp(seconds, UTC).strftime(layout)


iso = dated("%Y-%m-%dT%H:%M:%SZ")


def lines(record):
    """A line for each reading; `record` makes its text, or what to write as JSON."""
    made = (record(*reading) for reading in READINGS)
    return "".join((one if isinstance(one, str) else json.dumps(one)) + "\n" for one in made)


def read(content, **options):
    Path("log.dat").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_trace("log.dat", **options)


def assert_read_whole(trace, names=NAMES):
    """Compare with `DBM`; the names too, unless they are None."""
    assert names is None or [d.name for d in trace.devices] == names
    assert [d.readings for d in trace.devices] == [30] * 3
    assert [d.median_dbm for d in trace.devices] == pytest.approx(np.median(DBM, axis=0))
    assert 10 * np.log10(trace.grid.power_mw) == pytest.approx(DBM)
    assert trace.grid.step_s == pytest.approx(1)


def said(trace):
    return "\n".join(trace.notes)
