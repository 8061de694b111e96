"""`dt-gym dataset`."""

from typing import Annotated, Any

from typer import Option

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
    episodes: Annotated[int, Option(min=1, help="How many episodes to write.")] = 100,
    dataset_id: Annotated[str | None, Option("--id", help="Such as my_lab/expert-v0.")] = None,
    seed: Seed = 0,
    shield: Shield = False,
    time_limit: TimeLimit = None,
    as_json: Json = False,
) -> None:
    """Write a method's episodes as a Minari dataset, where Minari looks for them."""
    from ..datasets.writing import write_dataset

    with user_code(method):
        dataset = write_dataset(
            method,
            episodes,
            seed,
            dataset_id,
            shield,
            environment,
            time_limit_s=time_limit,
            isolate=needs_worker(method, time_limit),
            **playing,
        )
    counts = {"episodes": int(dataset.total_episodes), "steps": int(dataset.total_steps)}
    report({"dataset_id": dataset.id, **counts, "path": str(dataset.storage.data_path)}, as_json)
