"""`dt-gym draw`: write a random instance of a scenario, or an instance of a frozen suite."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..errors import BadInput
from ..model.instance import Instance
from .options import Json, with_environment
from .output import report


@with_environment
def command(
    environment: dict[str, Any],
    out: Annotated[
        Path | None, Option(help="The instance file to write; for --episode, SUITE-EPISODE.json.")
    ] = None,
    seed: Annotated[
        int | None, Option(min=0, help="The seed, as for env.reset; 0 by default.")
    ] = None,
    suite: Annotated[
        str | None, Option(help="The frozen suite that --episode is of; paper by default.")
    ] = None,
    episode: Annotated[
        int | None, Option(min=0, help="The number of an episode of the suite, from 0.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write the instance that the environment plays with a seed, or an episode of a suite."""
    from ..envs.setup import sampler_for

    if suite is None and episode is None:
        if out is None:
            raise BadInput("name the file to write, as in --out instance.json")
        instance = sampler_for(environment).instance(seed or 0)
    else:
        if environment or seed is not None:
            raise BadInput("a suite is frozen; leave out --seed, --scenario, --set and --trace")
        instance = _of_suite(suite or "paper", episode)
        out = out or Path(f"{suite or 'paper'}-{episode}.json")
    instance.save(out)
    report({"instance": str(out), "slots": instance.slots, "devices": instance.devices}, as_json)


def _of_suite(name: str, episode: int | None) -> Instance:
    from ..benchmark.suites import frozen_suite

    instances = frozen_suite(name).instances
    if episode is None or episode >= len(instances):
        raise BadInput(f"give --episode, from 0 to {len(instances) - 1} for the suite {name}")
    return instances[episode]
