"""`dt-gym demo`."""

import tempfile
from dataclasses import asdict
from pkgutil import resolve_name
from typing import Annotated, Any

from typer import Option

from ..console import note
from ..errors import MissingExtra
from ..methods.registry import RUN_LOADER, TRAINER
from .options import Json
from .output import print_json, print_rows, quiet


def command(
    steps: Annotated[int, Option(min=1, help="Steps to train the fresh agent for.")] = 500_000,
    episodes: Annotated[int, Option(min=1, max=100, help="Instances to compare on.")] = 50,
    as_json: Json = False,
) -> None:
    """Train an agent briefly, and compare it with the paper's algorithm and a random schedule."""
    from .. import compare

    methods: list[Any] = ["alternating", "random", "pretrained"]
    with quiet(), tempfile.TemporaryDirectory() as folder:
        try:
            resolve_name(TRAINER)(folder, steps=steps)
            methods.append(resolve_name(RUN_LOADER)(folder))
            methods[-1].name = "fresh agent"
        except MissingExtra as error:
            note(f"going on without a freshly trained agent, because {error}")
        rows = compare(methods, "paper", episodes=episodes)
    if as_json:
        print_json({"rows": list(map(asdict, rows))})
    else:
        print_rows(f"paper: {episodes} episodes", rows)
