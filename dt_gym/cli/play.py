"""`dt-gym play`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..errors import BadInput
from .options import Json, Method, Seed, Shield, with_environment
from .output import report, user_code


@with_environment
def command(
    environment: dict[str, Any],
    method: Method,
    out: Annotated[Path, Option(help="The GIF to write.")],
    seed: Seed = 0,
    shield: Shield = False,
    as_json: Json = False,
) -> None:
    """Write one episode of a method as a GIF."""
    from .. import check, solve
    from ..envs.setup import sampler_for
    from ..envs.viewer import write_gif

    if out.suffix.lower() != ".gif":
        raise BadInput(f"{out}: end the name in .gif")
    instance = sampler_for(environment).instance(seed)
    with user_code(method):
        plan = solve(instance, method, shield=shield)
    write_gif(instance, plan, out)
    verdict = check(instance, plan)
    report({"gif": str(out), "delay_s": verdict.delay_s, "broken": verdict.broken}, as_json)
