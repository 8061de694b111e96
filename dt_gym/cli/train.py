"""`dt-gym train`."""

import os
import time
from pathlib import Path
from pkgutil import resolve_name
from typing import Annotated, Any

from typer import Option

from ..errors import BadInput
from ..methods.registry import TRAINER
from .options import Json, with_environment
from .output import report, user_code

RUNS = Path("runs")


@with_environment
def command(
    environment: dict[str, Any],
    algo: Annotated[
        str | None, Option(help="reinforce, es, ppo (default), sac, td3, ddpg or dqn.")
    ] = None,
    actions: Annotated[
        str | None,
        Option(help="raw (default) or targets; reinforce and es take targets, and dqn pick."),
    ] = None,
    policy: Annotated[str | None, Option(help="shared (default), mlp or independent.")] = None,
    shield: Annotated[bool | None, Option("--shield/--no-shield", help="On by default.")] = None,
    steps: Annotated[int | None, Option(help="Environment steps in all.")] = None,
    seed: Annotated[int | None, Option(help="The training seed; 0 by default.")] = None,
    width: Annotated[int | None, Option(help="Hidden units for each device.")] = None,
    imitate: Annotated[
        str | None, Option(help="A method to imitate first, such as priced.")
    ] = None,
    imitate_episodes: Annotated[int | None, Option(help="Episodes to imitate.")] = None,
    vary: Annotated[
        bool, Option("--vary", help="Mix in frugal, crowded and long episodes.")
    ] = False,
    mix: Annotated[
        bool, Option("--mix", help="Train reinforce or es on a broad mix of settings.")
    ] = False,
    across: Annotated[
        str | None, Option(help="Scenarios to train on together, such as paper,crowded.")
    ] = None,
    jobs: Annotated[int, Option(help="Cores for reinforce or es; -1 for all.")] = 1,
    out: Annotated[
        Path | None, Option(help="The run's folder; a new one in runs/ by default.")
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Go on with --out, or the latest run.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Train an agent into a folder that evaluate accepts."""
    given = {
        "algo": algo,
        "actions": actions,
        "policy": policy,
        "shield": shield,
        "steps": steps,
        "seed": seed,
        "width": width,
        "imitate": imitate,
        "imitate_episodes": imitate_episodes,
        "vary": vary or None,
        "mix": mix or None,
        "across": None if across is None else [name.strip() for name in across.split(",")],
        "environment": environment or None,
    }
    out = out or (_latest_run() if resume else RUNS / time.strftime("%Y%m%d-%H%M%S"))
    with user_code(imitate):
        train = resolve_name(TRAINER)
        settings = {name: value for name, value in given.items() if value is not None}
        outcome = train(out, resume, jobs=jobs, **settings)
    report(outcome, as_json)


def _latest_run() -> Path:
    runs = sorted(RUNS.glob("*/run.json"), key=os.path.getmtime)
    if not runs:
        raise BadInput(f"{RUNS}: holds no run to resume; name its folder with --out")
    return runs[-1].parent
