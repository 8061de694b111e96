"""What sweeps and learning curves share: names for their lines, and the files that they write."""

import re
from collections.abc import Iterable, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ..benchmark.summaries import numbered
from ..errors import BadInput
from ..files import PathLike, write_text
from ..leaderboard.tables import csv_text
from ..pictures.style import BOUND, save_figure


def require_count(name: str, value: Any) -> None:
    """Refuse what is not a whole number from 1."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise BadInput(f"{name} is {value!r:.40}; give a whole number from 1")


def as_text(value: Any) -> str:
    """Return a setting's value as it stands in names: 8, 0.5 or 1e-05, and 2 for 2.0."""
    if callable(value):
        return str(getattr(value, "__name__", type(value).__name__))
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def distinct(names: Iterable[str]) -> list[str]:
    """Return the names, with a number after each that is taken, as the bound's is."""
    taken = [BOUND]
    for name in names:
        taken.append(numbered(name, taken))
    return taken[1:]


def files_of(folder: PathLike, table: str, figure: str) -> list[Path]:
    """Return the CSV, the PDF and the PNG of an experiment."""
    figure = re.sub(r"[^\w-]+", "_", figure)[:100]
    return [Path(folder, name) for name in (f"{table}.csv", f"{figure}.pdf", f"{figure}.png")]


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a frame's lines, with None for what is missing."""
    return list(frame.astype(object).where(frame.notna(), None).to_dict("records"))


def write_table(frame: pd.DataFrame, file: Path) -> None:
    """Write a frame as CSV."""
    write_text(file, csv_text(records(frame)))


def write_experiment(frame: pd.DataFrame, figure: Figure, files: Sequence[Path]) -> None:
    """Write a frame and its figure to the files of `files_of`."""
    write_table(frame, files[0])
    for file in files[1:]:
        save_figure(figure, file)
