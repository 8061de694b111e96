"""What sweeps and learning curves share: axis labels with units, and a mean with its band."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..errors import BadInput, unknown
from ..model.fields import Bools, Floats
from .style import Style

LABELS: dict[str, str | tuple[str, float]] = {
    "score": "score",
    "feasible": ("feasible (%)", 100),
    "gap": ("gap to the bound (%)", 100),
    "delay_s": ("total delay (ms)", 1e3),
    "objective": "objective",
    "objective_difference": "objective, less the reference's",
    "decision_s": ("time for a decision (ms)", 1e3),
    "energy_j": ("energy spent (mJ)", 1e3),
    "spent_j": ("energy spent (mJ)", 1e3),
    "age_slots": "mean age of information (slots)",
    "peak_age_slots": "peak age of information (slots)",
    "fairness": "fairness (Jain's index)",
    "silent": ("silent devices (%)", 100),
    "steps": "environment steps",
    "seconds": "training time (s)",
}
"""Each measured column's axis label, with a factor if the label has another unit."""

OF_FEASIBLE = (
    "gap",
    "delay_s",
    "objective",
    "objective_difference",
    "energy_j",
    "spent_j",
    "age_slots",
    "peak_age_slots",
    "fairness",
    "silent",
)
"""The means over the feasible episodes alone, which flatter a method that fails the hard ones."""

_MOST_MARKERS = 9


def label_of(column: str, labels: dict[str, Any] = LABELS) -> tuple[str, float]:
    """Return a column's label, and the factor from its unit to the label's."""
    label = labels.get(column, column)
    return (label, 1) if isinstance(label, str) else label


def band_columns(column: str) -> tuple[str, str]:
    """Return the columns of a mean's lower and upper end. The unit stays last: `delay_low_s`."""
    stem, unit = ("delay", "_s") if column == "delay_s" else (column, "")
    return f"{stem}_low{unit}", f"{stem}_high{unit}"


def require_columns(frame: Any, needed: Iterable[str], source: str) -> None:
    """Refuse a frame that lacks columns which the function `source` always returns."""
    if not isinstance(frame, pd.DataFrame) or frame.empty or set(needed) - set(frame):
        raise BadInput(f"give the frame that dt_gym.{source} returned, or some of its lines")


def require_choice(axis: str, column: str, choices: Iterable[str]) -> None:
    """Refuse a column that is not among the `choices` for an axis."""
    if column not in (choices := list(choices)):
        raise unknown(f"quantity for {axis}", column, choices)


def draw_mean(
    axes: Axes,
    x: Floats,
    lines: pd.DataFrame,
    column: str,
    partial: Bools,
    style: Style,
    band: bool = True,
) -> None:
    """Draw a column with its band, and with open markers at the points that are `partial`."""
    scale = label_of(column)[1]
    y = scale * lines[column].to_numpy(float, na_value=np.nan)
    if band and set(ends := band_columns(column)) <= set(lines):
        low, high = scale * lines[list(ends)].to_numpy(float, na_value=np.nan).T
        axes.fill_between(x, low, high, color=style["color"], alpha=0.13, linewidth=0)
    # A long line gets only a few markers. A point without neighbours needs one to be seen at all.
    known = np.pad(np.isfinite(y), 1)
    marked = ~(known[:-2] | known[2:]) | (np.arange(len(y)) % -(-len(y) // _MOST_MARKERS) == 0)
    axes.plot(x, y, **style, markevery=(marked & ~partial).tolist())
    if "marker" in style:
        shown = partial if partial.sum() <= 2 * _MOST_MARKERS else partial & marked
        hollow: Style = style | {"linestyle": "", "markerfacecolor": "white"}
        axes.plot(x[shown], y[shown], **hollow)


def open_marker() -> Line2D:
    """Return the legend's sign for a mean over only some of the episodes."""
    return Line2D(
        [], [], linestyle="", marker="o", color="0.3", markerfacecolor="white", markersize=4
    )
