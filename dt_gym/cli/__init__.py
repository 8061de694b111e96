"""The `dt-gym` command. Each command's file parses, calls and prints, and imports late."""

import io
import sys
from typing import Annotated

import typer

from .. import __version__
from ..console import note
from ..errors import BadInput, DtGymError
from . import (
    check,
    compile,
    curves,
    dataset,
    demo,
    draw,
    evaluate,
    figures,
    leaderboard,
    play,
    solve,
    sweep,
    trace,
    train,
)
from .options import Commands

app = typer.Typer(
    cls=Commands,
    help="A benchmark for keeping a digital twin up to date over a wireless uplink.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for module in (
    demo,
    draw,
    solve,
    check,
    evaluate,
    train,
    sweep,
    curves,
    leaderboard,
    figures,
    trace,
    dataset,
    play,
    compile,
):
    name = module.__name__.rpartition(".")[2]
    app.command(name, cls=getattr(module, "Command", None))(module.command)


@app.callback(invoke_without_command=True)
def _options(
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    if version:
        print(__version__)
        raise typer.Exit


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and turn an error that is meant for the user into a line and a status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="dt-gym")
    except DtGymError as error:
        note(f"error: {error}")
        sys.exit(error.exit_status)
    except OSError as error:
        note(f"error: {error}; check the path, its rights and the free space")
        sys.exit(BadInput.exit_status)
