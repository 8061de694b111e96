"""`dt-gym leaderboard`: rank result files among the shipped ones, and write the page and tables."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..console import note
from .options import Json
from .output import print_json, print_rows


def command(
    folders: Annotated[list[Path] | None, Argument(help="Folders of result files.")] = None,
    out: Annotated[Path, Option(help="The folder for the page and the tables.")] = Path(
        "leaderboard"
    ),
    methods: Annotated[
        list[str] | None,
        Option(metavar="NAME,...", help="Limit the LaTeX tables to these methods."),
    ] = None,
    suites: Annotated[
        list[str] | None, Option(metavar="NAME,...", help="Limit the LaTeX tables to these suites.")
    ] = None,
    every_table: Annotated[
        bool, Option("--all", help="Also print a table for each suite.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Check result files again, rank them with the shipped ones, and write the page."""
    from ..benchmark.suites import SIZES
    from ..leaderboard.overall import standings
    from ..leaderboard.page import as_json as to_json
    from ..leaderboard.page import write_all
    from ..leaderboard.ranking import leaderboard
    from ..leaderboard.tables import ACROSS

    boards = leaderboard(folders or ())
    overall = standings(boards)
    page = write_all(boards, out, overall, methods or None, suites or None)
    if as_json:
        print_json(to_json(boards, overall))
    else:
        print_rows(ACROSS, overall, what_broke=False)
        for name, rows in boards.items():
            # The results of a sealed run or of a variant stand in no other table.
            if every_table or name not in SIZES:
                print()
                print_rows(name, rows, what_broke=False)
    note(f"wrote {page}, and beside it JSON, CSV, Markdown and LaTeX")
    if not (every_table or as_json):
        note("they have a table for each suite; add --all to print those here too")
