"""The leaderboard as LaTeX tables, whole or limited to the methods and suites of a paper."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..benchmark.statistics import rank_ranges
from ..benchmark.suites import SIZES
from ..console import printable
from ..errors import BadInput, unknown
from ..files import PathLike
from .columns import Column, suites_side_by_side
from .overall import Boards, Standing, standings
from .ranking import leaderboard
from .tables import Rows, all_tables, sections

Names = str | Sequence[str] | None

_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "–": "--", "−": "$-$"}
    | {"\0": r"\allowbreak{}"}
)
# Text goes in columns of a fixed width, which leave room for the numbers on a page of 6.5 inches.
_WIDTHS = {"Method": "10.5em", "Sees": "5em", "Help": "3.6em"}
_NARROW_LETTERS = 18


def _latex_cell(text: str, numeric: bool) -> str:
    if numeric:
        return re.sub("(?<!e)-", "−", text).translate(_LATEX)
    text = " ".join(map(_breakable, printable(text).split(" ")))
    # TeX would join these pairs into a dash, a quotation mark or an inverted sign.
    return re.sub(r"([-`'])(?=\1)|([!?])(?=`)", r"\g<0>{}", text.translate(_LATEX))


def _breakable(word: str) -> str:
    """Let a word that is wider than its column break anywhere, as TeX breaks no path or name."""
    width = len(word) + len(re.findall(r"[^a-ln-vx-z0-9_.,()/-]", word))
    return "\0".join(word) if width > _NARROW_LETTERS else word


def _latex_table(title: str, rows: Rows, columns: Sequence[Column]) -> str:
    def line(cells: Iterable[str]) -> str:
        return " & ".join(cells) + r" \\"

    def heading(column: Column) -> str:
        broken = re.sub(r" (?=\()|(?<=/)", r"\\\\", column.title.translate(_LATEX))
        return broken if "\\\\" not in broken else rf"\shortstack[r]{{{broken}}}"

    alignment = "".join("r" if c.numeric else f"p{{{_WIDTHS[c.title]}}}" for c in columns)
    parts = [r"\begin{table*}", r"\centering\scriptsize\setlength{\tabcolsep}{2pt}"]
    parts += [rf"\caption{{dt-gym: {_latex_cell(title, False)}}}"]
    parts += [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", line(map(heading, columns))]
    for name, part in sections(rows):
        parts += [r"\hline"]
        parts += [rf"\multicolumn{{{len(columns)}}}{{l}}{{\textit{{{name}}}}} \\"] * bool(name)
        parts += [
            line(
                r"\raggedright " * (not c.numeric) + _latex_cell(c.text(row), c.numeric)
                for c in columns
            )
            for row in part
        ]
    return "\n".join([*parts, r"\hline", r"\end{tabular}", r"\end{table*}", ""])


def latex_table(
    folders: PathLike | Sequence[PathLike] = (), methods: Names = None, suites: Names = None
) -> str:
    """Return one LaTeX table of scores, with a line for each method and a column for each suite.

    It needs no package. Up to four suites are shown with their 95% intervals.

    - `folders`: results of `evaluate(out=...)`, which are checked again and join the shipped ones.
    - `methods`, `suites`: the names to show; by default all.
    """
    given = [folders] if isinstance(folders, str | os.PathLike) else folders
    boards = chosen(leaderboard(given), methods, suites)
    if not (overall := standings(boards)):
        raise BadInput("these methods have only sealed runs; use dt-gym leaderboard --methods")
    return _side_by_side(boards, overall)


def as_latex(boards: Boards, overall: Sequence[Standing] | None = None) -> str:
    """Return every table as a `table*` that needs no package; `overall` as for `as_markdown`."""
    overall = standings(boards) if overall is None else overall
    first = [_side_by_side(boards, overall)] if overall else []
    return "\n".join([*first, *(_latex_table(*table) for table in all_tables(boards, ()))])


def chosen(boards: Boards, methods: Names, suites: Names) -> Boards:
    """Return the boards of some suites, with some methods ranked among themselves."""
    suites = _known("suite", suites, SIZES)
    # A sealed run's board is named after its suite, up to a comma.
    boards = {name: rows for name, rows in boards.items() if name.partition(",")[0] in suites}
    present = dict.fromkeys(row.method for rows in boards.values() for row in rows)
    methods, kept = _known(f"method on {', '.join(suites)}", methods, present), {}
    for name, rows in boards.items():
        if rows := [row for row in rows if row.method in methods]:
            ranks = rank_ranges([np.array(row.scores) for row in rows])
            kept[name] = [replace(row, rank=rank) for row, rank in zip(rows, ranks, strict=True)]
    return kept


def _known(kind: str, given: Names, valid: Iterable[str]) -> list[str]:
    """Return the names, or all for None. Text that is no name may be several, with commas."""
    valid, names = list(valid), []
    if given is None:
        return valid
    for text in [given] if isinstance(given, str) else list(given) or [""]:
        names += [text] if text in valid else [part.strip() for part in str(text).split(",")]
    for name in names:
        if name not in valid:
            raise unknown(kind, name, valid)
    return names


def _side_by_side(boards: Boards, overall: Sequence[Standing]) -> str:
    if set(SIZES) <= set(boards):
        return _latex_table(*all_tables({}, overall)[0])
    columns = suites_side_by_side([suite for suite in SIZES if suite in boards])
    best_first = sorted(
        overall,
        key=lambda one: (
            one.foresight,
            -np.mean([x for x in one.suites.values() if x is not None]),
        ),
    )
    return _latex_table("Scores (lower bound / delay)", best_first, columns)
