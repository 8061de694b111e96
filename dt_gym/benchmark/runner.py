"""Playing every entry on every instance, each episode on its own."""

import os
import platform
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path
from statistics import fmean
from typing import Any

from ..console import note, progress
from ..errors import Stopped
from ..files import PathLike, require_writable
from ..methods.isolation.processes import WorkerPool
from ..methods.isolation.remote import RemotePlayer
from ..methods.isolation.worker_main import reason
from ..methods.player import Player
from ..model.instance import Instance
from ..versions import versions
from .entries import Entry
from .parallel import Parallelism, Task
from .results import Episode, Result
from .scoring import score_plan
from .store import Store
from .suites import Suite

Pairing = tuple[Entry, Suite]

PATIENCE = 3
"""A method is given up after this many episodes in a row that hang, crash or exit."""


class _Tally:
    """One pairing's episodes, as they come in."""

    def __init__(self, entry: Entry, suite: Suite, count: int, store: Store | None) -> None:
        self.entry, self.suite, self.count, self.store = entry, suite, count, store
        self.played: dict[int, Episode] = {}
        self._stopped: set[int] = set()
        self._last = -1 if entry.player is None else count - 1

    def waiting(self) -> Iterator[int]:
        """Yield the episodes to play, up to where the method has been given up by then."""
        return (i for i in range(self.count) if i not in self.played and i <= self._last)

    def add(self, index: int, episode: Episode, stopped: bool) -> None:
        self.played[index] = episode
        if self.store:
            self.store.add(index, episode)
        if stopped:
            self._stopped.add(index)
            # In the suite's order, so that the score does not depend on the number of jobs.
            for last in range(index, index + PATIENCE):
                if self._stopped.issuperset(range(last - PATIENCE + 1, last + 1)):
                    self._last = min(self._last, last)

    def result(self) -> Result:
        """Return the result, and store it."""
        entry, suite, options = self.entry, self.suite, self.entry.options
        if rest := range(self._last + 1, self.count):
            why = entry.failure or f"gave up after {PATIENCE} episodes in a row were stopped"
            note(f"{entry.name}: {why}; {len(rest)} episodes are not played")
            self.played |= dict.fromkeys(rest, Episode(score=0, seconds=0, reason=why))
        episodes = [self.played[index] for index in range(self.count)]
        result = Result(
            method=entry.name,
            **{name: getattr(entry, name) for name in ("agent", "fingerprint", "time_limit_s")},
            **{name: getattr(entry.description, name) for name in _DESCRIBED},
            wrapped=entry.description.observes and options.wrap is not None,
            step_limit_s=None if entry.foresight else options.step_limit_s,
            sealed=options.sealed,
            suite=suite.name,
            suite_version=suite.version,
            suite_hash=suite.hash,
            score=fmean(episode.score for episode in episodes),
            versions=versions(),
            machine=f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores",
            episodes=episodes,
            instances=suite.instances if options.sealed else None,
            bounds_s=suite.bounds_s if options.sealed else None,
        )
        # Asking for fewer episodes than are stored leaves the stored ones alone.
        if self.store and len(self.played) == self.count:
            self.store.complete(result)
        return result


_DESCRIBED = ("foresight", "shield", "actions", "per_device")


def run_all(
    pairings: Sequence[Pairing],
    workers: Parallelism,
    episodes: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    pool: WorkerPool | None = None,
) -> list[Result]:
    """Return each pairing's result on the first `episodes` instances, and keep it in `out`."""
    if out is not None:
        require_writable(Path(out))
    seen: Counter[tuple[str, str]] = Counter()
    tallies = []
    with pool or WorkerPool(workers.count) as pool:
        for entry, suite in pairings:
            if workers.parallel:
                entry = entry.moved(pool, workers.needs_sending)
            instances = suite.instances[:episodes]
            entry, number = entry.fitted(instances), seen[entry.name, suite.name]
            seen[entry.name, suite.name] += 1
            store = None if out is None else Store(Path(out), suite, entry, number)
            tallies.append(_Tally(entry, suite, len(instances), store))
            tallies[-1].played = store.finished(overwrite) if store else {}
        _play_all(tallies, workers, pool)
    return [tally.result() for tally in tallies]


def _play_all(tallies: Sequence[_Tally], workers: Parallelism, pool: WorkerPool) -> None:
    def tasks(kind: type, foresight: bool) -> Iterator[tuple[Any, ...]]:
        for number, tally in enumerate(tallies):
            entry, suite = tally.entry, tally.suite
            if isinstance(entry.player, kind) and entry.foresight == foresight:
                # On a cluster, SIGKILL is more often the machine's doing than the method's. But
                # a sealed policy must not meet an instance twice.
                retry = workers.scheduler is not None and not entry.options.sealed
                for i in tally.waiting():
                    yield (number, i), entry.player, suite.instances[i], suite.bounds_s[i], retry

    counts = [len(list(tally.waiting())) for tally in tallies]
    for tally, count in zip(tallies, counts, strict=True):
        if tally.store and count:
            tally.store.begin(tally.played)
    # No planner gets a sealed instance, which it might write down, while a policy is playing.
    pause: list[Task] = [None] * any(tally.entry.options.sealed for tally in tallies)
    sent = chain(tasks(RemotePlayer, False), pause, tasks(RemotePlayer, True))
    here = (_play(*task) for task in chain(tasks(Player, False), tasks(Player, True)))
    if not any(counts):
        return
    with progress("episodes", sum(counts)) as done, closing(workers.map(_play, sent, pool)) as away:
        for finished, ((number, index), episode, stopped) in enumerate(chain(away, here), 1):
            tallies[number].add(index, episode, stopped)
            done(finished)


def _play(
    key: Any, player: Player | RemotePlayer, instance: Instance, bound_s: float, retry: bool
) -> tuple[Any, Episode, bool]:
    """Return the key, the episode, and whether it hung, crashed or exited."""
    started = time.perf_counter()
    try:
        made = player.attempt(instance)
        score = score_plan(instance, bound_s, made.plan)
        episode = Episode(
            plan=made.plan,
            score=score.score,
            delay_s=score.delay_s,
            seconds=made.seconds,
            reason=f"broke {', '.join(score.broken)}" if score.broken else None,
            proven_gap=made.report.get("proven_gap"),
        )
        return key, episode, False
    except (Exception, SystemExit) as error:
        stopped = isinstance(error, Stopped | SystemExit)
        if retry and stopped and "SIGKILL" in str(error):
            return _play(key, player, instance, bound_s, False)
        seconds = getattr(error, "seconds", time.perf_counter() - started)
        return key, Episode(score=0, seconds=seconds, reason=reason(error)), stopped
