"""Rows as text: for the terminal, CSV, Markdown and LaTeX. A method's name stays text in each."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from rich import box
from rich.table import Table
from rich.text import Text

from ..benchmark.rows import EXPERT, Row
from ..benchmark.rows import zero_scores as zero_scores
from ..console import printable

Boards = Mapping[str, Sequence[Row]]


class Column(NamedTuple):
    """A heading, the cell's text, and the value that it sorts by."""

    title: str
    text: Callable[[Row], str]
    value: Callable[[Row], Any]
    numeric: bool = True


def _shown(value: float | None, layout: str, scale: float = 1) -> str:
    return "–" if value is None else format(value * scale, layout)


def _within(mean: float | None, ends: tuple[float, float] | None, layout: str) -> str:
    if mean is None or ends is None:
        return "–"
    return f"{mean:{layout}} [{ends[0]:{layout}}, {ends[1]:{layout}}]"


def label(row: Row) -> str:
    """Return the method's name, with its number of training seeds if there are several."""
    return printable(row.method) + f" ({row.seeds} seeds)" * (row.seeds > 1)


def _sees(row: Row) -> str:
    return "foresight" if row.foresight else "causal" + ", shield" * row.shield


COLUMNS = (
    Column("Rank", lambda r: "–".join(map(str, sorted(set(r.rank)))), lambda r: sum(r.rank)),
    Column("Method", label, label, numeric=False),
    Column("Sees", _sees, _sees, numeric=False),
    Column("Score [95%]", lambda r: _within(r.score, r.score_ci, ".3f"), lambda r: r.score),
    Column("Feasible", lambda r: f"{r.feasible:.1%}".replace(".0%", "%"), lambda r: r.feasible),
    Column("Gap", lambda r: _shown(r.gap, "z.1%"), lambda r: r.gap),
    Column("Delay (ms)", lambda r: _shown(r.delay_s, ".1f", 1000), lambda r: r.delay_s),
    Column("s/episode", lambda r: f"{r.seconds:.3g}", lambda r: r.seconds),
    Column(
        f"Score − {EXPERT}",
        lambda r: _within(r.difference, r.difference_ci, "+z.3f"),
        lambda r: r.difference,
    ),
)


def terminal(title: str, rows: Sequence[Row], narrow: bool = False) -> Table:
    """Return a Rich table. In a `narrow` one, each interval goes below its mean."""
    table = Table(
        title=Text(printable(title)),
        box=box.SIMPLE_HEAD,
        show_edge=False,
        padding=(0, int(not narrow), 0, 0),
        title_justify="left",
    )
    columns = COLUMNS if rows[0].difference is not None else COLUMNS[:-1]

    def text(cell: str, column: Column) -> Text:
        if narrow and column.text is not label:
            cell = re.sub(r" (?=[\[(])|(?<=l,) |(?<=−) |(?<=s/)", "\n", cell).replace(", ", ",")
            cell = re.sub(r"(?<=[\[,+-])0(?=\.)", "", cell).replace("Feasible", "Feas.")
        return Text(cell)

    for column in columns:
        justify: Any = "right" if column.numeric else "left"
        table.add_column(text(column.title, column), justify=justify, overflow="fold")
    for row in rows:
        table.add_row(*(text(column.text(row), column) for column in columns))
    return table


def csv_text(records: Iterable[Mapping[str, Any]]) -> str:
    """Return CSV in which a leading quote keeps spreadsheets from running text as a formula."""
    records = list(records)
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, list(records[0]), lineterminator="\n")
    writer.writeheader()
    for record in records:
        writer.writerow({name: _inert(value) for name, value in record.items()})
    return buffer.getvalue()


def _inert(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return "'" * value.lstrip().startswith(tuple("=+-@")) + printable(value)


def as_csv(boards: Boards) -> str:
    """Return one CSV of all suites, with the ends of each range in columns of their own."""

    def record(suite: str, row: Row) -> dict[str, Any]:
        flat: dict[str, Any] = {"suite": suite}
        for name, value in vars(row).items():
            if name.endswith(("_ci", "rank")):
                flat[f"{name}_low"], flat[f"{name}_high"] = value or (None, None)
            elif name != "reasons":
                flat[name] = value
        return flat

    return csv_text(record(suite, row) for suite, rows in boards.items() for row in rows)


def markdown_table(rows: Sequence[Row], columns: Sequence[Column] = COLUMNS) -> str:
    """Return one Markdown table."""

    def cell(column: Column, row: Row) -> str:
        text = column.text(row)
        if column.numeric:
            return text
        text = re.sub(r"([\\`*_\[\]|~$:@#]|(?<=www)\.)", r"\\\1", text)
        return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")

    lines = [[c.title for c in columns], ["---:" if c.numeric else "---" for c in columns]]
    lines += [[cell(column, row) for column in columns] for row in rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def as_markdown(boards: Boards) -> str:
    """Return a heading and a table for each suite."""
    return "\n".join(f"## {suite}\n\n{markdown_table(rows)}" for suite, rows in boards.items())


_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "–": "--", "−": "$-$"}
)


def _latex_cell(text: str, numeric: bool) -> str:
    if numeric:
        return re.sub("(?<!e)-", "−", text).translate(_LATEX)
    # TeX would join these pairs into a dash, a quotation mark or an inverted sign.
    return re.sub(r"([-`'])(?=\1)|([!?])(?=`)", r"\g<0>{}", text.translate(_LATEX))


def as_latex(boards: Boards) -> str:
    """Return a `table` for each suite, which needs no package."""
    parts = []
    head = " & ".join(column.title.translate(_LATEX) for column in COLUMNS) + r" \\"
    alignment = "".join("r" if column.numeric else "l" for column in COLUMNS)
    for suite, rows in boards.items():
        cells = ([_latex_cell(c.text(row), c.numeric) for c in COLUMNS] for row in rows)
        body = (" & ".join(line) + r" \\" for line in cells)
        parts += [r"\begin{table*}", r"\centering\scriptsize\setlength{\tabcolsep}{3pt}"]
        parts += [rf"\caption{{dt-gym: {suite}}}", rf"\begin{{tabular}}{{{alignment}}}"]
        parts += [r"\hline", head, r"\hline", *body, r"\hline"]
        parts += [r"\end{tabular}", r"\end{table*}", ""]
    return "\n".join(parts)
