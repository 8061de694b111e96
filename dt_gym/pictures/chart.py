"""Plans slot by slot: one plan in detail, or several methods' plans on the same axes."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import Colormap, LinearSegmentedColormap
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..errors import BadInput, unknown
from ..model.checker import TOLERANCE, Verdict, check
from ..model.fields import Bools, Floats
from ..model.instance import Instance
from ..model.plan import Plan
from .style import (
    BOUND_STYLE,
    PAGE_IN,
    SMALL_PT,
    TEXT_PT,
    PaperFigure,
    Style,
    line_styles,
    save_figure,
)

_BLUE, _RED = "#0b4f9c", "#c2410c"
_MOST_MARKED_SLOTS = 50
_MOST_VECTOR_CELLS = 2000
_MOST_SLOT_LENGTHS, _MOST_BUDGETS = 10, 3
"""Delay and energy are cut off here, as a plan that breaks a limit can have infinite ones."""
_GREYS = LinearSegmentedColormap.from_list("greys", ["0.55", "white"]).with_extremes(bad="0.45")
_BROKEN: Style = {"linestyle": "", "marker": "X", "markersize": 6, "markeredgewidth": 0.6}
_BROKEN |= {"markerfacecolor": "red", "markeredgecolor": "white", "zorder": 5}
_SHIELDED: Style = {"linestyle": "", "marker": "v", "color": "black", "markerfacecolor": "white"}
_SHIELDED |= {"markeredgewidth": 0.5}
_THIN: Style = {"linewidth": 0.6, "alpha": 0.6}
_SLOT_SHARE = 0.84
"""How much of a slot's width the methods' bars fill together."""
_LEAST_BAR, _TALLEST_BAR = 0.1, 0.8
"""The heights, in rows, of the bar for a block with no data and of that for the most bits."""


def plot_plan(
    instance: Instance,
    plan: Plan | Mapping[str, Plan],
    *,
    title: str = "",
    shielded: Bools | Mapping[str, Bools] | None = None,
) -> PaperFigure:
    """Return the Matplotlib figure of a plan slot by slot, or of several plans on the same axes.

    One plan gives a figure one column of a paper wide. Its panels show the delay, each device's
    delivered bits and power, each device's energy against its budget, and the accuracy against its
    target.

    A dictionary from names to plans gives a figure two columns wide. Its panels show each slot's
    delay, who was scheduled over the channel's gains, the energy and the accuracy. Crosses mark
    where a limit broke.

    - `title`: a line above the figure.
    - `shielded`: where the shield changed an action, as booleans for `[slot, device]`; for several
      plans, a dictionary of those by name. These places get a small triangle.
    """
    several = isinstance(plan, Mapping)
    plans = dict(plan) if isinstance(plan, Mapping) else {"": plan}
    if not plans or not all(isinstance(one, Plan) for one in plans.values()):
        raise BadInput('give a Plan, or a dictionary such as {"mpc": plan} of one plan or more')
    if shielded is not None and isinstance(shielded, Mapping) != several:
        raise BadInput("give shielded as a dictionary if the plans are one, and as a table if not")
    tables = {} if shielded is None else shielded
    changed = dict(tables) if isinstance(tables, Mapping) else {"": tables}
    for name, table in changed.items():
        if name not in plans:
            raise unknown("plan in shielded", name, plans)
        if np.shape(table) != instance.gain.shape:
            raise BadInput(f"shielded has shape {np.shape(table)}; give {instance.gain.shape}")
    if several:
        return _plot_several(instance, plans, changed, title)
    return _plot_one(instance, plans[""], changed.get(""), title)


def draw_plan(
    instance: Instance,
    plan: Plan | Mapping[str, Plan],
    title: str,
    path: Path,
    shielded: Bools | Mapping[str, Bools] | None = None,
) -> None:
    """Write the figure of `plot_plan`."""
    save_figure(plot_plan(instance, plan, title=title, shielded=shielded), path)


def _plot_one(instance: Instance, plan: Plan, shielded: Bools | None, title: str) -> PaperFigure:
    verdict, slots = check(instance, plan), np.arange(instance.slots) + 1
    figure = PaperFigure(height_in=5.8)
    delay, bits, power, energy, accuracy = figure.subplots(
        5, sharex=True, height_ratios=(2, 3, 3, 2.6, 2.2)
    )
    delay.bar(slots, _slot_delay_ms(verdict), color=_BLUE)
    delay.set(ylabel="delay (ms)", ylim=(0, None))
    sends = verdict.sent_bits > 0
    _draw_grid(bits, np.where(sends, verdict.delivered_bits / 1e3, np.nan), "delivered (kbit)", 0)
    power_w = np.where(sends & (plan.power_w > 0), plan.power_w, np.nan)
    _draw_grid(power, 10 * np.log10(power_w) + 30, "power (dBm)")

    spent = _energy_percent(verdict)
    over, marker = spent[-1] > 100 * (1 + TOLERANCE), "." if instance.slots == 1 else ""
    energy.plot(slots, spent[:, ~over], marker=marker, color=_BLUE, linewidth=0.6, alpha=0.7)
    energy.plot(slots, spent[:, over], marker=marker, color=_RED, linewidth=1.3)
    energy.set_ylabel("devices' energy\n(% of budget)")
    _draw_energy_budget(energy, [verdict])
    marker = "." if instance.slots <= _MOST_MARKED_SLOTS else ""
    accuracy.plot(slots, 100 * verdict.accuracy, marker=marker, color=_BLUE, linewidth=1.1)

    legend = {"budget or target": _draw_accuracy_target(accuracy, [verdict])}
    size = min(2.5, 50 / max(instance.gain.shape))
    slot, device = np.nonzero(plan.scheduled & ~sends)
    if len(slot):
        dots = bits.plot(slot + 1, device + 1, "o", color="0.4", markersize=size, markeredgewidth=0)
        legend["a block with no data"] = dots[0]
    if shielded is not None and np.any(shielded):
        slot, device = np.nonzero(shielded)
        marks = bits.plot(slot + 0.7, device + 1, markersize=1.4 * size, **_SHIELDED)
        legend["the shield stepped in"] = marks[0]
    figure.add_title(f"{title}: {_outcome(verdict)}" if title else _outcome(verdict))
    figure.add_legend(legend)
    figure.align_ylabels([delay, bits, power, energy, accuracy])
    return figure


def _plot_several(
    instance: Instance, plans: Mapping[str, Plan], shielded: Mapping[str, Bools], title: str
) -> PaperFigure:
    verdicts = {name: check(instance, plan) for name, plan in plans.items()}
    figure = PaperFigure(PAGE_IN, height_in=6.4)
    delay, schedule, energy, accuracy = figure.subplots(
        4, sharex=True, height_ratios=(2, 5, 2, 1.8)
    )
    with np.errstate(divide="ignore"):
        _draw_grid(schedule, 10 * np.log10(instance.gain), "channel gain (dB)", colours=_GREYS)
    schedule.set_ylabel("device (bars: bits delivered)")
    most_bits = max(np.nan_to_num(v.delivered_bits, posinf=0).max() for v in verdicts.values())
    slots, width = np.arange(instance.slots) + 1, _SLOT_SHARE / len(plans)
    styles, legend = line_styles(plans), dict[str, Artist]()
    for number, (name, verdict) in enumerate(verdicts.items()):
        # A method has the same place within each slot in the two upper panels.
        middles = slots + (number + 0.5) * width - _SLOT_SHARE / 2
        style = styles[name]
        if instance.slots > _MOST_MARKED_SLOTS:
            style = style | {"marker": ""}
        delay.bar(middles, _slot_delay_ms(verdict), width, color=style["color"])
        heights = np.minimum(verdict.delivered_bits / (most_bits or 1), 1)
        _draw_schedule(schedule, middles, width, plans[name].scheduled, heights, style["color"])
        spent = _energy_percent(verdict)
        energy.plot(slots, spent.max(axis=1), **style)
        energy.plot(slots, spent.mean(axis=1), color=style["color"], **_THIN)
        accuracy.plot(slots, 100 * verdict.accuracy, **style)
        _mark_broken_limits((delay, schedule, energy, accuracy), middles, verdict)
        if name in shielded:
            slot, device = np.nonzero(shielded[name])
            size = min(3.5, 60 / max(instance.devices, instance.slots * len(plans) / 4))
            schedule.plot(middles[slot], device + 0.66, markersize=size, **_SHIELDED)
        legend[f"{name}: {_outcome(verdict)}"] = Line2D([], [], **style)

    delay.set(ylabel="delay (ms)", ylim=(0, 1.05 * delay.get_ylim()[1]))
    _draw_energy_budget(energy, list(verdicts.values()))
    energy.set_ylabel("most energy spent\n(% of budget)")
    legend["budget or target"] = _draw_accuracy_target(accuracy, list(verdicts.values()))
    legend["mean energy of the devices"] = Line2D([], [], color="0.3", **_THIN)
    if any(np.any(changed) for changed in shielded.values()):
        legend["the shield stepped in"] = Line2D([], [], markersize=4, **_SHIELDED)
    if any(verdict.broken for verdict in verdicts.values()):
        legend["a limit broke"] = Line2D([], [], **_BROKEN)
    figure.add_title(title)
    figure.add_legend(legend)
    figure.align_ylabels([delay, schedule, energy, accuracy])
    return figure


def _draw_schedule(
    axes: Axes, middles: Floats, width: float, scheduled: Bools, heights: Floats, colour: str
) -> None:
    """Stand a bar in each scheduled cell, as tall as `heights`, which go from 0 to 1."""
    slot, device = np.nonzero(scheduled)
    left, right = middles[slot] - width / 2, middles[slot] + width / 2
    bottom = device + 1.5  # Devices are numbered from 1, downwards.
    top = bottom - _LEAST_BAR - (_TALLEST_BAR - _LEAST_BAR) * heights[slot, device]
    corners = np.array([(left, bottom), (left, top), (right, top), (right, bottom)])
    bars = PolyCollection(list(corners.transpose(2, 0, 1)), facecolors=colour, edgecolors="black")
    bars.set_linewidth(0.25 if max(scheduled.shape) <= _MOST_MARKED_SLOTS else 0)
    bars.set_rasterized(scheduled.size > _MOST_VECTOR_CELLS)
    axes.add_collection(bars, autolim=False)


def _mark_broken_limits(panels: tuple[Axes, ...], middles: Floats, verdict: Verdict) -> None:
    """Mark each broken limit in the panel that shows it, and the others on the slot's delay."""
    delay, schedule, energy, accuracy = panels
    instance = verdict.checked
    slots = np.arange(instance.slots) + 1
    overspent, behind = (verdict.violations[kind] > 0 for kind in ("energy", "accuracy"))
    energy.plot(slots[overspent], _energy_percent(verdict).max(axis=1)[overspent], **_BROKEN)
    accuracy.plot(slots[behind], 100 * verdict.accuracy[behind], **_BROKEN)
    window, device = np.nonzero(verdict.missing_visits)
    schedule.plot(middles[window + instance.tau], device + 1, **_BROKEN)
    other = np.zeros(instance.slots, bool)
    for kind in ("coupling", "blocks", "power", "slot", "backlog"):
        other |= verdict.breaches[kind].reshape(instance.slots, -1).any(axis=1)
    delay.plot(middles[other], _slot_delay_ms(verdict)[other], **_BROKEN)


def _outcome(verdict: Verdict) -> str:
    """Return a plan's total delay, and whether it is feasible or what it breaks."""
    ending = f"breaks {', '.join(verdict.broken)}" if verdict.broken else "feasible"
    return f"{1e3 * verdict.delay_s:.4g} ms, {ending}"


def _slot_delay_ms(verdict: Verdict) -> Floats:
    """Return each slot's delay."""
    longest_s = _MOST_SLOT_LENGTHS * verdict.checked.slot_s
    return np.asarray(1e3 * np.minimum(verdict.airtime_s.max(axis=1), longest_s))


def _energy_percent(verdict: Verdict) -> Floats:
    """Return how much of its budget each device has spent after each slot."""
    with np.errstate(over="ignore"):
        share = verdict.energy_j.cumsum(axis=0) / verdict.checked.energy_j
    return np.asarray(100 * np.minimum(share, _MOST_BUDGETS))


def _draw_energy_budget(axes: Axes, verdicts: Sequence[Verdict]) -> None:
    """Draw the budget at 100%, and make room for it and for all that was spent."""
    axes.axhline(100, **BOUND_STYLE)
    axes.set_ylim(0, 1.1 * max(100, *(_energy_percent(verdict).max() for verdict in verdicts)))


def _draw_accuracy_target(axes: Axes, verdicts: Sequence[Verdict]) -> Artist:
    """Draw the required accuracy, label the lowest panel, and return the line for the legend."""
    instance = verdicts[0].checked
    edges = np.arange(instance.slots + 1) + 0.5
    target = axes.stairs(100 * instance.accuracy, edges, baseline=None, **BOUND_STYLE)
    axes.set(ylabel="accuracy (%)", xlabel="slot", xlim=edges[[0, -1]])
    shown = 100 * np.concatenate([instance.accuracy, *(verdict.accuracy for verdict in verdicts)])
    room = max(0.1 * np.ptp(shown), 1)
    axes.set_ylim(shown.min() - room, shown.max() + room)
    axes.xaxis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1))
    return target


def _draw_grid(
    axes: Axes,
    table: Floats,
    label: str,
    lowest: float | None = None,
    colours: str | Colormap = "viridis_r",
) -> None:
    """Colour a `[slot, device]` table, on a scale that can also be read when printed in grey."""
    slots, devices = table.shape
    cells = axes.pcolormesh(
        np.arange(slots + 1) + 0.5,
        np.arange(devices + 1) + 0.5,
        table.T,
        cmap=colours,
        vmin=lowest,
        rasterized=table.size > _MOST_VECTOR_CELLS,
    )
    axes.set(ylabel="device", ylim=(devices + 0.5, 0.5))
    axes.grid(False)
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    bar = axes.figure.colorbar(cells, ax=axes, pad=0.02, aspect=16)
    for scale in bar.ax.collections:
        scale.set(rasterized=False, edgecolor="face")
    bar.set_label(label, size=TEXT_PT)
    bar.ax.tick_params(labelsize=SMALL_PT, length=2.5, width=0.6, pad=2)
    bar.ax.yaxis.get_offset_text().set_fontsize(SMALL_PT)
