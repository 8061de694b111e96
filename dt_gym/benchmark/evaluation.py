"""`evaluate` and `compare`: scoring methods on the same instances."""

from collections.abc import Sequence
from typing import Any

from ..console import note
from ..errors import BadInput
from ..files import require_writable
from ..methods.options import MODELS, PlayOptions, RunOptions, split_options, with_options
from .entries import Methods
from .grid import Cell, play_grid
from .parallel import Parallelism
from .results import Checked
from .rows import EXPERT, Row, zero_scores
from .sealed import draw_sealed, sealed_scenario
from .sources import choose, variant_and_settings
from .suites import Suite
from .summaries import make_rows
from .verification import shipped_file, verify

_WORTH_A_WORKER = 4000
"""The number of device-slots from which a second process saves more time than its start takes."""


@with_options(*MODELS)
def evaluate(method: Any, suite: str | None = None, **options: Any) -> Row:
    """Score one method, and return its row.

    `method` is a built-in method's name, a training run's folder, `"file.py:object"`,
    `"module:object"`, or the policy or planner itself. A list is the training seeds of one agent.
    A policy that needs its own library's loop is scored with `Scored` instead.

    An episode in which the method fails scores 0. Any other failure raises `RunFailed`.
    """
    if not isinstance(method, list | tuple):
        return compare([method], suite, **options)[0]
    rows = compare(method, suite, **options | {"name": options.get("name") or "agent"})
    if len(rows) > 1:
        raise BadInput("these methods are not seeds of one agent; use dt_gym.compare")
    return rows[0]


@with_options(*MODELS)
def compare(methods: Methods, suite: str | None = None, **options: Any) -> list[Row]:
    """Score several methods on the same instances, and return a row for each, best first.

    Each of `methods` is as for `evaluate`. Training runs that differ only in their seed share a
    row. To name and group methods yourself, give `{name: a method or a list of its seeds}`.
    """
    return comparison(methods, suite, **options)[1]


@with_options(*MODELS)
def comparison(
    methods: Methods, suite: str | None = None, **options: Any
) -> tuple[Suite, list[Row]]:
    """Like `compare`, but return the instances that were used, and then the rows."""
    source, playing, running = split_options(options | {"suite": suite})
    variant, settings = variant_and_settings(source, options)
    scenario = sealed_scenario(source) if source.sealed else None

    def suites() -> list[Suite]:
        if scenario is None:
            given = source.suite, source.instances, source.episodes, settings, source.frozen
            chosen = choose(*given, variant)
        else:
            if running.out is not None:
                require_writable(running.out)
            chosen = draw_sealed(scenario, source.episodes)
        if source.episodes is not None and source.episodes > len(chosen.instances):
            note(f"there are only {len(chosen.instances)} episodes")
        return [chosen]

    grid = play_grid(methods, suites, playing, running, episodes=source.episodes)
    cells = [cell for (cell,) in grid.values()]
    rows = make_rows([cell.seeds for cell in cells], _expert(cells, source.sealed, running))
    for row in rows:
        for text in zero_scores(row):
            note(f"{row.method}: {text}")
    return cells[0].suite, rows


def _expert(cells: Sequence[Cell], sealed: bool, running: RunOptions) -> Checked | None:
    """Return the result of `alternating`, if it was played, is shipped, or the run is sealed."""
    suite = cells[0].suite
    if played := next((cell for cell in cells if cell.is_expert), None):
        return played.seeds[0]
    if not sealed:
        return None if suite.version is None else verify(shipped_file(suite.name, EXPERT))
    # The expert takes longer than most policies do, so it gets two cores unless told otherwise.
    is_large = sum(instance.gain.size for instance in suite.instances) > _WORTH_A_WORKER
    jobs = min(Parallelism(-1).count, 2) if is_large and running.jobs == 1 else running.jobs
    where = RunOptions(jobs=jobs, scheduler=running.scheduler, out=running.out)
    ((cell,),) = play_grid([EXPERT], [suite], PlayOptions(sealed=True), where).values()
    return cell.seeds[0]
