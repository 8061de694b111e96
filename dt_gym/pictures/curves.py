"""The figure of learning curves: validation against steps or time, with baselines as levels."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter

from ..errors import BadInput
from .lines import (
    OF_FEASIBLE,
    band_columns,
    draw_mean,
    label_of,
    open_marker,
    require_choice,
    require_columns,
)
from .style import SMALL_PT, PaperFigure, Style, line_styles, save_figure

_BY_KIND = {"price_": ("price", 1), "failures_": ("training failures (%)", 100)}
"""Columns such as `price_energy` and `price_accuracy` share a panel: its label and its scale."""
_PANEL_IN = 1.35


def curve_panels(frame: pd.DataFrame, x: str, y: str | Sequence[str] | None) -> list[str]:
    """Return the column of each panel, or refuse what the curves do not have."""
    require_choice("x", x, ("steps", "seconds"))
    runs = frame[frame["steps"].notna()]
    require_columns(runs, (x,), "curves")
    if runs[x].isna().any():
        method = runs["method"][runs[x].isna()].iloc[0]
        raise BadInput(f"{method}: its training time was not recorded; plot it against steps")
    measures = [c for c in _means(frame) if c not in ("method", "steps", "seconds", "seeds")]
    if y is None:
        y = "return" if "score" in runs and runs["score"].isna().any() else "score"
    panels = [y] if isinstance(y, str) else list(y)
    if "score" in runs and runs["score"].isna().all() and {"score", "gap"} & set(panels):
        raise BadInput(
            "the runs have no score, as their env_class has other dynamics and no extend_problem; "
            "plot return, objective or feasible (--y)"
        )
    if not panels:
        raise BadInput("y is an empty list; give a column, such as score")
    for column in panels:
        require_choice("y", column, measures)
    return panels


def plot_curves(
    frame: pd.DataFrame, x: str = "steps", y: str | Sequence[str] | None = None, *, title: str = ""
) -> PaperFigure:
    """Return the Matplotlib figure of a frame from `curves`, one column of a paper wide.

    A band runs from the worst seed to the best. An open marker is a mean over the feasible
    episodes where some were not. If exactly one agent has prices for its limits, they and its
    shares of failures get a panel each.

    - `x`: `steps`, or `seconds` of training.
    - `y`: `score`, `feasible`, `gap`, `delay_s`, `return` or a number that the runs recorded. A
      list gives a panel for each. By default the score, or the return if a run has no score.
    - `title`: a line above the figure.
    """
    require_columns(frame, ("method", "steps", "feasible"), "curves")
    columns = curve_panels(frame, x, y)
    priced = frame.dropna(subset=[c for c in frame if c.startswith(tuple(_BY_KIND))], how="all")
    starts = [s for s in _BY_KIND if priced["method"].nunique() == 1 and _kinds(priced, s)]
    count = len(columns) + len(starts)
    figure = PaperFigure(height_in=max(2.3, 0.3 + _PANEL_IN * count))
    stack = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    legend = _draw_methods(list(zip(stack, columns, strict=False)), frame, x)
    for axes, column in zip(stack, columns, strict=False):
        axes.set_ylabel(label_of(column)[0], parse_math=False)
    for axes, start in zip(stack[len(columns) :], starts, strict=True):
        _draw_kinds(axes, priced, x, start, named=frame["method"].nunique() > 1)
    stack[-1].set_xlabel(label_of(x)[0])
    if x == "steps":
        stack[-1].xaxis.set_major_formatter(EngFormatter(sep=""))
        stack[-1].locator_params("x", nbins=6, integer=True, min_n_ticks=1)
    figure.add_title(title)
    figure.add_legend(legend)
    figure.align_ylabels()
    return figure


def draw_curve(history: Sequence[Mapping[str, Any]], path: Path) -> None:
    """Write the picture of one run's validations: its gap, its share feasible and its return."""
    if history:
        frame = pd.DataFrame(history).assign(method="validation")
        first = "gap"
        if frame["score"].isna().any():  # A variant without a lower bound.
            first = "objective" if "objective" in frame else "delay_s"
        save_figure(plot_curves(frame, y=(first, "feasible", "return")), path)


def _draw_methods(
    panels: Sequence[tuple[Axes, str]], frame: pd.DataFrame, x: str
) -> dict[str, Line2D]:
    """Draw each agent as a curve and each baseline as a level, and return the legend."""
    # A run is named after its algorithm, such as "lagrangian". Keep it from getting the fixed
    # colour of the shipped agent of that name.
    keys = {name: name for name in frame["method"]}
    keys |= {name: f"runs of {name}" for name in frame["method"][frame["steps"].notna()]}
    styles, legend, any_open = line_styles(keys.values()), {}, False
    hides_failures = any(column in OF_FEASIBLE for _, column in panels)
    for method, lines in frame.groupby("method", sort=False):
        name, style = str(method), styles[keys[method]]
        failed = (lines["feasible"] < 1).to_numpy()
        if lines["steps"].notna().any():
            for axes, column in panels:
                partial = failed & (column in OF_FEASIBLE) & lines[column].notna().to_numpy()
                draw_mean(axes, lines[x].to_numpy(float), lines, column, partial, style)
                any_open |= partial.any()
        else:
            style = style | {"marker": "", "zorder": 1.9}
            levels = [(axes, label_of(c)[1] * float(lines[c].iloc[0])) for axes, c in panels]
            for axes, level in levels:
                if np.isfinite(level):
                    axes.axhline(level, **style)
            if hides_failures and failed[0]:
                # Rounded down, so that no failure reads as 100%.
                name += f" ({int(100 * lines['feasible'].iloc[0] + 1e-9)}% feasible)"
        legend[name] = Line2D([], [], **style)
    return legend | ({"feasible draws only": open_marker()} if any_open else {})


def _means(frame: pd.DataFrame) -> list[str]:
    """Return the columns of means, leaving out those like `score_low` and `score_high`."""
    ends = {end for column in frame for end in band_columns(column)}
    return [column for column in frame if column not in ends]


def _kinds(frame: pd.DataFrame, start: str) -> list[str]:
    return [column.removeprefix(start) for column in _means(frame) if column.startswith(start)]


def _draw_kinds(axes: Axes, lines: pd.DataFrame, x: str, start: str, named: bool) -> None:
    """Draw a line for each kind of limit, in greys, as colours stand for methods."""
    kinds, (label, scale) = _kinds(lines, start), _BY_KIND[start]
    styles = line_styles(kinds)
    for place, kind in enumerate(kinds):
        values = scale * lines[start + kind].to_numpy(float, na_value=np.nan)
        style: Style = styles[kind] | {"color": str(0.25 * (place % 3)), "markersize": 2.5}
        axes.plot(lines[x].to_numpy(float), values, label=kind, **style)
    axes.set_ylabel(label)
    axes.set_ylim(bottom=0)
    legend = axes.legend(
        title=f"{lines['method'].iloc[0]:.30}" if named else None,
        fontsize=SMALL_PT - 1,
        title_fontsize=SMALL_PT - 1,
        labelspacing=0.2,
        handlelength=2.8,
        edgecolor="none",
    )
    for text in (legend.get_title(), *legend.get_texts()):
        text.set_parse_math(False)
