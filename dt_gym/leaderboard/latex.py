"""The leaderboard as LaTeX tables, whole or limited to the methods and suites of a paper."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..benchmark.rows import Row
from ..benchmark.statistics import rank_ranges
from ..benchmark.suites import SIZES, frozen_suite
from ..console import printable
from ..errors import BadInput, unknown
from ..files import PathLike
from .columns import (
    SCORE_ALONE,
    Column,
    columns_for,
    measure_columns,
    suites_side_by_side,
    variant_label,
)
from .overall import Boards, Standing, standings
from .ranking import leaderboard
from .tables import Rows, all_tables, row_notes, sections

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
    return _latex_text(text, in_column=True)


def _latex_text(text: str, in_column: bool = False) -> str:
    words = printable(text).split(" ")
    text = " ".join(map(_breakable, words) if in_column else words)
    # TeX would join these pairs into a dash, a quotation mark or an inverted sign.
    return re.sub(r"([-`'])(?=\1)|([!?])(?=`)", r"\g<0>{}", text.translate(_LATEX))


def _breakable(word: str) -> str:
    """Allow a line break anywhere in a word that is wider than its column, such as a path."""
    # Capitals, m, w and other scripts are about twice as wide as the rest.
    width = len(word) + len(re.findall(r"[^a-ln-vx-z0-9_.,()/-]", word))
    return "\0".join(word) if width > _NARROW_LETTERS else word


def _latex_table(title: str, rows: Rows, columns: Sequence[Column]) -> str:
    def line(cells: Iterable[str]) -> str:
        return " & ".join(cells) + r" \\"

    def heading(column: Column) -> str:
        broken = re.sub(r" (?=\()|(?<=/)", r"\\\\", column.title.translate(_LATEX))
        return broken if "\\\\" not in broken else rf"\shortstack[r]{{{broken}}}"

    def cell(row: Row | Standing, column: Column) -> str:
        text = _latex_cell(column.text(row), column.numeric)
        return text if column.numeric else rf"\raggedright {text}"

    alignment = "".join("r" if c.numeric else f"p{{{_WIDTHS[c.title]}}}" for c in columns)
    parts = [r"\begin{table*}", r"\centering\scriptsize\setlength{\tabcolsep}{2pt}"]
    parts.append(rf"\caption{{dt-gym: {_latex_text(title)}}}")
    parts += [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", line(map(heading, columns))]
    for name, part in sections(rows):
        parts.append(r"\hline")
        if name:
            parts.append(rf"\multicolumn{{{len(columns)}}}{{l}}{{\textit{{{name}}}}} \\")
        parts += [line(cell(row, column) for column in columns) for row in part]
    parts += [r"\hline", r"\end{tabular}"]
    parts += [rf"\par\smallskip {_latex_text(text)}" for text in row_notes(rows)]
    return "\n".join([*parts, r"\end{table*}", ""])


def latex_table(
    folders: PathLike | Row | Sequence[PathLike] | Sequence[Row] = (),
    methods: Names = None,
    suites: Names = None,
    measures: Names = (),
) -> str:
    """Return one LaTeX table of scores, with a line for each method and a column for each suite.

    It needs no package. Up to four suites are shown with their 95% intervals. Results of a variant
    get a table of their own instead, which has their notes below it.

    - `folders`: results of `evaluate(out=...)`, which are checked again and join the shipped ones.
      Or the rows that `compare` returned, on any instances, to show just those.
    - `methods`, `suites`: the names to show; by default all.
    - `measures`: more columns for a table of one suite, such as `["feasible", "decision_s"]`. They
      are `iqm`, `feasible`, `gap`, `delay_s`, `decision_s`, the indicators and a variant's own.
    """
    given = [folders] if isinstance(folders, str | os.PathLike | Row) else list(folders)
    rows = [one for one in given if isinstance(one, Row)]
    files = [one for one in given if not isinstance(one, Row)]
    if rows:
        if files or suites is not None:
            raise BadInput("rows are shown by themselves; give no folder and no suites with them")
        return _table_of_rows(rows, methods, measures)
    boards: Boards = leaderboard(files)
    if variants := _boards_of_variants(boards):
        boards = chosen(variants, methods, suites)
        return "\n".join(_one_suite(name, rows, measures) for name, rows in boards.items())
    return _table_of_suites(chosen(boards, methods, suites), measures)


def _table_of_rows(rows: Sequence[Row], methods: Names, measures: Names) -> str:
    if len({(row.suite_hash, row.episodes, variant_label(row)) for row in rows}) > 1:
        raise BadInput("these rows are of different episodes; take them from one compare")
    names = _known("method", methods, [row.method for row in rows])
    return _one_suite(_title(rows[0]), [row for row in rows if row.method in names], measures)


def _boards_of_variants(boards: Boards) -> Boards:
    """Return the boards of variants, and refuse the user's results of both kinds of model."""
    variants = {name: rows for name, rows in boards.items() if rows[0].env_class}
    others = (row for name, rows in boards.items() if name not in variants for row in rows)
    if variants and any(row.own for row in others):
        raise BadInput(
            "the folders hold results of a variant and of the paper's model, which cannot "
            "share a table; give the files of one kind"
        )
    return variants


def _table_of_suites(boards: Boards, measures: Names) -> str:
    if not (overall := standings(boards)):
        raise BadInput("these methods have only sealed runs; use dt-gym leaderboard --methods")
    if not measures:
        return _side_by_side(boards, overall)
    suite, *others = (name for name in boards if name in SIZES)
    if others:
        raise BadInput(f"measures are shown for one suite at a time; add suites=[{suite!r}]")
    return _one_suite(f"Scores on {suite} (lower bound / delay)", boards[suite], measures)


def _title(row: Row) -> str:
    """Return the caption for rows of `compare`, which know their suite only by its hash."""
    if row.env_class:
        return f"{row.episodes} episodes of {variant_label(row)}"
    suite = next((name for name in SIZES if frozen_suite(name).hash == row.suite_hash), None)
    return f"{row.episodes} episodes of the suite {suite}" if suite else f"{row.episodes} episodes"


def _one_suite(title: str, rows: Sequence[Row], measures: Names) -> str:
    """Return the table of some methods on the same episodes, with the measures asked for."""
    available = measure_columns(rows)
    added = [available[name] for name in _known("measure", measures, available)] if measures else []
    columns = SCORE_ALONE if added and rows[0].score is not None else columns_for(rows)
    return _latex_table(title, rows, [*columns, *(one for one in added if one not in columns)])


def as_latex(boards: Boards, overall: Sequence[Standing] | None = None) -> str:
    """Return every table as a `table*` that needs no package; `overall` as for `as_markdown`."""
    overall = standings(boards) if overall is None else overall
    first = [_side_by_side(boards, overall)] if overall else []
    return "\n".join([*first, *(_latex_table(*table) for table in all_tables(boards, ()))])


def chosen(boards: Boards, methods: Names, suites: Names) -> Boards:
    """Return the boards of some suites, with some methods ranked among themselves."""
    # The board of a sealed run or of a variant is named after its suite, up to a comma.
    suites = _known("suite", suites, dict.fromkeys([*SIZES, *(b.split(",")[0] for b in boards)]))
    boards = {name: rows for name, rows in boards.items() if name.partition(",")[0] in suites}
    present = dict.fromkeys(row.method for rows in boards.values() for row in rows)
    methods, kept = _known(f"method on {', '.join(suites)}", methods, present), {}
    for name, rows in boards.items():
        if rows := [row for row in rows if row.method in methods]:
            kept[name] = rows
        if rows and rows[0].score is not None:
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
