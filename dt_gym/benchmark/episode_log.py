"""One method's episodes on one suite: those kept from an earlier run, and those that come in."""

from collections.abc import Iterator

import numpy as np

from ..console import note
from ..errors import BadInput
from ..methods.adapters.advice import advice
from ..model.plan import Plan
from .entries import Entry
from .one_episode import Outcome, Task, play_episode
from .results import Episode, Result
from .store import Store
from .suites import Suite

PATIENCE = 3
"""A method is given up after this many episodes in a row that hang, crash or exit."""

_GAVE_UP = f"gave up after {PATIENCE} episodes in a row were stopped"
_DESCRIBED = ("foresight", "shield", "actions", "per_device")
_LEAST_REPLAYED = 3
_ROUNDING = 1e-4
"""How far a network's single precision lets a plan differ with the number of threads."""


class EpisodeLog:
    """Says which episodes are still to be played, stores each, and makes the result."""

    def __init__(self, entry: Entry, suite: Suite, count: int, store: Store | None) -> None:
        self.entry, self.suite, self.count, self.store = entry, suite, count, store
        self.played: dict[int, Episode] = {}
        self._stopped: set[int] = set()
        self._raised: dict[int, Outcome] = {}
        self._last = -1 if entry.player is None else count - 1

    def resume(self) -> None:
        """Take over the episodes that are stored, unless the method now plays them otherwise."""
        if not self.store or not (kept := self.store.finished()):
            return
        checked = self.entry.player is not None and self.entry.may_read_files
        wanted = {index: kept[index] for index in range(self.count) if index in kept}
        for index in _to_replay(wanted) if checked else ():
            outcome = play_episode(self.task(index))
            if not _same(kept[index].plan, outcome.episode.plan):
                raise BadInput(
                    f"{self.store.file}: {self.entry.name} now plays episode {index} otherwise "
                    "than is kept here. If it has changed, as after more training, choose another "
                    "--out or replace the run with --overwrite. If it is random, do that with "
                    "--seed, and it can resume from then on"
                )
            self._raised |= {} if outcome.traceback is None else {index: outcome}
        note(f"{self.entry.name}: resuming with {len(kept)} finished episodes")
        self.played = kept

    def waiting(self) -> Iterator[int]:
        """Yield the episodes to play, up to where the method has been given up by then."""
        return (i for i in range(self.count) if i not in self.played and i <= self._last)

    def task(self, index: int) -> Task:
        """Return what it takes to play an episode."""
        entry, suite = self.entry, self.suite
        assert entry.player is not None
        problem = suite.instances[index], suite.bounds_s[index]
        return Task(entry.name, entry.player, index, *problem, not entry.options.sealed)

    def add(self, index: int, outcome: Outcome) -> None:
        """Record and store a finished episode."""
        self.played[index] = outcome.episode
        if self.store:
            self.store.add(index, outcome.episode)
        if outcome.traceback is not None:
            self._raised[index] = outcome
        if outcome.stopped:
            self._stopped.add(index)
            # In the suite's order, so that the score does not depend on the number of jobs.
            for last in range(index, index + PATIENCE):
                if self._stopped.issuperset(range(last - PATIENCE + 1, last + 1)):
                    self._last = min(self._last, last)

    def result(self) -> Result:
        """Return the result, and store it."""
        entry, suite, options = self.entry, self.suite, self.entry.options
        if rest := range(self._last + 1, self.count):
            why = entry.failure or _GAVE_UP
            note(f"{entry.name}: {why}; {len(rest)} episodes are not played")
            self.played |= dict.fromkeys(rest, Episode(score=0, seconds=0, reason=why))
        episodes = [self.played[index] for index in range(self.count)]
        if self._raised and all(episode.plan is None for episode in episodes):
            self._explain(self._raised[min(self._raised)])
        result = Result.of(
            suite,
            episodes,
            method=entry.name,
            **{name: getattr(entry, name) for name in ("agent", "fingerprint", "time_limit_s")},
            **{name: getattr(entry.description, name) for name in _DESCRIBED},
            wrapped=entry.description.observes and options.wrap is not None,
            step_limit_s=None if entry.foresight else options.step_limit_s,
            sealed=options.sealed,
            instances=suite.instances if options.sealed else None,
            bounds_s=suite.bounds_s if options.sealed else None,
        )
        # Asking for fewer episodes than are stored leaves the stored ones alone.
        if self.store and len(self.played) == self.count:
            self.store.complete(result)
        return result

    def _explain(self, first: Outcome) -> None:
        reason = first.episode.reason or ""
        remedy = advice(reason, self.entry.description)
        if first.traceback or remedy:
            note(f"{self.entry.name} failed in every episode. In the first:")
            for line in [*(first.traceback or "").splitlines(), *reason.splitlines()]:
                note(line)
        if remedy:
            note(f"{self.entry.name}: {remedy}")


def _to_replay(kept: dict[int, Episode]) -> list[int]:
    """Return a tenth of the episodes with a plan, evenly spread, and one that failed without."""
    planned = sorted(index for index, episode in kept.items() if episode.plan is not None)
    count = min(max(_LEAST_REPLAYED, len(planned) // 10), len(planned))
    failed = sorted(kept.keys() - set(planned))
    if planned:
        # Whether a time limit is passed is partly luck.
        failed = [i for i in failed if not (kept[i].reason or "").startswith(("passed", _GAVE_UP))]
    return [planned[round(place)] for place in np.linspace(0, len(planned) - 1, count)] + failed[:1]


def _same(kept: Plan | None, now: Plan | None) -> bool:
    if kept is None or now is None:
        return kept is now
    return np.array_equal(kept.scheduled, now.scheduled) and all(
        np.allclose(old, new, rtol=0, atol=_ROUNDING * np.abs(old).max())
        for old, new in ((kept.power_w, now.power_w), (kept.bits, now.bits))
    )
