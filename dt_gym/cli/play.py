"""`dt-gym play`: write one episode of a method as an animation."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..errors import BadInput, about
from ..files import atomic
from ..methods.options import PlayOptions
from .options import Json, Method, Seed, needs_worker, with_environment, with_flags
from .output import report, user_code

if TYPE_CHECKING:
    from ..model.instance import Instance
    from ..model.plan import Plan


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


def write_gif(instance: "Instance", plan: "Plan", path: Path) -> None:
    """Replay a plan into an animation with a frame for each slot."""
    from PIL import Image

    from .. import Decision, PlainEnv

    env = PlainEnv(devices=instance.devices, render_mode="rgb_array")
    env.reset(options={"instance": instance})
    images = []
    for decision in map(Decision, plan.scheduled, plan.power_w, plan.bits):
        env.step(decision)
        images.append(Image.fromarray(env.render()))
    with atomic(path) as draft:
        images[0].save(draft, save_all=True, append_images=images[1:], duration=700, loop=0)
