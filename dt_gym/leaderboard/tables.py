"""Tables of results for the terminal, CSV and Markdown. A method's name stays text in each."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any

from rich import box
from rich.table import Table
from rich.text import Text

from ..benchmark.rows import Row
from ..benchmark.rows import zero_scores as zero_scores
from ..console import printable
from .columns import COLUMNS as COLUMNS
from .columns import INDICATORS, OVERALL, columns_for, full_label, group
from .columns import Column as Column
from .columns import label as label
from .overall import Boards as Boards
from .overall import Standing, standings

Rows = Sequence[Row] | Sequence[Standing]
ACROSS = "All suites"


def sections(rows: Rows) -> list[tuple[str, list[Any]]]:
    """Return standings under the headings of their groups, and a suite's rows under none."""
    parts = groupby(rows, lambda row: group(row) if isinstance(row, Standing) else "")
    return [(heading, list(part)) for heading, part in parts]


def row_notes(rows: Rows) -> list[str]:
    """Return each of the rows' notes once, after the names of the methods that have it."""
    methods: dict[str, list[str]] = defaultdict(list)
    for row in rows:
        for text in row.notes if isinstance(row, Row) else ():
            methods[text].append(full_label(row))
    return [f"{', '.join(names)}: {text}" for text, names in methods.items()]


def terminal(title: str, rows: Rows, narrow: bool = False) -> Table:
    """Return a Rich table. In a `narrow` one, intervals go below means and help below names."""
    table = Table(
        title=Text(printable(title)),
        box=box.SIMPLE_HEAD,
        show_edge=False,
        padding=(0, int(not narrow), 0, 0),
        title_justify="left",
    )
    first = rows[0]
    columns: Sequence[Column] = OVERALL
    if isinstance(first, Row):
        columns = columns_for([row for row in rows if isinstance(row, Row)])
    if narrow:
        name = next(column for column in columns if column.title == "Method")
        helped = name._replace(
            text=lambda r: name.text(r) if r.help == "none" else f"{name.text(r)}\n+ {r.help}"
        )
        columns = [helped if one is name else one for one in columns if one.title != "Help"]

    def text(cell: str, column: Column) -> Text:
        if narrow and column.title != "Method":
            breaks = r" (?=[\[(])|(?<=[a-z],) |(?<=−) |(?<=s/)|(?<=per) "
            cell = re.sub(breaks, "\n", cell).replace(", ", ",").replace("Feasible", "Feas.")
            cell = re.sub(r"(?<=[\[,+-])0(?=\.)", "", cell)
        return Text(cell)

    for column in columns:
        # Only names may be folded: a number that is cut in two reads as two numbers.
        table.add_column(
            text(column.title, column),
            justify="right" if column.numeric else "left",
            overflow="fold" if column.title == "Method" else "ellipsis",
            no_wrap=narrow and column.title != "Method",
        )
    for heading, part in sections(rows):
        if heading:
            table.add_section()
            table.add_row("", Text(f"{heading}:", "bold"))
        for row in part:
            table.add_row(*(text(column.text(row), column) for column in columns))
    return table


def csv_text(records: Iterable[Mapping[str, Any]]) -> str:
    """Return CSV in which a leading quote keeps spreadsheets from running text as a formula."""
    records = list(records)
    buffer = io.StringIO()
    columns = list(dict.fromkeys(name for record in records for name in record))
    writer = csv.DictWriter(buffer, columns, lineterminator="\n")
    writer.writerow({name: _inert(name) for name in columns})
    for record in records:
        writer.writerow({name: _inert(value) for name, value in record.items()})
    return buffer.getvalue()


def _inert(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    looks_like_a_formula = value.lstrip().startswith(tuple("=+-@"))
    return f"'{printable(value)}" if looks_like_a_formula else printable(value)


def flat(row: Row | Standing) -> dict[str, Any]:
    """Return a record for a CSV, with the ends of each range in columns of their own."""
    record: dict[str, Any] = {}
    for name, value in vars(row).items():
        if name in ("reasons", "scores", "profile", "suites_ci", "worst_episodes"):
            continue
        if name.endswith(("_ci", "rank")):
            record[f"{name}_low"], record[f"{name}_high"] = value or (None, None)
        elif name == "suites":
            record |= value
        elif isinstance(value, dict):
            record |= {f"{name}.{key}": entry for key, entry in value.items()}
        elif name == "notes":
            record[name] = "; ".join(value)
        else:
            record[name] = value
    return record


def as_csv(boards: Boards) -> str:
    """Return one CSV of all suites."""
    return csv_text({"suite": suite} | flat(row) for suite, rows in boards.items() for row in rows)


def all_tables(
    boards: Boards, overall: Sequence[Standing] | None
) -> list[tuple[str, Rows, Sequence[Column]]]:
    """Return the title, rows and columns of the table across suites, and of two for each suite."""
    overall = standings(boards) if overall is None else overall
    tables: list[tuple[str, Rows, Sequence[Column]]] = []
    if overall:
        tables.append((ACROSS, overall, OVERALL))
    for suite, rows in boards.items():
        tables.append((suite, rows, columns_for(rows)))
        if rows[0].env_class is None:  # A variant's file lacks the instances for the indicators.
            tables.append((f"{suite}: indicators", rows, INDICATORS))
    return tables


def _markdown(text: str) -> str:
    text = re.sub(r"([\\`*_\[\]|~$]|[:@#](?! )|(?<=www)\.)", r"\\\1", printable(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown_table(rows: Rows, columns: Sequence[Column] = COLUMNS) -> str:
    """Return one Markdown table."""
    # A heading can hold a method's name, but needs no backslash for the brackets of an interval.
    titles = [_markdown(c.title).replace(r"\[95%\]", "[95%]") for c in columns]
    lines = [titles, ["---:" if c.numeric else "---" for c in columns]]
    for heading, part in sections(rows):
        if heading:
            lines.append([f"**{heading}**" if c.title == "Method" else "" for c in columns])
        lines += [[c.text(r) if c.numeric else _markdown(c.text(r)) for c in columns] for r in part]
    table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    notes = "".join(f"- {_markdown(text)}\n" for text in row_notes(rows))
    return f"{table}\n{notes}" if notes else table


def as_markdown(boards: Boards, overall: Sequence[Standing] | None = None) -> str:
    """Return every table under a heading. Give the boards' `standings` if they are at hand."""
    return "\n".join(
        f"## {_markdown(title)}\n\n{markdown_table(rows, columns)}"
        for title, rows, columns in all_tables(boards, overall)
    )
