"""Delay against one setting, for several methods."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .saving import save_figure

BOUND = "lower bound"
_ROW_HEIGHT = 0.045
_COLOURS = {
    "alternating": "#0f62b5",
    "random": "#c2410c",
    "aea": "#15803d",
    "equal_power": "#7e22ce",
    "tuned_power": "#0e7490",
    BOUND: "black",
}


def draw_sweep(
    records: Sequence[Mapping[str, Any]], setting: str, title: str, label: str, path: Path
) -> None:
    """Draw means with 95% bands. A cross marks a point where a method failed on some draws."""
    figure = Figure(figsize=(6.4, 4.6), layout="constrained")
    axes = figure.subplots()
    count_rows = 0
    for method in dict.fromkeys(record["method"] for record in records):
        own, colour = [r for r in records if r["method"] == method], _COLOURS[method]
        x = np.array([record[setting] for record in own])
        mean, low, high = (
            1000 * np.array([record[name] for record in own], float)
            for name in ("delay_s", "delay_low_s", "delay_high_s")
        )
        whole = np.array([r["feasible"] == r["solvable"] > 0 for r in own])
        style = "--" if method == BOUND else "o-"
        axes.plot(x, np.where(whole, mean, np.nan), style, color=colour, label=method, markersize=4)
        if method == BOUND:
            continue
        axes.plot(x, mean, ":", color=colour, linewidth=1)
        axes.fill_between(x, low, high, color=colour, alpha=0.12, linewidth=0)
        axes.plot(x[~whole], mean[~whole], "x", color=colour)
        count_rows += not whole.all()
        # Each method's counts get a row along the top, where they cover nothing.
        frame, height = axes.get_xaxis_transform(), 1 - _ROW_HEIGHT * count_rows
        for index in np.flatnonzero(~whole):
            share = f"{own[index]['feasible']}/{own[index]['solvable']}"
            axes.text(x[index], height, share, color=colour, size=8, ha="center", transform=frame)
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom, bottom + (top - bottom) / (1 - _ROW_HEIGHT * count_rows))
    axes.plot([], [], "x", color="grey", label="feasible on only n/m draws (top)")
    axes.set(title=title, xlabel=label, ylabel="total delay (ms)", xticks=x)
    axes.update_datalim(np.column_stack([x, x]), updatey=False)  # also where every method failed
    axes.margins(x=0.08)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    save_figure(figure, path)
