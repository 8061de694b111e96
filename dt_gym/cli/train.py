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
    """Return a flag for each hyperparameter. Typer makes flags only from a function's signature."""

    def holder() -> None: ...

    names = [name for own in resolve_name(HYPERPARAMETER_HELP)().values() for name in own]
    flags = dict.fromkeys(names, Annotated[str | None, Option(hidden=True)])
    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [
        inspect.Parameter(n, keyword, default=None, annotation=a) for n, a in flags.items()
    ]
    vars(holder)["__signature__"], holder.__annotations__ = inspect.Signature(parameters), flags
    app = Typer(add_completion=False)
    app.command()(holder)
    return get_command(app).params


def _own_code(text: str) -> Any:
    return Option(help=text, rich_help_panel="Your own model or wrappers")


def _for_some(text: str, *names: str) -> Any:
    return Option(*names, help=text, rich_help_panel="For some algorithms")


@with_environment
def command(
    context: Context,
    environment: dict[str, Any],
    algo: Annotated[
        str | None, Option(help="ppo (default), reinforce, es, lagrangian, sac, td3, ddpg or dqn.")
    ] = None,
    out: Annotated[
        Path | None, Option(help="The run's folder; a new one in runs/ by default.")
    ] = None,
    steps: Annotated[int | None, Option(help="Environment steps in all.")] = None,
    seed: Annotated[int | None, Option(help="The training seed; 0 by default.")] = None,
    resume: Annotated[
        bool, Option("--resume", help="Go on with the run in --out, or the latest.")
    ] = False,
    width: Annotated[int | None, Option(help="Hidden units for each device.")] = None,
    list_hyperparameters: Annotated[
        bool,
        Option("--hyperparameters", help="List --algo's own flags, such as --learning-rate."),
    ] = False,
    env_class: Annotated[
        str | None, _own_code("file.py:Class, a subclass of PlainEnv to train in.")
    ] = None,
    wrap: Annotated[
        str | None, _own_code("file.py:function, which wraps the observation or the reward.")
    ] = None,
    jobs: Annotated[int, _for_some("Cores for reinforce or es; -1 for all.")] = 1,
    actions: Annotated[
        str | None, _for_some("raw (default) or targets, for ppo, sac, td3 and ddpg.")
    ] = None,
    policy: Annotated[
        str | None, _for_some("The network: shared (default), mlp or independent.")
    ] = None,
    shield: Annotated[
        bool | None, _for_some("Whether raw actions are made safe.", "--shield/--no-shield")
    ] = None,
    prices: Annotated[
        bool, _for_some("For ppo --no-shield: adapt the penalties.", "--prices")
    ] = False,
    imitate: Annotated[str | None, _for_some("A method to imitate first, such as priced.")] = None,
    imitate_episodes: Annotated[int | None, _for_some("Episodes to imitate.")] = None,
    start: Annotated[str | None, _for_some("A shipped agent or a run to start from.")] = None,
    across: Annotated[str | None, _for_some("Several scenarios, such as paper,crowded.")] = None,
    vary: Annotated[bool, _for_some("Mix in frugal, crowded and long episodes.", "--vary")] = False,
    mix: Annotated[bool, _for_some("Train on a broad mix of settings.", "--mix")] = False,
    wide: Annotated[float | None, _for_some("The share of episodes with extreme settings.")] = None,
    as_json: Json = False,
) -> None:
    """Train an agent into a folder that evaluate accepts."""
    if list_hyperparameters:
        _print_hyperparameters(algo)
        return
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


def _print_hyperparameters(algo: str | None) -> None:
    for name, own in resolve_name(HYPERPARAMETER_HELP)(algo).items():
        print(f"--algo {name}")
        for field, (default, meaning) in own.items():
            shown = f"{default:g}" if isinstance(default, float) else default
            flag = f"--{field.replace('_', '-')} {'N' if default is None else shown}"
            print(f"  {flag:<28} {meaning}")
