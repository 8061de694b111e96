"""`dt-gym evaluate`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from .options import (
    METHOD_HELP,
    Jobs,
    Json,
    Scheduler,
    Shield,
    TimeLimit,
    with_environment,
    with_playing,
)
from .output import print_json, print_rows, quiet


@with_environment
@with_playing
def command(
    environment: dict[str, Any],
    playing: dict[str, Any],
    methods: Annotated[list[str], Argument(help=METHOD_HELP)],
    suite: Annotated[str | None, Option(help="A frozen suite; paper by default.")] = None,
    instances: Annotated[Path | None, Option(help="A folder of instance files.")] = None,
    episodes: Annotated[int | None, Option(help="How many episodes to play at most.")] = None,
    out: Annotated[Path | None, Option(help="A folder for result files, to resume from.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace results in --out.")] = False,
    name: Annotated[str | None, Option(help="Name your methods, as seeds of one agent.")] = None,
    shield: Shield = False,
    time_limit: TimeLimit = None,
    seed: Annotated[int | None, Option(min=0, help="Makes a random method repeat.")] = None,
    frozen: Annotated[
        bool, Option(help="Whether default settings select the frozen suite, or get draws.")
    ] = True,
    sealed: Annotated[
        bool, Option("--sealed", help="Draw the suite anew, and show policies only the present.")
    ] = False,
    step_limit: Annotated[
        float | None, Option(help="Seconds that a policy gets for a decision.")
    ] = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Compare methods on the same instances."""
    from ..benchmark.evaluation import comparison
    from ..envs.setup import require_known

    require_known(environment)
    with quiet():
        used, rows = comparison(
            methods,
            suite,
            instances=instances,
            episodes=episodes,
            shield=shield,
            time_limit_s=time_limit,
            name=name,
            jobs=jobs,
            scheduler=scheduler,
            out=out,
            overwrite=overwrite,
            seed=seed,
            frozen=frozen,
            sealed=sealed,
            step_limit_s=step_limit,
            isolate=True,
            **playing,
            **environment,
        )
    left_out = {"infeasible": 0, "gaps": 0} | used.left_out
    if as_json:
        about = {"suite": used.name, "version": used.version, "hash": used.hash, "sealed": sealed}
        counts = {"episodes": rows[0].episodes, "left_out": left_out}
        print_json(about | counts | {"rows": list(map(asdict, rows))})
    else:
        causes = {
            "infeasible": "proven infeasible",
            "gaps": "skipped for gaps",
            "no_plan": "left out with no known plan",
        }
        rest = "".join(f", {n} {causes[cause]}" for cause, n in left_out.items() if n)
        print_rows(f"{used.name}{', sealed' * sealed}: {rows[0].episodes} episodes{rest}", rows)
