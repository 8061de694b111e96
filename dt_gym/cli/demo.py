"""`dt-gym demo`: train an agent briefly, and compare it with the baselines."""

import tempfile
from dataclasses import asdict
from pkgutil import resolve_name
from typing import Annotated

from typer import Option

from ..methods.registry import RUN_LOADER, TRAINER
from .options import Json
from .output import print_json, print_rows, quiet


def command(
    steps: Annotated[int, Option(min=1, help="Steps to train the new agent for.")] = 3_000_000,
    episodes: Annotated[int, Option(min=1, max=100, help="Instances to compare on.")] = 50,
    as_json: Json = False,
) -> None:
    """Train an agent briefly, and compare it with the paper's algorithm and a random schedule."""
    from .. import compare

    with quiet(), tempfile.TemporaryDirectory() as folder:
        resolve_name(TRAINER)(folder, algo="reinforce", steps=steps, jobs=-1)
        agent = resolve_name(RUN_LOADER)(folder)
        agent.name = "just trained"
        rows = compare(["alternating", "random", "pretrained", agent], "paper", episodes=episodes)
    if as_json:
        print_json({"rows": list(map(asdict, rows))})
    else:
        print_rows(f"paper: {episodes} episodes", rows)
