"""One method's episodes on one suite: playing each, resuming from stored ones, and the result."""

import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..console import note
from ..errors import BadInput, Infeasible, NoPlanFound, RunFailed, SolverFailed, Stopped
from ..methods.adapters.spaces import advice
from ..methods.failures import methods_code, methods_traceback, reason, run_failed
from ..methods.isolation.remote import RemotePlayer
from ..methods.options import RunOptions
from ..methods.player import Player
from ..model.instance import Instance
from ..variants.bound import require_not_beaten
from ..variants.variant import Variant, VariantError
from .entries import Entry
from .results import Episode, Result, with_bounds
from .store import Store
from .suites import Suite

PATIENCE = 3
"""A method is given up after this many episodes in a row that hang, crash or exit."""

_GAVE_UP = f"gave up after {PATIENCE} episodes in a row were stopped"
_LEAST_REPLAYED = 3
_ROUNDING = 1e-4
"""The share by which a replayed plan may differ. Networks round differently on more threads."""


class Task(NamedTuple):
    """All that is needed to play one episode, on any machine."""

    name: str
    player: Player | RemotePlayer
    number: int
    instance: Instance
    bound_s: float | None
    variant: Variant | None
    may_repeat: bool
    """False for a sealed policy, which must not meet an instance twice."""
    raise_errors: bool


class Outcome(NamedTuple):
    """An episode, and how it failed if it did."""

    episode: Episode
    stopped: bool = False
    """Whether the method hung, crashed or exited."""
    traceback: str | None = None
    """If the method raised an error, its own part of the traceback, which may be empty."""
    tried: bool = True
    """False if the method raised an error other than that it found no plan."""
    note: str | None = None
    """Something that the method wants its user to be told."""


def play_episode(task: Task) -> Outcome:
    """Return the scored episode, or raise `RunFailed` for a failure that is not the method's."""
    started = time.perf_counter()
    try:
        return _scored(task)
    except VariantError as error:
        raise VariantError(f"while {task.name} played episode {task.number}: {error}") from error
    except (Exception, SystemExit) as error:
        stopped = isinstance(error, Stopped | SystemExit)
        # These signals usually come from outside, so the episode gets a second chance.
        if stopped and task.may_repeat and str(error).endswith(("SIGKILL", "SIGTERM")):
            return play_episode(task._replace(may_repeat=False))
        if (traceback := methods_traceback(error)) is None:
            raise RunFailed(
                f"{task.name}: episode {task.number} could not be played, and the run stops "
                f"without a score: {run_failed(error)}"
            ) from error
        if task.raise_errors:
            raise
        seconds = getattr(error, "seconds", time.perf_counter() - started)
        episode = Episode(score=0, seconds=seconds, reason=reason(error))
        tried = stopped or isinstance(error, NoPlanFound | SolverFailed | Infeasible)
        return Outcome(episode, stopped, None if stopped else traceback, tried)


def _scored(task: Task) -> Outcome:
    made = task.player.attempt(task.instance, episode=task.number, variant=task.variant)
    record = None if task.variant is None else made.record
    if task.variant and task.bound_s is not None and record and record.feasible:
        require_not_beaten(task.variant, record.objective, task.bound_s, task.number)
    with methods_code(BadInput):  # A plan of the wrong shape is the method's mistake.
        episode = Episode.of(
            made.plan,
            task.instance,
            task.bound_s,
            made.seconds,
            record,
            proven_gap=made.report.get("proven_gap"),
            refitted=True if record and made.report.get("refitted") else None,
        )
    return Outcome(episode, note=made.note)


class EpisodeLog:
    """Says which episodes are still to be played, stores each, and makes the result."""

    def __init__(self, entry: Entry, suite: Suite, count: int, raise_errors: bool) -> None:
        self.entry, self.suite, self.count, self._raise_errors = entry, suite, count, raise_errors
        self.store: Store | None = None
        self.played: dict[int, Episode] = {}
        self._stopped: set[int] = set()
        self._raised: dict[int, Outcome] = {}
        self._last = -1 if entry.player is None else count - 1
        """The last episode to play. It is an earlier one once the method has been given up."""

    def resume(self) -> None:
        """Take over the episodes that are stored, unless the method now plays them otherwise."""
        if not self.store or not (kept := self.store.finished()):
            return
        wanted = {index: kept[index] for index in range(self.count) if index in kept}
        # The fingerprint matches, but it does not cover a model that the user's code reads.
        in_doubt = self.entry.may_read_files or self.store.from_earlier_release
        # If all episodes failed, replay one too: `cannot_play` needs the type of the error, and a
        # file keeps only its text.
        only_errors = all(episode.plan is None for episode in wanted.values())
        if self.entry.player is not None and (in_doubt or only_errors):
            for index in _to_replay(wanted):
                outcome = play_episode(self.task(index))
                if in_doubt and not _same(kept[index], outcome.episode):
                    raise BadInput(
                        f"{self.store.file}: {self.entry.name} now plays episode {index} "
                        "differently from the stored run. If it has changed, as after more "
                        "training, choose another --out or replace the run with --overwrite. If "
                        "it is random, do that with --seed, and it can resume from then on"
                    )
                if outcome.traceback is not None:
                    self._raised[index] = outcome
        note(f"{self.entry.name}: resuming with {len(kept)} finished episodes")
        self.played = kept

    def waiting(self) -> Iterator[int]:
        """Yield the episodes that are still to be played. It stops if the method is given up."""
        return (i for i in range(self.count) if i not in self.played and i <= self._last)

    def task(self, index: int) -> Task:
        """Return what it takes to play an episode."""
        entry, suite = self.entry, self.suite
        assert entry.player is not None
        return Task(
            entry.name,
            entry.player,
            index if suite.variant is None else suite.numbers[index],
            suite.instances[index],
            suite.bounds_s[index],
            suite.variant,
            may_repeat=not entry.options.sealed,
            raise_errors=self._raise_errors,
        )

    def add(self, index: int, outcome: Outcome) -> None:
        """Record and store a finished episode."""
        self.played[index] = outcome.episode
        if self.store:
            self.store.add(index, outcome.episode)
        if outcome.traceback is not None:
            self._raised[index] = outcome
        if outcome.stopped:
            self._stopped.add(index)
            # Count "in a row" in the suite's order, and not in the order of finishing, so that the
            # score does not depend on the number of jobs.
            for last in range(index, index + PATIENCE):
                if self._stopped.issuperset(range(last - PATIENCE + 1, last + 1)):
                    self._last = min(self._last, last)

    def episodes(self) -> list[Episode]:
        """Return every episode, once playing is over. Those after giving up have failed."""
        failed = Episode(score=0, seconds=0, reason=self.entry.failure or _GAVE_UP)
        return [self.played[i] if i <= self._last else failed for i in range(self.count)]

    def cannot_play(self) -> str | None:
        """Return why the method cannot play this suite at all; None if it at least tried."""
        if self.entry.failure or any(episode.plan is not None for episode in self.episodes()):
            return self.entry.failure
        first = self._raised.get(min(self._raised, default=0))
        return None if first is None or first.tried else first.episode.reason

    def result(self, bounds_s: Sequence[float | None], running: RunOptions) -> Result:
        """Return the result, and store it. `bounds_s` are those that hold after all has played."""
        entry, suite, options = self.entry, self.suite, self.entry.options
        episodes, how = self.episodes(), entry.description
        if unplayed := self.count - self._last - 1:
            note(f"{entry.name}: {episodes[-1].reason}; {unplayed} episodes are not played")
        if self._raised and all(episode.plan is None for episode in episodes):
            self._explain(self._raised[min(self._raised)])
        if suite.variant is not None:
            episodes = with_bounds(episodes, suite.numbers, bounds_s)
        notes = how.caveats(suite.variant, departs=all(one is None for one in bounds_s))
        if any(episode.refitted for episode in episodes):
            notes.append(
                "refitted: its own schedule, with powers and bits from the variant's problem"
            )
        result = Result.of(
            suite,
            episodes,
            method=entry.name,
            agent=entry.agent,
            run=how.identity.run if how.identity.weights else None,
            fingerprint=entry.fingerprint,
            **entry.kind,
            time_limit_s=options.time_limit_s,
            step_limit_s=None if how.foresight else options.step_limit_s,
            author=running.author if entry.credited else None,
            link=running.link if entry.credited else None,
            notes=notes or None,
            sealed=options.sealed,
            instances=suite.instances if options.sealed else None,
            bounds_s=suite.bounds_s if options.sealed else None,
        )
        # Asking for fewer episodes than are stored leaves the stored ones alone.
        if self.store and all(index < self.count for index in self.played):
            self.store.complete(result)
        return result

    def _explain(self, first: Outcome) -> None:
        error = first.episode.reason or ""
        remedy = advice(error, self.entry.description)
        if first.traceback or remedy:
            note(f"{self.entry.name} failed in every episode. In the first:")
            for line in [*(first.traceback or "").splitlines(), *error.splitlines()]:
                note(line)
        if remedy:
            note(f"{self.entry.name}: {remedy}")


def _to_replay(kept: dict[int, Episode]) -> list[int]:
    """Return a tenth of the episodes with a plan, evenly spread, and one that failed without."""
    planned = sorted(index for index, episode in kept.items() if episode.plan is not None)
    count = min(max(_LEAST_REPLAYED, len(planned) // 10), len(planned))
    failed = sorted(kept.keys() - set(planned))
    if planned:
        # These are not replayed, as a method may keep a time limit on one try and not on the next.
        failed = [i for i in failed if not (kept[i].reason or "").startswith(("passed", _GAVE_UP))]
    return [planned[round(place)] for place in np.linspace(0, len(planned) - 1, count)] + failed[:1]


def _same(kept: Episode, replayed: Episode) -> bool:
    """Return whether a replay gave the same plan, to within rounding, and the same verdict."""
    old, new = kept.plan, replayed.plan
    if old is None or new is None:
        return old is new
    if kept.reason != replayed.reason or not np.array_equal(old.scheduled, new.scheduled):
        return False
    return all(
        np.allclose(before, now, rtol=0, atol=_ROUNDING * np.abs(before).max())
        for before, now in ((old.power_w, new.power_w), (old.bits, new.bits))
    )
