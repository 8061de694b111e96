"""Playing every entry on every instance, each episode on its own."""

import os
import platform
import threading
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from functools import lru_cache
from pathlib import Path
from statistics import fmean
from typing import Any

from ..console import progress
from ..errors import DtGymError
from ..files import PathLike, require_writable
from ..methods.loading import load
from ..methods.solve import attempt
from ..model.instance import Instance
from ..versions import versions
from .entries import Entry
from .parallel import Workers
from .results import Episode, Result
from .scoring import score_plan
from .store import Store
from .suites import Suite

Pairing = tuple[Entry, Suite]


def run_all(
    pairings: Sequence[Pairing],
    workers: Workers,
    episodes: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> list[Result]:
    """Return each pairing's result on the first `episodes` instances, and keep it in `out`."""
    stores = _stores(pairings, Path(out)) if out is not None else []
    played = [store.finished(overwrite) for store in stores] or [{} for _ in pairings]
    counts = [len(suite.instances[:episodes]) for _, suite in pairings]
    tasks = [
        ((number, index), entry, suite.instances[index], suite.bounds_s[index])
        for number, (entry, suite) in enumerate(pairings)
        for index in range(counts[number])
        if index not in played[number]
    ]
    waiting = Counter(number for (number, _), *_ in tasks)
    for number in waiting if stores else ():
        stores[number].begin(played[number])
    with progress("episodes", len(tasks)) as done, closing(workers.map(_play, tasks)) as outputs:
        for finished, ((number, index), episode) in enumerate(outputs, 1):
            played[number][index] = episode
            if stores:
                stores[number].add(index, episode)
            done(finished)
    results = []
    for number, (pairing, count) in enumerate(zip(pairings, counts, strict=True)):
        results.append(_result(*pairing, [played[number][index] for index in range(count)]))
        # Asking for fewer episodes than are stored leaves the stored ones alone.
        if stores and len(played[number]) == count:
            stores[number].complete(results[-1])
    return results


def _stores(pairings: Sequence[Pairing], folder: Path) -> list[Store]:
    require_writable(folder)
    seen: Counter[tuple[str, str]] = Counter()
    stores = []
    for entry, suite in pairings:
        stores.append(Store(folder, suite, entry, seen[entry.name, suite.name]))
        seen[entry.name, suite.name] += 1
    return stores


def _result(entry: Entry, suite: Suite, episodes: list[Episode]) -> Result:
    described = ("foresight", "shield", "agent", "fingerprint", "time_limit_s")
    return Result(
        method=entry.name,
        **{name: getattr(entry, name) for name in described},
        suite=suite.name,
        suite_version=suite.version,
        suite_hash=suite.hash,
        score=fmean(episode.score for episode in episodes),
        versions=versions(),
        machine=f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores",
        episodes=episodes,
    )


@lru_cache(maxsize=32)
def _loaded(method: str, folder: str, fingerprint: str | None, thread: int) -> Any:
    """A policy may have memory, so threads must not share one."""
    return load(method, folder)


def _play(key: Any, entry: Entry, instance: Instance, bound_s: float) -> tuple[Any, Episode]:
    policy = entry.method
    if isinstance(policy, str):
        policy = _loaded(policy, entry.folder, entry.fingerprint, threading.get_ident())
    started = time.perf_counter()
    try:
        made = attempt(policy, instance, entry.shield, entry.time_limit_s)
        score = score_plan(instance, bound_s, made.plan)
        return key, Episode(
            plan=made.plan,
            score=score.score,
            delay_s=score.delay_s,
            seconds=made.seconds,
            reason=f"broke {', '.join(score.broken)}" if score.broken else None,
            proven_gap=made.report.get("proven_gap"),
        )
    except (Exception, SystemExit) as error:
        reason = str(error) if isinstance(error, DtGymError) else f"{type(error).__name__}: {error}"
        reason = reason[:500].encode(errors="replace").decode()
        return key, Episode(score=0, seconds=time.perf_counter() - started, reason=reason)
