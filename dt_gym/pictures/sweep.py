"""The figure of a sweep: a measure against a setting or another measure, for several methods."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from ..console import printable
from ..errors import BadInput
from ..model.fields import Floats
from .lines import (
    LABELS,
    band_columns,
    draw_mean,
    label_of,
    open_marker,
    require_choice,
    require_columns,
)
from .style import BOUND, PaperFigure, Style, line_styles

_SETTINGS: dict[str, Any] = {
    "devices": "devices K",
    "slots": "slots N",
    "blocks": "resource blocks K0",
    "accuracy": ("required accuracy A (%)", 100),
    "alpha": "accuracy exponent α",
    "tau": "regularity window τ (slots)",
    "beta": "share of visits β",
    "min_update": ("smallest update (% of a slot's data)", 100),
    "max_power_dbm": "power cap P (dBm)",
    "energy_j": ("energy budget Q (mJ)", 1e3),
    "slot_s": ("slot length (ms)", 1e3),
    "bandwidth_hz": ("bandwidth of a block B (MHz)", 1e-6),
    "noise_dbm_per_hz": "noise density (dBm/Hz)",
    "waterfall_db": "waterfall threshold m (dB)",
    "arrival_bits": ("data of a device D (kbit a slot)", 1e-3),
    "area_m": "side of the area (m)",
    "speed_m_s": "speed (m/s)",
    "path_loss_db": "path loss at 1 km (dB)",
    "path_loss_exponent": "path loss exponent",
    "shadowing_db": "shadowing (dB)",
    "rician_k": "Rician factor κ (linear)",
    "fading_correlation": "fading correlation ρ",
    "tx_power_dbm": "transmit power of the trace (dBm)",
    "noise_dbm": "noise power of the trace (dBm)",
    "step_s": "step of the trace (s)",
}
_COUNTS = ("draws", "solvable", "seeds", "feasible_episodes")
_OF_ALL_EPISODES = ("score", "feasible", "decision_s", "broke_")
"""The starts of the measures that count failed episodes too. All others leave them out."""
_MOST_TICKS = 9
_LOGARITHMIC_FROM = 30
"""The ratio of the largest value to the smallest from which the axis is logarithmic."""
_COUNT_PT, _COUNT_ROW_PT = 6, 8
_COUNT_WIDTH = 0.019
"""The width of a digit in the counts above the axes, as a share of the axes' width."""


def sweep_axes(over: str, x: str | None, y: str, own: Sequence[str] = ()) -> tuple[str, str]:
    """Return the columns that `x` and `y` name in a sweep over a setting, or refuse them.

    `own` has the further measures of a variant.
    """
    elsewhere = ("steps", "seconds", "spent_j", "objective", "objective_difference")
    measures = [*(name for name in LABELS if name not in elsewhere), *own]
    if over == "energy_j":
        measures[measures.index(over)] = "spent_j"
        y = "spent_j" if y == over else y
    require_choice("x", x or over, [over, *measures])
    require_choice("y", y, measures)
    return x or over, y


def plot_sweep(
    frame: pd.DataFrame, x: str | None = None, y: str = "delay_s", *, title: str = ""
) -> PaperFigure:
    """Return the Matplotlib figure of a frame from `sweep`, one column of a paper wide.

    Bands are 95% intervals. An open marker is a mean over only some of the draws. Above the axes,
    the row `all` counts the draws that are not proven infeasible, and a method's row those of its
    episodes that were feasible.

    - `x`: the swept setting, which is the default, or a measure, for a trade-off.
    - `y`: the measure: `delay_s`, `score`, `feasible`, `gap`, `decision_s`, `energy_j`,
      `age_slots`, `peak_age_slots`, `fairness` or `silent`. In a variant also `objective`,
      `objective_difference` or a measure of its own.
    - `title`: a line above the figure.
    """
    require_columns(frame, ("method", *_COUNTS), "sweep")
    over = frame.columns[1]
    bands = {end for column in frame for end in band_columns(column)}
    numbers = frame.drop(columns=[over, *_COUNTS]).select_dtypes("number")
    x, y = sweep_axes(over, x, y, [column for column in numbers if column not in bands])
    require_columns(frame, (x, y), "sweep")
    if "objective" in frame and {x, y} & {"score", "gap"} and frame["score"].isna().all():
        raise BadInput("this variant has no lower bound, so no score or gap; plot its objective")
    leaves_out_failures = not all(c.startswith(_OF_ALL_EPISODES) for c in {x, y} - {over})
    figure = PaperFigure(height_in=2.3)
    axes = figure.subplots()
    if x == over:
        frame = frame.assign(place=_setting_axis(axes, frame[over]))
    else:
        frame = frame.assign(place=label_of(x)[1] * frame[x].astype(float))
        axes.set_xlabel(printable(label_of(x)[0]), parse_math=False)
    axes.set_ylabel(printable(label_of(y)[0]), parse_math=False)
    styles, legend = line_styles(frame["method"]), {}
    dropped = frame[frame["solvable"] < frame["draws"]].drop_duplicates("place")
    counts = [(styles[BOUND], _counts(dropped, dropped["solvable"], dropped["draws"]))]
    for method, lines in frame.groupby("method", sort=False):
        if method == BOUND and not lines[["place", y]].notna().all(axis=1).any():
            continue
        lines = lines.sort_values("place") if x == over else lines
        style, played = styles[method], lines["solvable"] * lines["seeds"]
        failed = (lines["feasible_episodes"] < played) & leaves_out_failures
        partial = (failed | (lines["solvable"] < lines["draws"])).to_numpy()
        draw_mean(
            axes, lines["place"].to_numpy(), lines, y, partial, style, x == over and method != BOUND
        )
        counts.append(
            (style, _counts(lines[failed], lines["feasible_episodes"][failed], played[failed]))
        )
        legend[str(method)] = Line2D([], [], **style)
        if x != over and not axes.texts:  # Only the first line, or the texts would overlap.
            _name_ends(axes, lines, over, y, style["color"])
    counts = [row for row in counts if row[1]]
    if x == over:
        _draw_counts(axes, counts)
    setting = f"Along the lines: {label_of(over, _SETTINGS)[0]}" if x != over else ""
    figure.add_title(". ".join(filter(None, (title, setting))))
    if counts:
        legend["some draws only"] = open_marker()
    figure.add_legend(legend)
    return figure


def _setting_axis(axes: Axes, values: pd.Series) -> Floats:
    """Label the axis, and return each value's place on it. Values that are text get a tick each."""
    label, scale = label_of(str(values.name), _SETTINGS)
    axes.set_xlabel(label, parse_math=False)
    if pd.api.types.is_numeric_dtype(values) and np.isfinite(values).all():
        places = scale * values.to_numpy(float)
        ticks = np.unique(places)
        if ticks[0] > 0 and ticks[-1] >= _LOGARITHMIC_FROM * ticks[0]:
            axes.set_xscale("log")
        elif len(ticks) > 1 and np.diff(ticks).min() * _MOST_TICKS >= np.ptp(ticks):
            axes.set_xticks(ticks)
        elif pd.api.types.is_integer_dtype(values):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    else:
        places, names = pd.factorize(values.map(lambda value: _text(value, scale)))
        slanted: Style = {"rotation": 30, "ha": "right"} if sum(map(len, names)) > 45 else {}
        axes.set_xticks(range(len(names)), names, parse_math=False, **slanted)
    # The axis also covers the values at which every method failed.
    axes.update_datalim(np.column_stack([places, places]), updatey=False)
    axes.margins(x=0.07)
    return np.asarray(places, float)


def _text(value: Any, scale: float) -> str:
    text = f"{scale * value:g}" if isinstance(value, int | float) else printable(str(value))
    return text if len(text) <= 20 else f"…{text[-19:]}"


def _counts(lines: pd.DataFrame, some: pd.Series, of: pd.Series) -> dict[float, str]:
    return {place: f"{n}/{m}" for place, n, m in zip(lines["place"], some, of, strict=True)}


def _draw_counts(axes: Axes, rows: list[tuple[Style, dict[float, str]]]) -> None:
    """Write each row of counts above the axes, after its method's marker."""
    figure: Any = axes.figure
    to_axes = axes.transScale + axes.transLimits
    axes.autoscale_view()
    for number, (style, counts) in enumerate(reversed(rows)):
        above_pt = _COUNT_ROW_PT * (number + 0.6)
        text: Style = {"xytext": (0, above_pt), "textcoords": "offset points"}
        text |= {"size": _COUNT_PT, "color": style["color"], "va": "center"}
        if "marker" in style:
            shift = offset_copy(axes.transAxes, figure, -8, above_pt, "points")
            axes.plot(0, 1, **style, transform=shift, clip_on=False, scalex=False, scaley=False)
        else:
            axes.annotate("all", (-0.015, 1), xycoords="axes fraction", ha="right", **text)
        free_from = -1.0
        for place, count in sorted(counts.items()):
            middle, half = to_axes.transform((place, 0))[0], len(count) * _COUNT_WIDTH / 2
            if middle - half >= free_from:  # Of counts that would overlap, the first is shown.
                axes.annotate(count, (middle, 1), xycoords="axes fraction", ha="center", **text)
                free_from = middle + half
    figure.set_figheight(figure.get_figheight() + len(rows) * _COUNT_ROW_PT / 72)


def _name_ends(axes: Axes, lines: pd.DataFrame, over: str, y: str, colour: str) -> None:
    """Write the setting's value at both ends of a trade-off's line."""
    known = lines.dropna(subset=["place", y])
    for _, line in known.iloc[sorted({0, len(known) - 1} if len(known) else ())].iterrows():
        axes.annotate(
            _text(line[over], label_of(over, _SETTINGS)[1]),
            (line["place"], label_of(y)[1] * line[y]),
            xytext=(3, 3),
            textcoords="offset points",
            size=_COUNT_PT,
            color=colour,
            parse_math=False,
        )
    axes.margins(0.09)
