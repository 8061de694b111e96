"""Playing every method on every instance, here, in workers or on a cluster."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path

from ..console import progress
from ..files import PathLike, require_writable
from ..methods.isolation.processes import WorkerPool
from ..methods.isolation.remote import RemotePlayer
from ..methods.player import Player
from .entries import Entry
from .episode_log import PATIENCE as PATIENCE
from .episode_log import EpisodeLog
from .one_episode import Outcome, Task, play_episode
from .parallel import Parallelism
from .results import Result
from .store import Store
from .suites import Suite

Pairing = tuple[Entry, Suite]


def run_all(
    pairings: Sequence[Pairing],
    workers: Parallelism,
    episodes: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    pool: WorkerPool | None = None,
) -> list[Result]:
    """Return each pairing's result on the first `episodes` instances, and keep it in `out`.

    Raises `RunFailed` if an episode fails through no fault of its method.
    """
    if out is not None:
        require_writable(Path(out))
    seen: Counter[tuple[str, str]] = Counter()
    logs = []
    with pool or WorkerPool(workers.count) as pool:
        for entry, suite in pairings:
            if workers.parallel:
                entry = entry.moved(pool, workers.needs_sending)
            instances = suite.instances[:episodes]
            entry, number = entry.fitted(instances), seen[entry.name, suite.name]
            seen[entry.name, suite.name] += 1
            store = None if out is None else Store(Path(out), suite, entry, number)
            logs.append(EpisodeLog(entry, suite, len(instances), store))
            if not overwrite:
                logs[-1].resume()
        _play_all(logs, workers, pool)
    return [log.result() for log in logs]


def _play_all(logs: Sequence[EpisodeLog], workers: Parallelism, pool: WorkerPool) -> None:
    def tasks(kind: type, foresight: bool) -> Iterator[tuple[int, Task]]:
        for place, log in enumerate(logs):
            if isinstance(log.entry.player, kind) and log.entry.foresight == foresight:
                yield from ((place, log.task(index)) for index in log.waiting())

    counts = [len(list(log.waiting())) for log in logs]
    for log, count in zip(logs, counts, strict=True):
        if log.store and count:
            log.store.begin(log.played)
    # No planner gets a sealed instance, which it might write down, while a policy is playing.
    pause = [None] * any(log.entry.options.sealed for log in logs)
    sent = chain(tasks(RemotePlayer, False), pause, tasks(RemotePlayer, True))
    here = (_play(*task) for task in chain(tasks(Player, False), tasks(Player, True)))
    if not any(counts):
        return
    with progress("episodes", sum(counts)) as done, closing(workers.map(_play, sent, pool)) as away:
        for finished, (place, index, outcome) in enumerate(chain(away, here), 1):
            logs[place].add(index, outcome)
            done(finished)


def _play(place: int, task: Task) -> tuple[int, int, Outcome]:
    return place, task.number, play_episode(task)
