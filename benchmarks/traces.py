"""Reading a million rows against `pandas.read_csv`, and how time and memory grow."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import fastest, peak_bytes, show

from dt_gym import read_trace

ROWS, DEVICES = 1_000_000, 10
DATES = {"ISO dates": "%Y-%m-%d %H:%M:%S", "day-first dates": "%d.%m.%Y %H:%M:%S"}


def table(layout: str, dates: str | None, rows: int) -> pd.DataFrame:
    """Return a log with a row a second (wide) or a row a second and device (long)."""
    rng, row = np.random.default_rng(0), np.arange(rows)
    seconds = 1_700_000_000 + (row if layout == "wide" else row // DEVICES)
    columns = {"time": pd.to_datetime(seconds, unit="s").strftime(dates) if dates else seconds}
    if layout == "wide":
        columns |= {f"rssi_{k}": rng.normal(-80, 6, rows).round(1) for k in range(DEVICES)}
    else:
        names = np.array([f"node{k}" for k in range(DEVICES)])
        columns |= {"device": names[row % DEVICES], "rssi": rng.normal(-80, 6, rows).round(1)}
    return pd.DataFrame(columns)


def measure(folder: Path, layout: str, times: str) -> None:
    """Print the ratios for one kind of file."""
    large, small = folder / "large.csv", folder / "small.csv"
    frame = table(layout, DATES.get(times), ROWS)
    frame.to_csv(large, index=False)
    frame[: ROWS // 10].to_csv(small, index=False)
    works = {size: partial(read_trace, size) for size in (large, small)}
    took = fastest(works | {"pandas": partial(pd.read_csv, large)}, 3)
    memory = {size: peak_bytes(work) for size, work in works.items()}
    show(f"{layout}, {times}: × pandas.read_csv", took[large] / took["pandas"], at_most=3)
    show("  ten times the rows, × the time", took[large] / took[small], at_most=12)
    show("  ten times the rows, × the memory", memory[large] / memory[small], at_most=12)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for layout in ("wide", "long"):
            for times in ("Unix times", *DATES):
                measure(Path(scratch), layout, times)
