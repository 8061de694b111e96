"""Scoring methods on the same instances."""

from collections.abc import Sequence
from typing import Any

from ..console import note
from ..errors import BadInput
from ..files import PathLike
from ..methods.solve import check_time_limit
from ..model.instance import Instance
from .entries import enter
from .parallel import Workers
from .rows import EXPERT, Checked, Row, make_rows, zero_scores
from .runner import run_all
from .sources import choose
from .suites import Suite
from .verification import shipped_file, verify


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
    **environment: Any,
) -> tuple[Suite, list[Row]]:
    """Return the instances that were used, and a row for each method, best first.

    The instances are a frozen `suite` (`paper` by default), the given `instances`, or draws from
    `environment`: the keyword arguments of `DigitalTwin-v0`, such as `trace` or `devices`.
    `name` enters the methods as training seeds of one agent. `out` is a folder for result files,
    from which an interrupted run resumes.
    """
    if isinstance(methods, str) or not methods:
        raise BadInput('give a list of methods, such as ["alternating", "random"]')
    if episodes is not None and (not isinstance(episodes, int) or episodes < 1):
        raise BadInput(f"episodes is {episodes!r}; give a whole number from 1")
    check_time_limit(time_limit_s)
    workers = Workers(jobs, scheduler)
    entries = [enter(method, shield, time_limit_s, name) for method in methods]
    chosen = choose(suite, instances, episodes, environment)
    if episodes is not None and episodes > len(chosen.instances):
        note(f"there are only {len(chosen.instances)} episodes")
    results = run_all([(entry, chosen) for entry in entries], workers, episodes, out, overwrite)
    checked = [Checked(result, result.rescore(chosen)) for result in results]
    expert = next((c for c, e in zip(checked, entries, strict=True) if e.method == EXPERT), None)
    if expert is None and chosen.version is not None:
        expert = verify(shipped_file(chosen.name, EXPERT))
    rows = make_rows(checked, expert)
    for row in rows:
        for text in zero_scores(row):
            note(f"{row.method}: {text}")
    return chosen, rows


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
