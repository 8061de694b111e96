"""`dt-gym dataset`: write a method's episodes as a Minari dataset."""

from typing import Annotated, Any

from typer import Option

from ..methods.options import PlayOptions
from .options import Json, Method, Seed, needs_worker, with_environment, with_flags
from .output import report, user_code


@with_environment
@with_flags(PlayOptions, without=["step_limit_s", "seed"])
def command(
    environment: dict[str, Any],
    options: dict[str, Any],
    method: Method,
    episodes: Annotated[int, Option(min=1, help="How many episodes to write.")] = 100,
    dataset_id: Annotated[str | None, Option("--id", help="Such as my_lab/expert-v0.")] = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Write a method's episodes as a Minari dataset, where Minari looks for them."""
    from ..datasets.writing import write_dataset

    isolate = needs_worker(method, options.get("time_limit_s"))
    with user_code(method):
        dataset = write_dataset(
            method, episodes, seed, dataset_id, environment=environment, isolate=isolate, **options
        )
    counts = {"episodes": int(dataset.total_episodes), "steps": int(dataset.total_steps)}
    report({"dataset_id": dataset.id, **counts, "path": str(dataset.storage.data_path)}, as_json)
