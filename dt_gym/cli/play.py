"""`dt-gym play`: write one episode of a method as an animation."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..errors import BadInput, about
from .options import (
    Json,
    Method,
    Seed,
    Shield,
    TimeLimit,
    needs_worker,
    with_environment,
    with_playing,
)
from .output import report, user_code


@with_environment
@with_playing
def command(
    environment: dict[str, Any],
    playing: dict[str, Any],
    method: Method,
    out: Annotated[Path, Option(help="The GIF to write.")],
    seed: Seed = 0,
    shield: Shield = False,
    time_limit: TimeLimit = None,
    as_json: Json = False,
) -> None:
    """Write one episode of a method as a GIF."""
    from .. import check
    from ..envs.animation import write_gif
    from ..envs.setup import sampler_for
    from ..methods.options import Options
    from ..methods.solve import checked_attempt, open_player

    if out.suffix.lower() != ".gif":
        raise BadInput(f"{out}: end the name in .gif")
    instance = sampler_for(environment).instance(seed)
    options = Options(shield, time_limit, seed=seed, **playing)
    hosting = open_player(method, options, needs_worker(method, time_limit))
    with user_code(method), hosting as player, about(environment.get("trace")):
        plan = checked_attempt(player, instance, time_limit).plan
    write_gif(instance, plan, out)
    verdict = check(instance, plan)
    report({"gif": str(out), "delay_s": verdict.delay_s, "broken": verdict.broken}, as_json)
