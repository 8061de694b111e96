"""`evaluate` and `compare`: scoring methods on the same instances, which may be sealed."""

from collections.abc import Sequence
from typing import Any

from ..console import note, progress
from ..envs.penalties import Penalties
from ..errors import BadInput, unknown
from ..files import require_writable
from ..methods.options import (
    MODELS,
    PlayOptions,
    RunOptions,
    SourceOptions,
    split_options,
    with_options,
)
from ..model.instance import Instance
from ..model.sampler import Sampler
from ..model.settings import scenario_settings
from .entries import Methods
from .grid import Cell, play_grid
from .parallel import Parallelism
from .results import Checked
from .rows import EXPERT, Row, zero_scores
from .sources import choose, variant_and_settings
from .suites import SIZES, Suite, admit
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
            chosen = choose(
                source.suite, source.instances, source.episodes, settings, source.frozen, variant
            )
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


def sealed_scenario(source: SourceOptions) -> str:
    """Return the suite from whose scenario a sealed run draws, refusing any other source."""
    name = source.suite or source.environment.get("scenario", "paper")
    others = source.environment.keys() - {"scenario", *Penalties.model_fields}
    if source.env_class is not None:
        raise BadInput("a sealed run is of the paper's model; leave out env_class or sealed")
    if source.instances is not None or others or source.environment.get("scenario", name) != name:
        raise BadInput(
            "a sealed run draws from a suite's scenario; leave out instances, trace and settings"
        )
    if name not in SIZES:
        raise unknown("suite", name, SIZES)
    return name


def draw_sealed(name: str, count: int | None) -> Suite:
    """Draw instances that nobody can predict, leaving out what the frozen suites leave out."""
    sampler, count = Sampler(scenario_settings(name)), count or SIZES[name]
    sampler.require_room(count)
    instances: list[Instance] = []
    bounds_s: list[float | None] = []
    left_out = 0
    with progress("sealed instances", count) as done:
        while len(instances) < count:
            instance = sampler.instance(None)
            if (bound_s := admit(instance)) is None:
                left_out += 1
            else:
                instances.append(instance)
                bounds_s.append(bound_s)
            done(len(instances))
    if left_out:
        note(f"left out {left_out} draws with no known feasible plan")
    return Suite(name, instances, bounds_s, left_out={"no_plan": left_out})
