"""`evaluate` and `compare`: scoring methods on the same instances."""

from collections.abc import Sequence
from typing import Any

from ..console import note
from ..envs.penalties import Penalties
from ..envs.setup import CHANGEABLE
from ..errors import BadInput, unknown
from ..files import PathLike, require_writable
from ..methods.isolation.processes import WorkerPool
from ..methods.loading import forget
from ..methods.options import Options
from ..model.instance import Instance
from ..model.settings import scenario_settings
from .entries import enter_for_run, enter_with, names_for
from .parallel import Parallelism
from .rows import EXPERT, Checked, Row, make_rows, zero_scores
from .runner import run_all
from .sealed import draw_sealed, sealed_scenario
from .sources import choose
from .suites import SIZES, Suite, check_episodes
from .verification import shipped_file, verify

_WORTH_A_WORKER = 4000
"""The device-slots from which a second process repays its start."""


def evaluate(
    method: Any,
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
    deterministic: bool = True,
    seed: int | None = None,
    frozen: bool = True,
    sealed: bool = False,
    step_limit_s: float | None = None,
    isolate: bool = False,
    **environment: Any,
) -> Row:
    """Score one method, and return its row.

    `method` is a built-in method's name, a training run's folder, `"file.py:object"`,
    `"module:object"`, or the policy or planner itself. A list is the training seeds of one agent.
    A policy that needs its own library's loop is scored with `Scored` instead.

    What it is scored on:

    - `suite`: the name of a frozen suite; `"paper"` by default.
    - `environment`: keyword arguments of `DigitalTwin-v0`, such as `devices` or `trace`. The
      instances are then drawn with these settings.
    - `instances`: a list of instances, or a folder of their files, to use instead.
    - `episodes`: how many instances to play at most.
    - `frozen`: settings that equal a scenario's select its frozen suite. With False they get draws
      like any other settings, so that results at different settings can be compared.
    - `sealed`: draw the suite anew, and keep its instances out of a policy's process.

    How it plays:

    - `shield`: make a causal policy's actions safe, unless it has a `shield` attribute of its own.
    - `time_limit_s`: the seconds that a method gets for an episode.
    - `actions`: the kind of action that the policy was trained with: `"raw"`, `"targets"` or
      `"pick"`. By default its own `actions` attribute, or `"raw"`.
    - `wrap`: a function that puts the wrappers of training around an environment.
    - `normalize`: the trained `VecNormalize` or `NormalizeObservation`, or False for none. By
      default the one that a Stable-Baselines3 model brings.
    - `per_device`: ask the policy once for each device, on that device's features alone. By
      default its spaces tell.
    - `deterministic`: with False, a model's actions are sampled.
    - `seed`: seeds the method's random numbers, so that a random method repeats. It changes no
      instance.
    - `step_limit_s`: the seconds that a causal policy gets for one decision.

    Where it runs, and what is kept:

    - `jobs`: the number of worker processes; -1 for one a core.
    - `scheduler`: the address of a Dask scheduler, to run on its cluster.
    - `isolate`: run the method in a worker process, as limits and `jobs` do anyway.
    - `out`: a folder for result files, from which an interrupted run resumes.
    - `overwrite`: replace the results that `out` holds.
    - `name`: the name of the row. Methods that are given one name are seeds of one agent.
      Built-in methods keep their own when they stand beside yours.

    An episode in which the method fails scores 0. Any other failure raises `RunFailed`.
    """
    options = _keywords(locals())
    method = options.pop("method")
    if not isinstance(method, list | tuple):
        return compare([method], **options)[0]
    options["name"] = name or "agent"
    rows = compare(method, **options)
    if len(rows) > 1:
        raise BadInput("these methods are not seeds of one agent; use dt_gym.compare")
    return rows[0]


def compare(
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
    deterministic: bool = True,
    seed: int | None = None,
    frozen: bool = True,
    sealed: bool = False,
    step_limit_s: float | None = None,
    isolate: bool = False,
    **environment: Any,
) -> list[Row]:
    """Score several methods on the same instances, and return a row for each, best first.

    Each of `methods`, and every option, is as for `evaluate`, which explains them.
    """
    return comparison(**_keywords(locals()))[1]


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
    deterministic: bool = True,
    seed: int | None = None,
    frozen: bool = True,
    sealed: bool = False,
    step_limit_s: float | None = None,
    isolate: bool = False,
    **environment: Any,
) -> tuple[Suite, list[Row]]:
    """Like `compare`, but return the instances that were used, and then the rows."""
    if isinstance(methods, str) or not methods:
        raise BadInput('give a list of methods, such as ["alternating", "random"]')
    check_episodes(episodes)
    if suite and suite not in SIZES:
        raise unknown("suite", suite, SIZES)
    for key in sorted(environment.keys() - set(CHANGEABLE) - {"render_mode"}):
        raise unknown("option", key, [*(comparison.__kwdefaults__ or ()), *CHANGEABLE])
    penalties = {key: environment[key] for key in Penalties.model_fields if key in environment}
    options = Options(
        shield=shield,
        time_limit_s=time_limit_s,
        actions=actions,
        wrap=wrap,
        normalize=normalize,
        per_device=per_device,
        step_limit_s=step_limit_s,
        sealed=sealed,
        penalties=penalties,
        deterministic=deterministic,
        seed=seed,
    )
    Penalties(**penalties)
    scenario = sealed_scenario(suite, instances, environment) if sealed else ""
    if sealed and out is not None:
        require_writable(out)
    workers = Parallelism(jobs, scheduler)
    forget(*methods, wrap, normalize)
    with WorkerPool(workers.count) as pool:
        entries = [
            enter_for_run(method, options, label, workers, pool, isolate)
            for method, label in zip(methods, names_for(methods, name), strict=True)
        ]
        options.require_used([entry.description for entry in entries])
        if sealed:
            if any(entry.name == EXPERT != entry.method for entry in entries):
                raise BadInput(f"a sealed run has its own {EXPERT}; give the method another name")
            entries = [entry.fitted([scenario_settings(scenario)]) for entry in entries]
            chosen = draw_sealed(scenario, episodes)
        else:
            chosen = choose(suite, instances, episodes, environment, frozen)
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


def _keywords(arguments: dict[str, Any]) -> dict[str, Any]:
    """Return a function's arguments, taken from `locals()`, as keywords to pass on."""
    keywords = dict(arguments)
    environment: dict[str, Any] = keywords.pop("environment")
    return keywords | environment


def _sealed_expert(suite: Suite, workers: Parallelism, out: PathLike | None) -> Checked:
    """Play the expert on a sealed run's instances, which takes longer than most policies do."""
    if not workers.parallel and sum(x.gain.size for x in suite.instances) > _WORTH_A_WORKER:
        workers = Parallelism(min(Parallelism(-1).count, 2))
    (result,) = run_all([(enter_with(EXPERT, Options(sealed=True)), suite)], workers, out=out)
    return Checked(result, result.rescore(suite))
