"""Scoring methods on the same instances."""

from collections.abc import Sequence
from typing import Any

from ..console import note
from ..envs.penalties import Penalties
from ..errors import BadInput, unknown
from ..files import PathLike, require_writable
from ..methods.isolation.processes import Pool
from ..methods.isolation.remote import is_built_in
from ..methods.options import Options
from ..model.instance import Instance
from ..model.settings import scenario_settings
from .entries import Entry, enter_with
from .parallel import Workers
from .rows import EXPERT, Checked, Row, make_rows, zero_scores
from .runner import run_all
from .sealed import draw_sealed, sealed_scenario
from .sources import choose
from .suites import SIZES, Suite
from .verification import shipped_file, verify

_WORTH_A_WORKER = 4000
"""The device-slots from which a second process repays its start."""


def comparison(
    methods: Sequence[Any],
    suite: str | None = None,
    *,
    instances: PathLike | Sequence[Instance] | None = None,
    episodes: int | None = None,
    shield: bool = False,
    time_limit_s: float | None = None,
    name: str | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    actions: str | None = None,
    wrap: Any = None,
    normalize: Any = None,
    per_device: bool | None = None,
    sealed: bool = False,
    step_limit_s: float | None = None,
    isolate: bool = False,
    **environment: Any,
) -> tuple[Suite, list[Row]]:
    """Return the instances that were used, and a row for each method, best first.

    The instances are a frozen `suite` (`paper` by default), the given `instances`, or draws from
    `environment`: the keyword arguments of `DigitalTwin-v0`, such as `trace` or `devices`. With
    `sealed` they are drawn anew from the suite's scenario, and kept out of a policy's process.
    `name` enters the methods as training seeds of one agent. `out` is a folder for result files,
    from which an interrupted run resumes.

    `actions`, `wrap`, `normalize` and `per_device` give a policy the environment that it was
    trained in. `isolate` runs the methods in worker processes, as limits and `jobs` do anyway.
    """
    if isinstance(methods, str) or not methods:
        raise BadInput('give a list of methods, such as ["alternating", "random"]')
    if episodes is not None and (not isinstance(episodes, int) or episodes < 1):
        raise BadInput(f"episodes is {episodes!r}; give a whole number from 1")
    if suite and suite not in SIZES:
        raise unknown("suite", suite, SIZES)
    penalties = {key: environment[key] for key in Penalties.model_fields if key in environment}
    options = Options(
        shield, time_limit_s, actions, wrap, normalize, per_device, step_limit_s, sealed, penalties
    )
    Penalties(**penalties)
    scenario = sealed_scenario(suite, instances, environment) if sealed else ""
    if sealed and out is not None:
        require_writable(out)
    workers = Workers(jobs, scheduler)
    with Pool(workers.count) as pool:
        entries = [_entry(method, options, name, workers, pool, isolate) for method in methods]
        options.require_used([entry.description for entry in entries])
        if sealed:
            if any(entry.name == EXPERT != entry.method for entry in entries):
                raise BadInput(f"a sealed run has its own {EXPERT}; give the method another name")
            entries = [entry.fitted([scenario_settings(scenario)]) for entry in entries]
            chosen = draw_sealed(scenario, episodes)
        else:
            chosen = choose(suite, instances, episodes, environment)
        if episodes is not None and episodes > len(chosen.instances):
            note(f"there are only {len(chosen.instances)} episodes")
        pairings = [(entry, chosen) for entry in entries]
        results = run_all(pairings, workers, episodes, out, overwrite, pool)
    checked = [Checked(result, result.rescore(chosen)) for result in results]
    expert = next((c for c, e in zip(checked, entries, strict=True) if e.method == EXPERT), None)
    if sealed and not any(entry.name == EXPERT for entry in entries):
        expert = _sealed_expert(chosen, workers, out)
    elif expert is None and chosen.version is not None:
        expert = verify(shipped_file(chosen.name, EXPERT))
    rows = make_rows(checked, expert)
    for row in rows:
        for text in zero_scores(row):
            note(f"{row.method}: {text}")
    return chosen, rows


def _entry(
    method: Any, options: Options, name: str | None, workers: Workers, pool: Pool, isolate: bool
) -> Entry:
    """Load a method where it will run. Our own keep their time limits without being watched."""
    timed = options.time_limit_s or options.step_limit_s
    if isolate or workers.parallel or options.sealed or (timed and not is_built_in(method)):
        must = "a sealed run" if options.sealed else workers.needs_sending
        return enter_with(method, options, name, pool, must)
    return enter_with(method, options, name)


def _sealed_expert(suite: Suite, workers: Workers, out: PathLike | None) -> Checked:
    """Play the expert on a sealed run's instances, which takes longer than most policies do."""
    if not workers.parallel and sum(x.gain.size for x in suite.instances) > _WORTH_A_WORKER:
        workers = Workers(min(Workers(-1).count, 2))
    (result,) = run_all([(enter_with(EXPERT, Options(sealed=True)), suite)], workers, out=out)
    return Checked(result, result.rescore(suite))


def compare(methods: Sequence[Any], suite: str | None = None, **options: Any) -> list[Row]:
    """Return a row for each method, best first. `options` are those of `comparison`."""
    return comparison(methods, suite, **options)[1]


def evaluate(method: Any, suite: str | None = None, **options: Any) -> Row:
    """Score one method, or a list of one agent's training seeds; `options` as for `comparison`."""
    if not isinstance(method, list | tuple):
        return compare([method], suite, **options)[0]
    rows = compare(method, suite, **{"name": "agent"} | options)
    if len(rows) > 1:
        raise BadInput("these methods are not seeds of one agent; use dt_gym.compare")
    return rows[0]
