"""`dt-gym draw`: write one random instance of a scenario."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from .options import Json, Seed, with_environment
from .output import report


@with_environment
def command(
    environment: dict[str, Any],
    out: Annotated[Path, Option(help="The instance file to write.")],
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Write the instance that the environment plays with a seed."""
    from ..envs.setup import sampler_for

    instance = sampler_for(environment).instance(seed)
    instance.save(out)
    report({"instance": str(out), "slots": instance.slots, "devices": instance.devices}, as_json)
