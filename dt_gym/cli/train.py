"""`dt-gym train`: train an agent, with a flag for each hyperparameter of each learner."""

import inspect
import os
import time
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Annotated, Any

from typer import Context, Option, Typer
from typer.core import TyperCommand
from typer.main import get_command

from ..errors import BadInput
from ..methods.registry import HYPERPARAMETER_HELP, TRAINER
from .options import Json, parse_value, with_environment
from .output import report, user_code

RUNS = Path("runs")


class Command(TyperCommand):
    """Adds the learners' flags when `train` is used, so that no other command imports them."""

    def get_params(self, ctx: Any) -> list[Any]:
        """Return the command's own options, and then the hyperparameters."""
        return [*super().get_params(ctx), *_hyperparameter_flags()]

    def invoke(self, ctx: Any) -> Any:
        """Hand the hyperparameters that are given to `command`, as `context.obj`."""
        texts = {flag.name: ctx.params.pop(flag.name) for flag in _hyperparameter_flags()}
        ctx.obj = {name: parse_value(text) for name, text in texts.items() if text is not None}
        return super().invoke(ctx)


@cache
def _hyperparameter_flags() -> list[Any]:
    def holder() -> None: ...

    flags = {
        name: Annotated[
            str | None, Option(help=text, metavar="VALUE", rich_help_panel="Hyperparameters")
        ]
        for name, text in resolve_name(HYPERPARAMETER_HELP)().items()
    }
    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [
        inspect.Parameter(n, keyword, default=None, annotation=a) for n, a in flags.items()
    ]
    vars(holder)["__signature__"], holder.__annotations__ = inspect.Signature(parameters), flags
    app = Typer(add_completion=False)
    app.command()(holder)
    return get_command(app).params


@with_environment
def command(
    context: Context,
    environment: dict[str, Any],
    algo: Annotated[
        str | None, Option(help="ppo (default), reinforce, es, lagrangian, sac, td3, ddpg or dqn.")
    ] = None,
    actions: Annotated[
        str | None,
        Option(help="raw (default) or targets; reinforce and es take targets, and dqn pick."),
    ] = None,
    policy: Annotated[str | None, Option(help="shared (default), mlp or independent.")] = None,
    shield: Annotated[
        bool | None, Option("--shield/--no-shield", help="On by default, except for lagrangian.")
    ] = None,
    prices: Annotated[
        bool, Option("--prices", help="For ppo --no-shield: adapt the penalties to the failures.")
    ] = False,
    steps: Annotated[int | None, Option(help="Environment steps in all.")] = None,
    seed: Annotated[int | None, Option(help="The training seed; 0 by default.")] = None,
    width: Annotated[int | None, Option(help="Hidden units for each device.")] = None,
    imitate: Annotated[
        str | None, Option(help="A method to imitate first, such as priced.")
    ] = None,
    imitate_episodes: Annotated[int | None, Option(help="Episodes to imitate.")] = None,
    start: Annotated[
        str | None, Option(help="A shipped agent or a run, whose weights to start from.")
    ] = None,
    wide: Annotated[
        float | None, Option(help="The share of episodes with settings from wide ranges.")
    ] = None,
    vary: Annotated[
        bool, Option("--vary", help="Mix in frugal, crowded and long episodes.")
    ] = False,
    mix: Annotated[
        bool, Option("--mix", help="Train reinforce or es on a broad mix of settings.")
    ] = False,
    across: Annotated[
        str | None, Option(help="Scenarios to train on together, such as paper,crowded.")
    ] = None,
    wrap: Annotated[
        str | None, Option(help="file.py:function, which wraps the observation or the reward.")
    ] = None,
    env_class: Annotated[
        str | None, Option(help="file.py:Class, a subclass of PlainEnv to train in.")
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
        "prices": prices or None,
        "wrap": wrap,
        "env_class": env_class,
        "hyperparameters": context.obj or None,
        "steps": steps,
        "seed": seed,
        "width": width,
        "imitate": imitate,
        "imitate_episodes": imitate_episodes,
        "start": start,
        "wide": wide,
        "vary": vary or None,
        "mix": mix or None,
        "across": None if across is None else [name.strip() for name in across.split(",")],
        "environment": environment or None,
    }
    out = out or (_latest_run() if resume else RUNS / time.strftime("%Y%m%d-%H%M%S"))
    with user_code(env_class or wrap or imitate):
        outcome = resolve_name(TRAINER)(out, resume, jobs=jobs, **given)
    report(outcome, as_json)


def _latest_run() -> Path:
    runs = sorted(RUNS.glob("*/run.json"), key=os.path.getmtime)
    if not runs:
        raise BadInput(f"{RUNS}: holds no run to resume; name its folder with --out")
    return runs[-1].parent
