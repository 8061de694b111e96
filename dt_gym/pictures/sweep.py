"""Delay against one setting, for several methods."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .saving import save_figure

BOUND = "lower bound"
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
    for place, method in enumerate(dict.fromkeys(record["method"] for record in records)):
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
        for index in np.flatnonzero(~whole):
            # With no feasible draw there is no delay, so the cross goes along the top.
            y, frame = mean[index], axes.transData
            if np.isnan(y):
                y, frame = 0.97 - 0.05 * place, axes.get_xaxis_transform()
            axes.plot(x[index], y, "x", color=colour, transform=frame)
            share = f"{own[index]['feasible']}/{own[index]['solvable']}"
            offset: dict[str, Any] = {
                "xytext": (4, 3),
                "textcoords": "offset points",
                "fontsize": 7,
            }
            axes.annotate(share, (x[index], y), xycoords=frame, color=colour, **offset)
    axes.plot([], [], "x", color="grey", label="feasible on only n/m draws")
    axes.set(title=title, xlabel=label, ylabel="total delay (ms)", xticks=x)
    axes.margins(x=0.08)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    save_figure(figure, path)
