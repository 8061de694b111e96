"""One plan slot by slot: delay, bits, power, energy against its budget, accuracy and its target."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..model.checker import TOLERANCE, Verdict, check
from ..model.instance import Instance
from ..model.plan import Plan
from ..model.validation import Floats
from .saving import save_figure
from .style import BOUND_STYLE, SMALL_PT, TEXT_PT, PaperFigure

_BLUE, _RED = "#0b4f9c", "#c2410c"
_MOST_SLOT_LENGTHS, _MOST_BUDGETS = 10, 3
"""Delay and energy are cut off here, as a plan that breaks a limit can have infinite ones."""
_MOST_MARKED_SLOTS = 50
_MOST_VECTOR_CELLS = 2000


def plot_plan(instance: Instance, plan: Plan, *, title: str = "") -> PaperFigure:
    """Return the Matplotlib figure of a plan slot by slot, one column of a paper wide.

    Its panels show the delay, each device's delivered bits and power, each device's energy
    against its budget, and the accuracy against its target. `title` goes before the total delay.
    """
    verdict, slots = check(instance, plan), np.arange(instance.slots) + 1
    figure = PaperFigure(height_in=5.8)
    delay, bits, power, energy, accuracy = figure.subplots(
        5, sharex=True, height_ratios=(2, 3, 3, 2.6, 2.2)
    )
    delay_s = np.minimum(verdict.airtime_s.max(axis=1), _MOST_SLOT_LENGTHS * instance.slot_s)
    delay.bar(slots, 1e3 * delay_s, color=_BLUE)
    delay.set(ylabel="delay (ms)", ylim=(0, None))
    sends = verdict.sent_bits > 0
    _draw_grid(bits, np.where(sends, verdict.delivered_bits / 1e3, np.nan), "delivered (kbit)", 0)
    power_w = np.where(sends & (plan.power_w > 0), plan.power_w, np.nan)
    _draw_grid(power, 10 * np.log10(power_w) + 30, "power (dBm)")
    slot, device = np.nonzero(plan.scheduled & ~sends)
    size = min(2.5, 50 / max(instance.gain.shape))
    bits.plot(slot + 1, device + 1, "o", color="0.4", markersize=size, markeredgewidth=0)
    _draw_energy(energy, instance, verdict)
    marker = "." * (instance.slots <= _MOST_MARKED_SLOTS)
    accuracy.plot(slots, 100 * verdict.accuracy, marker=marker, color=_BLUE, linewidth=1.1)
    edges = np.arange(instance.slots + 1) + 0.5
    target = accuracy.stairs(100 * instance.accuracy, edges, baseline=None, **BOUND_STYLE)
    accuracy.set(ylabel="accuracy (%)", xlabel="slot", xlim=edges[[0, -1]])
    shown = 100 * np.concatenate([verdict.accuracy, instance.accuracy])
    room = max(0.1 * np.ptp(shown), 1)
    accuracy.set_ylim(shown.min() - room, shown.max() + room)
    accuracy.xaxis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1))
    outcome = f"breaks {', '.join(verdict.broken)}" if verdict.broken else "feasible"
    figure.add_title(f"{title}: " * bool(title) + f"{1e3 * verdict.delay_s:.4g} ms, {outcome}")
    figure.add_legend(
        {"budget or target": target}
        | ({"a block with no data": bits.lines[0]} if len(slot) else {})
    )
    figure.align_ylabels([delay, bits, power, energy, accuracy])
    return figure


def draw_plan(instance: Instance, plan: Plan, title: str, path: Path) -> None:
    """Write the figure of `plot_plan`."""
    save_figure(plot_plan(instance, plan, title=title), path)


def _draw_grid(axes: Axes, table: Floats, label: str, lowest: float | None = None) -> None:
    """Colour a `[slot, device]` table, on a scale that also runs from light to dark in grey."""
    slots, devices = table.shape
    cells = axes.pcolormesh(
        np.arange(slots + 1) + 0.5,
        np.arange(devices + 1) + 0.5,
        table.T,
        cmap="viridis_r",
        vmin=lowest,
        rasterized=table.size > _MOST_VECTOR_CELLS,
    )
    axes.set(ylabel="device", ylim=(devices + 0.5, 0.5))
    axes.grid(False)
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    bar = axes.figure.colorbar(cells, ax=axes, pad=0.02, aspect=12)
    for scale in bar.ax.collections:
        scale.set(rasterized=False, edgecolor="face")
    bar.set_label(label, size=TEXT_PT)
    bar.ax.tick_params(labelsize=SMALL_PT, length=2.5, width=0.6, pad=2)
    bar.ax.yaxis.get_offset_text().set_fontsize(SMALL_PT)


def _draw_energy(axes: Axes, instance: Instance, verdict: Verdict) -> None:
    """Draw a line for each device: what it has spent so far. One that overspends is heavier."""
    with np.errstate(over="ignore"):
        share = np.minimum(verdict.energy_j.cumsum(axis=0) / instance.energy_j, _MOST_BUDGETS)
    slots, over = np.arange(instance.slots) + 1, share[-1] > 1 + TOLERANCE
    marker = "." * (instance.slots == 1)
    axes.plot(slots, 100 * share[:, ~over], marker=marker, color=_BLUE, linewidth=0.6, alpha=0.7)
    axes.plot(slots, 100 * share[:, over], marker=marker, color=_RED, linewidth=1.3)
    axes.axhline(100, **BOUND_STYLE)
    axes.set(ylabel="devices' energy\n(% of budget)", ylim=(0, 110 * max(share.max(), 1)))
