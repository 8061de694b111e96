"""Opens workbooks. A sheet is written out as text, and then read like any other text table."""

import csv
import io
import re
import zipfile
from datetime import timedelta
from pathlib import Path
from typing import Any

from ...errors import BadInput, needs_extra
from ..options import TraceOptions
from ..roles.signal import find_signals
from ..table import Table, listed, select
from .text import open_text
from .text_lines import as_utf8
from .unpacking import ZIP_MARKS, File, damaged, member

MAX_SHEET_CELLS = 30_000_000
"""The library holds a sheet as a full rectangle, at 32 bytes a cell."""
Rows = list[list[Any]]
_REMEDY = "save it again, as .xlsx without a password or as CSV"


def open_workbook(file: File, options: TraceOptions) -> list[Table]:
    """Return the sheets that `sheet` names, or else the only one with a signal."""
    with needs_extra("formats", "reading a workbook"):
        from python_calamine import CalamineWorkbook, SheetTypeEnum

    with damaged(file.path, _REMEDY):
        if file.data.startswith(ZIP_MARKS):
            _require_compact(file)
        book = CalamineWorkbook.from_filelike(io.BytesIO(file.data))
        names = [s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        try:
            chosen = [names[i] for i in select(options.sheet, names)] if options.sheet else names
        except KeyError as error:
            remedy = f"give --sheet one of: {listed(names)}"
            raise BadInput(f"{file.path}: has no sheet {error}; {remedy}") from None
        sheets = {name: _cells(book.get_sheet_by_name(name)) for name in chosen}
    if not options.sheet:
        sheets = {name: rows for name, rows in sheets.items() if rows}
        if len(sheets) != 1:
            sheets = _with_signal(file.path, sheets, options)
    paths = {name: file.path / name if len(sheets) > 1 else file.path for name in sheets}
    tables = [open_rows(paths[name], rows, options) for name, rows in sheets.items()]
    if len(names) > 1:
        tables[0].notes.append(f"{file.path.name}: read the sheet {', '.join(sheets)}")
    why = "not named by --sheet" if options.sheet else "holds no signal"
    tables[0].unused |= {f"sheet {name}": why for name in names if name not in sheets}
    return tables


def _require_compact(file: File) -> None:
    """Refuse a sheet whose few cells lie so far apart that its rectangle would fill the memory."""
    archive = zipfile.ZipFile(io.BytesIO(file.data))
    for info in archive.infolist():
        content = member(archive, info)
        if "worksheets/" in info.filename:
            letters = set(re.findall(rb'c r="([A-Z]{2,3})\d', content)) or {b"Z"}
            width = max(sum(26**i * (c - 64) for i, c in enumerate(n[::-1])) for n in letters)
            height = max(map(int, re.findall(rb'row r="(\d{1,9})"', content)), default=0)
            if width * height > MAX_SHEET_CELLS:
                raise BadInput(
                    f"{file.path}: a sheet spans more than the limit of {MAX_SHEET_CELLS:,} cells; "
                    "remove what lies far from the table, or save it as CSV"
                )


def _cells(sheet: Any) -> Rows:
    """Return a sheet's rows. A cell that is merged downwards is repeated in each of its rows."""
    rows: Rows = sheet.to_python()
    if not rows:
        return rows
    top, left = sheet.start
    for (first, column), (last, _) in sheet.merged_cell_ranges or ():
        if 0 <= first - top < len(rows) and 0 <= column - left < len(rows[0]):
            value = rows[first - top][column - left]
            for row in rows[first - top : last - top + 1]:
                row[column - left] = value
    used = [column for column in zip(*rows, strict=True) if any(cell != "" for cell in column)]
    # The empty rows above the table stay, so that a message gives the sheet's own row numbers.
    return [[]] * top + list(map(list, zip(*used, strict=True))) if used else []


def _with_signal(path: Path, sheets: dict[str, Rows], options: TraceOptions) -> dict[str, Rows]:
    fitting = {name: rows for name, rows in sheets.items() if _has_signal(path, rows, options)}
    if len(fitting) == 1:
        return fitting
    if not sheets:
        raise BadInput(f"{path}: the workbook is empty; give a table of readings")
    raise BadInput(
        f"{path}: the readings could be in the sheet {', '.join(fitting or sheets)}; choose with "
        "--sheet, or give --sheet '*' to read all like the files of a folder"
    )


def _has_signal(path: Path, rows: Rows, options: TraceOptions) -> bool:
    try:
        table = open_rows(path, rows, options)
        found = table.given("signal", options.signal_column) or find_signals(table.columns, options)
    except BadInput:
        return False
    return any(column.is_numeric for column in found) and len(table) > 1


def open_rows(path: Path, rows: Rows, options: TraceOptions) -> Table:
    """Return the table in rows of cells, which may begin with titles and a header."""
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(_text, row) for row in rows)
    data = as_utf8(File(path, text.getvalue().encode(errors="replace")), "utf-8", [])
    return open_text(path, data, options.replace(separator="tab"), unit="row")


def _text(cell: Any) -> str:
    if type(cell) is str:
        return cell.replace("\n", " ").replace("\r", " ")
    if type(cell) is timedelta:
        return f"{cell.total_seconds()} s"
    return "" if cell is None else str(cell).removesuffix(".0")
