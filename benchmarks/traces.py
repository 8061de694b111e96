"""Reading each format against pandas' own reader, and how time and memory grow.

Arguments choose among the cases by the start of their names, such as `Parquet` or `CSV, wide`.
"""

import json
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measuring import peak_bytes, show

from dt_gym import read_trace

DEVICES = 10
ISO, DAY_FIRST = "%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M:%S"


def table(layout: str, dates: str | None, rows: int) -> pd.DataFrame:
    """Return a log with a row a second (wide) or a row a second and device (long)."""
    rng, row = np.random.default_rng(0), np.arange(rows)
    times = 1_700_000_000 + (row if layout == "wide" else row // DEVICES)
    if dates:
        times = pd.to_datetime(times, unit="s")
        times = times if dates == "typed" else times.strftime(dates)
    columns = {"time": times}
    if layout == "wide":
        columns |= {f"rssi_{k}": rng.normal(-80, 6, rows).round(1) for k in range(DEVICES)}
    else:
        names = np.array([f"node{k}" for k in range(DEVICES)])
        columns |= {"device": names[row % DEVICES], "rssi": rng.normal(-80, 6, rows).round(1)}
    return pd.DataFrame(columns)


def write_uplinks(frame: pd.DataFrame, path: Path) -> None:
    """Write nested events, each heard by two gateways."""
    with path.open("w") as file:
        for at, device, rssi in frame.itertuples(index=False):
            heard = [
                {"gateway_ids": {"gateway_id": name}, "rssi": rssi - loss, "snr": 7.5}
                for name, loss in (("roof", 0), ("mast", 8))
            ]
            event = {"end_device_ids": {"device_id": device}, "received_at": at}
            print(json.dumps(event | {"uplink_message": {"rx_metadata": heard}}), file=file)


_csv = partial(pd.DataFrame.to_csv, index=False)
_records = partial(pd.DataFrame.to_json, orient="records")
_read_excel = partial(pd.read_excel, engine="openpyxl")
_read_lines = partial(pd.read_json, lines=True)
# The suffix, how to write, pandas' reader, and the rows.
FORMATS: dict[str, tuple[str, Callable[..., Any], Callable[..., Any], int]] = {
    "CSV": (".csv", _csv, pd.read_csv, 10**6),
    "gzip": (".csv.gz", _csv, pd.read_csv, 10**6),
    "zip": (".zip", _csv, pd.read_csv, 10**6),
    "Parquet": (".parquet", pd.DataFrame.to_parquet, pd.read_parquet, 10**6),
    "JSON lines": (".jsonl", partial(_records, lines=True), _read_lines, 200_000),
    "JSON array": (".json", _records, pd.read_json, 200_000),
    "JSON, nested": (".jsonl", write_uplinks, _read_lines, 100_000),
    "workbook": (".xlsx", partial(pd.DataFrame.to_excel, index=False), _read_excel, 20_000),
}
TIMES = {"Unix times": None, "ISO dates": ISO, "day-first dates": DAY_FIRST, "timestamps": "typed"}
CASES = [
    *(("CSV", layout, times) for layout in ("wide", "long") for times in list(TIMES)[:3]),
    *(("Parquet", layout, "timestamps") for layout in ("wide", "long")),
    *((name, "long", "Unix times") for name in ("gzip", "zip")),
    *((name, "long", "ISO dates") for name in FORMATS if name.startswith("JSON")),
    ("workbook", "long", "timestamps"),
]


def processor_seconds(work: Callable[[], Any]) -> float:
    """Return the time of all threads together, as pandas and Arrow may use several."""
    started = time.process_time()
    work()
    return time.process_time() - started


def measure(folder: Path, name: str, layout: str, times: str) -> None:
    """Print the ratios for one kind of file."""
    suffix, write, pandas_reader, rows = FORMATS[name]
    large, small = folder / f"large{suffix}", folder / f"small{suffix}"
    frame = table(layout, TIMES[times], rows)
    write(frame, large)
    write(frame[: rows // 10], small)
    works = {size: partial(read_trace, size) for size in (large, small)}
    timed = works | {"pandas": partial(pandas_reader, large)}
    rounds = [{key: processor_seconds(work) for key, work in timed.items()} for _ in range(3)]
    took = {key: min(one[key] for one in rounds) for key in timed}
    memory = {size: peak_bytes(work) for size, work in works.items()}
    show(f"{name}, {layout}, {times}: × pandas", took[large] / took["pandas"], at_most=4)
    show("  ten times the rows, × the time", took[large] / took[small], at_most=12)
    show("  ten times the rows, × the memory", memory[large] / memory[small], at_most=12)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for case in CASES:
            if ", ".join(case).startswith(tuple(sys.argv[1:]) or ""):
                measure(Path(scratch), *case)
