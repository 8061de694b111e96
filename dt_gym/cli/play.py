"""`dt-gym play`: write one episode of a method as an animation."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..errors import BadInput, about
from ..methods.options import PlayOptions
from .options import Json, Method, Seed, needs_worker, with_environment, with_flags
from .output import report, user_code


@with_environment
@with_flags(PlayOptions, without=["step_limit_s", "seed"])
def command(
    environment: dict[str, Any],
    options: dict[str, Any],
    method: Method,
    out: Annotated[Path, Option(help="The GIF to write.")],
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Write one episode of a method as a GIF."""
    from .. import check
    from ..envs.animation import write_gif
    from ..envs.setup import sampler_for
    from ..methods.solve import attempt_with_notes, open_player

    if out.suffix.lower() != ".gif":
        raise BadInput(f"{out}: end the name in .gif")
    instance = sampler_for(environment).instance(seed)
    playing = PlayOptions(**options, seed=seed)
    hosting = open_player(method, playing, needs_worker(method, playing.time_limit_s))
    with user_code(method), hosting as player, about(environment.get("trace")):
        made = attempt_with_notes(method, player, instance, playing)
    write_gif(instance, made.plan, out)
    verdict = check(instance, made.plan)
    report({"gif": str(out), "delay_s": verdict.delay_s, "broken": verdict.broken}, as_json)
