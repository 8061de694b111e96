"""How figures look and are saved: a paper's column wide, with embedded fonts, readable in grey."""

import io
import itertools
import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from ..console import printable
from ..errors import BadInput
from ..files import atomic

COLUMN_IN, PAGE_IN = 3.5, 7.16
"""The widths of one and of two columns in an IEEE paper."""
TEXT_PT, SMALL_PT = 8, 7
PRINT_DPI, _SCREEN_DPI = 300, 110
FORMATS = (".png", ".pdf", ".svg", ".jpg")
EMBEDDED_FONTS: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42}
"""TrueType. Matplotlib's default is Type 3, which publishers' checks refuse."""

_OWN_COLOURS = ("#0b4f9c", "#e0529c", "#1b9fb5", "#5c6b1f")
_BUILT_IN_COLOURS = {
    "alternating": "#15803d",
    "mpc": "#d9601a",
    "pretrained": "#a855c7",
    "aea": "#7a1f1f",
    "random": "#a8860b",
    "equal_power": "#5b7fe8",
    "tuned_power": "#d62246",
    "zero_targets": "#7d7d7d",
    "lagrangian": "#4b1d80",
    "convex": "#a0522d",
    "convex_mpc": "#e8a020",
    "priced": "#9aa800",
    "exact": "#4cc38a",
    "round_robin": "#ef7f8e",
}
"""The usual baselines, which look the same in every figure."""
_COLOURS = (*_OWN_COLOURS, *_BUILT_IN_COLOURS.values())
_OWN_MARKERS = ("o", "P", "h", "*")
_BUILT_IN_MARKERS = ("s", "^", "D", "v", "<", ">", "X", "d", "p", "D", ">", "X", "H", "<")
"""Only filled shapes, as a sweep draws some points hollow. So a few baselines share one."""
_MARKERS = (*_OWN_MARKERS, *_BUILT_IN_MARKERS)
_DASHES = ("-", (0, (5, 1.5)), (0, (5, 1.2, 1.2, 1.2)), (0, (2.5, 1.2)), (0, (8, 1.2, 1, 1, 1, 1)))
Style = dict[str, Any]
"""Matplotlib's keywords for a line."""
BOUND = "lower bound"
"""The bound's name in frames and legends."""
BOUND_STYLE: Style = {"color": "black", "linestyle": (0, (1, 1.2)), "linewidth": 1.1}
_CHARACTERS_AN_INCH = 14


class PaperFigure(Figure):
    """A Matplotlib figure whose own `savefig` embeds TrueType fonts, whatever the settings."""

    def __init__(self, width_in: float = COLUMN_IN, height_in: float = 2.6) -> None:
        super().__init__(figsize=(width_in, height_in), layout="constrained")

    def subplots(self, *arguments: Any, **options: Any) -> Any:
        """Add axes as Matplotlib does, with text of the size of a caption."""
        sizes: dict[Any, Any] = {
            **{"axes.labelsize": TEXT_PT, "axes.titlesize": TEXT_PT, "axes.linewidth": 0.6},
            **{"xtick.labelsize": SMALL_PT, "ytick.labelsize": SMALL_PT},
        }
        with rc_context(sizes):
            made = super().subplots(*arguments, **options)
        for axes in self.axes:
            axes.tick_params(which="both", labelsize=SMALL_PT, length=2.5, width=0.6, pad=2)
            axes.grid(color="0.9", linewidth=0.5)
            axes.set_axisbelow(True)
        return made

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Save as Matplotlib does, by default at a resolution for print."""
        with rc_context(EMBEDDED_FONTS):
            options.setdefault("dpi", PRINT_DPI)
            super().savefig(*arguments, **options)

    def add_title(self, title: str) -> None:
        """Write any text above the axes as it is, and make the figure as much taller."""
        if title:
            text = textwrap.fill(printable(title), int(self.get_figwidth() * _CHARACTERS_AN_INCH))
            self.suptitle(text, fontsize=TEXT_PT, parse_math=False)
            self.set_figheight(self.get_figheight() + (text.count("\n") + 1) * 1.3 * TEXT_PT / 72)

    def add_legend(self, entries: Mapping[str, Artist]) -> None:
        """Put a legend below the axes, and make the figure as much taller."""
        width_in, height_in = self.get_size_inches()
        room = int(width_in * _CHARACTERS_AN_INCH)
        texts = [textwrap.fill(printable(name), room - 6) for name in entries]
        for columns in range(min(len(texts), room // 12), 0, -1):
            legend = self.legend(
                list(entries.values()),
                # Placeholders, as Matplotlib 3.9 leaves out a name that starts with "_".
                ["name"] * len(texts),
                loc="outside lower center",
                ncols=columns,
                frameon=False,
                fontsize=SMALL_PT,
                handlelength=2.8,
                columnspacing=1,
                handletextpad=0.5,
                labelspacing=0.3,
                borderpad=0,
            )
            for label, text in zip(legend.get_texts(), texts, strict=True):
                label.set(text=text, parse_math=False)
            box = legend.get_window_extent()
            if box.width <= width_in * self.dpi or columns == 1:
                self.set_size_inches(width_in, height_in + box.height / self.dpi)
                return
            legend.remove()

    def _repr_png_(self) -> bytes:
        """Show in a notebook, which otherwise shows only pyplot's figures."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=PRINT_DPI // 2)
        return buffer.getvalue()


def require_picture_name(path: Path) -> None:
    """Refuse a name whose ending is not a format that can be written."""
    if path.suffix.lower() not in FORMATS:
        raise BadInput(f"{path}: end the name of a picture in {', '.join(FORMATS)}")


def save_figure(figure: Figure, path: Path) -> None:
    """Write a figure atomically, in the format that the name's ending asks for."""
    require_picture_name(path)
    # Drawn in memory first: Matplotlib's PDF writer hides a full disk behind errors of its own.
    content = io.BytesIO()
    with rc_context(EMBEDDED_FONTS):
        dpi = PRINT_DPI if isinstance(figure, PaperFigure) else _SCREEN_DPI
        figure.savefig(content, format=path.suffix[1:].lower(), dpi=dpi)
    with atomic(path) as draft:
        draft.write_bytes(content.getvalue())


def line_styles(names: Iterable[str]) -> dict[str, Style]:
    """Return a style for each name. Markers and dashes tell them apart without the colours.

    The usual baselines always get the same style. Other names take the free ones in their order.
    """
    methods = [name for name in dict.fromkeys(names) if name != BOUND]
    fixed = {name: place for place, name in enumerate(_BUILT_IN_COLOURS, len(_OWN_COLOURS))}
    taken = {fixed[name] for name in methods if name in fixed}
    free = (place for place in itertools.count() if place not in taken)
    styles = {name: _style(fixed[name] if name in fixed else next(free)) for name in methods}
    return {BOUND: BOUND_STYLE} | styles


def _style(place: int) -> Style:
    return {
        "color": _COLOURS[place % len(_COLOURS)],
        "marker": _MARKERS[place % len(_MARKERS)],
        "linestyle": _DASHES[place % len(_DASHES)],
        "linewidth": 1.1,
        "markersize": 4,
        "markeredgewidth": 0.8,
    }
