"""Playing a sweep: every method at every value, in one run that can be spread and resumed."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

from ..benchmark.entries import Entry, enter_for_run, names_for
from ..benchmark.episode_scores import Checked
from ..benchmark.parallel import Parallelism
from ..benchmark.results import Result
from ..benchmark.runner import run_all
from ..benchmark.suites import Suite
from ..errors import BadInput, Infeasible, NoPlanFound, SolverFailed, Stopped
from ..files import PathLike
from ..methods.failures import methods_traceback, reason, run_failed
from ..methods.isolation.processes import WorkerPool
from ..methods.isolation.remote import make_player
from ..methods.loading import forget
from ..methods.options import Options
from .output import as_text, common_name, distinct

Methods = Sequence[Any] | Mapping[str, Any]
_Key = tuple[str | int, str, str]


class Point(NamedTuple):
    """One method at one value: a result for each training seed, and why any is missing."""

    seeds: list[Checked]
    refusals: list[str]


class _Seed(NamedTuple):
    """A method as the user gave it. For each value it is loaded, or text says why it is not."""

    name: str
    entries: list[Entry | str]

    @property
    def loaded(self) -> list[Entry]:
        return list({id(e): e for e in self.entries if isinstance(e, Entry)}.values())


@dataclass
class SweepRunner:
    """Plays sweeps with one set of options. A point that two of them share is played once."""

    options: Options
    workers: Parallelism
    name: str | None = None
    isolate: bool = False
    out: PathLike | None = None
    overwrite: bool = False
    _played: dict[_Key, Checked | str] = field(default_factory=dict)

    def play(
        self, lines: Mapping[str, list[_Seed]], suites: Sequence[Suite], pool: WorkerPool
    ) -> dict[str, list[Point]]:
        """Play what `load` returned on each value's suite, and close the pool."""
        self._play_new(list(chain(*lines.values())), suites, pool)
        return {
            name: [self._point(seeds, place, suite) for place, suite in enumerate(suites)]
            for name, seeds in lines.items()
        }

    def load(
        self, methods: Methods, over: str, values: Sequence[Any], pool: WorkerPool
    ) -> dict[str, list[_Seed]]:
        """Load the methods, and return the training seeds of each line under its name."""
        if not isinstance(methods, list | tuple | Mapping) or not methods:
            raise BadInput('give a list of methods, such as ["alternating", "random"]')
        forget(self.options.wrap, self.options.normalize)
        groups: list[list[_Seed]] = []
        if isinstance(methods, Mapping):
            if not all(isinstance(name, str) and name for name in methods):
                raise BadInput(
                    "give {name: method}; for one at each value, {name: {value: method}}"
                )
            if self.name is not None:
                raise BadInput("the methods have names already; leave out name")
            for name, given in methods.items():
                seeds = given if isinstance(given, list | tuple) and given else [given]
                groups.append([self._load(seed, name, over, values, pool) for seed in seeds])
        else:
            for method, label in zip(methods, names_for(methods, self.name), strict=True):
                seed = self._load(method, label, over, values, pool)
                if same := [group for group in groups if _same_agent(group[0], seed)]:
                    same[0].append(seed)
                else:
                    groups.append([seed])
        self.options.require_used([e.description for seed in chain(*groups) for e in seed.loaded])
        names = [common_name([seed.name for seed in group]) for group in groups]
        return dict(zip(distinct(names), groups, strict=True))

    def _load(
        self, given: Any, name: str | None, over: str, values: Sequence[Any], pool: WorkerPool
    ) -> _Seed:
        def enter(method: Any) -> Entry:
            return enter_for_run(method, self.options, name, self.workers, pool, self.isolate)

        text, braces = (
            os.fspath(given) if isinstance(given, str | os.PathLike) else "",
            f"{{{over}}}",
        )
        named = [text.replace(braces, as_text(value)) for value in values]
        forget(*(given.values() if isinstance(given, Mapping) else named))
        if not isinstance(given, Mapping) and braces not in text:
            entry = enter(given)
            return _Seed(entry.name, [entry] * len(values))
        by_text = {} if text else {as_text(value): method for value, method in given.items()}
        entries: list[Entry | str] = []
        for value, path in zip(map(as_text, values), named, strict=True):
            try:
                if text or value in by_text:
                    entries.append(enter(path or by_text[value]))
                else:
                    entries.append(f"no method is given for {over} = {value}")
            except BadInput as error:
                entries.append(str(error))
        if all(isinstance(entry, str) for entry in entries):
            raise BadInput(entries[0])
        return _Seed(name or text or "agent", entries)

    def _play_new(self, seeds: Sequence[_Seed], suites: Sequence[Suite], pool: WorkerPool) -> None:
        waiting: dict[_Key, tuple[Entry, Suite]] = {}
        for seed in seeds:
            for entry, suite in zip(seed.entries, suites, strict=True):
                if isinstance(entry, str) or (key := _key(entry, suite)) in self._played:
                    continue
                if not suite.instances:
                    self._played[key] = "every draw is proven infeasible"
                    continue
                try:
                    waiting[key] = entry.fitted(suite.instances), suite
                except BadInput as error:
                    self._played[key] = str(error).removeprefix(f"{entry.name}: ")
        results = run_all(
            list(waiting.values()), self.workers, None, self.out, self.overwrite, pool
        )
        for (key, (entry, suite)), result in zip(waiting.items(), results, strict=True):
            refusal = _refusal(entry, suite, result)
            self._played[key] = refusal or Checked(result, result.rescore(suite))

    def _point(self, seeds: Sequence[_Seed], place: int, suite: Suite) -> Point:
        entries = [seed.entries[place] for seed in seeds]
        found = [e if isinstance(e, str) else self._played[_key(e, suite)] for e in entries]
        results = [one for one in found if isinstance(one, Checked)]
        return Point(results, [one for one in found if isinstance(one, str)])


def _key(entry: Entry, suite: Suite) -> _Key:
    return (
        entry.method if isinstance(entry.method, str) else id(entry.method),
        entry.name,
        suite.name,
    )


def _same_agent(one: _Seed, other: _Seed) -> bool:
    """Return whether two methods are training seeds of one agent, wherever both can be loaded."""
    agents = [
        (a.agent, b.agent)
        for a, b in zip(one.entries, other.entries, strict=True)
        if isinstance(a, Entry) and isinstance(b, Entry)
    ]
    return bool(agents) and all(a is not None and a == b for a, b in agents)


def _refusal(entry: Entry, suite: Suite, result: Result) -> str | None:
    """Return why a method cannot play a suite at all, unlike one that tries and finds no plan.

    The first leaves a gap, and the second scores 0.
    """
    if entry.player is None or any(episode.plan is not None for episode in result.episodes):
        return entry.failure
    # A result keeps the words of an error but not its kind, so one episode is played again.
    with WorkerPool() as pool:
        try:
            player = make_player(entry.method, entry.options, pool if entry.placed else None)
            player.attempt(suite.instances[0])
        except (Exception, SystemExit) as error:
            if methods_traceback(error) is None:
                raise run_failed(error) from error
            tried = isinstance(
                error, NoPlanFound | SolverFailed | Infeasible | Stopped | SystemExit
            )
            return None if tried else reason(error)
    return None
