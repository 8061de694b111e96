"""The grid: every method on every instance of every suite, here, in workers or on a cluster.

`compare` is a grid with one suite, a sweep has one for each value, and a validation a small one.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from ..console import note, progress
from ..errors import BadInput, RunFailed
from ..files import claim_folder
from ..methods.identity import require_seeds
from ..methods.isolation.processes import WorkerPool
from ..methods.isolation.remote import RemotePlayer
from ..methods.loading import is_built_in
from ..methods.options import PlayOptions, RunOptions
from ..methods.player import Player
from .entries import Entry, load_entry
from .episode_log import EpisodeLog, Outcome, Task, play_episode
from .parallel import Parallelism
from .results import Checked
from .rows import EXPERT
from .sources import bounds_after_playing, only_bounded, why_no_score
from .store import Store
from .suites import Suite
from .summaries import common_name, numbered

Methods = Sequence[Any] | Mapping[str, Any]
"""A list of methods, or `{name: a method or a list of its training seeds}`."""


class Missing(NamedTuple):
    """Stands where a method does not play a suite."""

    reason: str


class ForEachSuite(NamedTuple):
    """A method that is another one on each suite, such as an agent trained at each value."""

    name: str
    methods: Sequence[Any]
    """For each suite a method, or `Missing`."""


class Cell(NamedTuple):
    """One agent on one suite."""

    suite: Suite
    """The instances that count, with the lower bounds that hold for them."""
    seeds: list[Checked]
    """The result of each training seed."""
    refusals: list[str]
    """Why any seed has no result."""
    is_expert: bool = False
    """Whether it is the paper's algorithm, with which the others are paired."""


class _Seed(NamedTuple):
    """One method that the user gave, as it is loaded for each suite."""

    name: str
    loaded: list[Entry | Missing]
    for_each_suite: bool


_Line = list[list[EpisodeLog | Missing]]
"""One agent, as `[training seed][suite]`."""


def play_grid(
    methods: Methods,
    suites: Sequence[Suite] | Callable[[], Sequence[Suite]],
    playing: PlayOptions | None = None,
    running: RunOptions | None = None,
    *,
    episodes: int | None = None,
    gaps: bool = False,
    quiet: bool = False,
    raise_errors: bool = False,
) -> dict[str, list[Cell]]:
    """Play the methods, and return each agent's cell on each suite, in the order given.

    - `suites`: the suites, or a function that makes them. It is called once the methods have
      loaded, so that a misspelt name fails before any lower bound is computed.
    - `episodes`: play only so many instances of each suite.
    - `gaps`: an agent that cannot play a suite leaves an empty cell. Otherwise one that does not
      fit a suite is refused, and one that raises an error in every episode scores 0.
    - `quiet`: show no progress bar and no notes about the methods.
    - `raise_errors`: pass a method's own errors on, instead of scoring 0 for the episode.

    Raises `RunFailed` if an episode fails through no fault of its method.
    """
    playing, running = playing or PlayOptions(), running or RunOptions()
    workers = Parallelism(running.jobs, running.scheduler)
    with WorkerPool(workers.count) as pool, ExitStack() as stack:
        seeds = _load(methods, playing, running, pool)
        suites = suites() if callable(suites) else suites
        lines = _lines(seeds, suites, episodes, gaps, raise_errors)
        logs = _logs(chain(*chain(*lines.values())))
        stores = []
        if running.out is not None:
            stack.enter_context(claim_folder(running.out))
            stores = _attach_stores(logs, Path(running.out))
        if not running.overwrite:
            for log in logs:
                log.resume()
        notes_of_methods = _play(logs, workers, pool, quiet)
        cells, notes = _cells(lines, suites, running, gaps)
        if running.overwrite:
            for store in stores:
                store.remove_later_seeds()
    if not quiet:
        for text in dict.fromkeys([*notes_of_methods, *notes]):
            note(text)
    return cells


def _load(
    methods: Methods, playing: PlayOptions, running: RunOptions, pool: WorkerPool
) -> list[_Seed]:
    given = _named(methods, running.name)
    has_own = not all(is_built_in(method) for method, _ in given)

    def load(method: Any, name: str | None) -> Entry:
        credited = not (has_own and is_built_in(method))
        return load_entry(method, name, credited, playing, running, pool)

    seeds = []
    for method, name in given:
        if not isinstance(method, ForEachSuite):
            entry = load(method, name)
            seeds.append(_Seed(entry.name, [entry], for_each_suite=False))
            continue
        loaded: dict[int, Entry | Missing] = {}
        for key, one in {id(one): one for one in method.methods}.items():
            try:
                loaded[key] = one if isinstance(one, Missing) else load(one, name)
            except RunFailed:
                raise
            except BadInput as error:
                loaded[key] = Missing(str(error))
        if all(isinstance(one, Missing) for one in loaded.values()):
            raise BadInput(next(one.reason for one in loaded.values() if isinstance(one, Missing)))
        each = [loaded[id(one)] for one in method.methods]
        seeds.append(_Seed(name or method.name, each, for_each_suite=True))
    entries = {id(one): one for seed in seeds for one in seed.loaded if isinstance(one, Entry)}
    if playing.sealed and any(one.name == EXPERT and not one.is_expert for one in entries.values()):
        raise BadInput(f"a sealed run has its own {EXPERT}; give the method another name")
    playing.require_used([entry.description for entry in entries.values()])
    return seeds


def _named(methods: Methods, name: str | None) -> list[tuple[Any, str | None]]:
    """Return each method with the name that it was given. Those that share one are seeds."""
    if isinstance(methods, str) or not isinstance(methods, Sequence | Mapping) or not methods:
        raise BadInput('give a list of methods, such as ["alternating", "random"]')
    if not isinstance(methods, Mapping):
        has_own = not all(map(is_built_in, methods))
        return [(one, None if has_own and is_built_in(one) else name) for one in methods]
    if not all(isinstance(key, str) and key for key in methods):
        raise BadInput(
            "give {name: method}; in a sweep, for one at each value, {name: {value: method}}"
        )
    if name is not None:
        raise BadInput("the methods have names already; leave out name")
    return [(seed, key) for key, given in methods.items() for seed in seeds_of(given)]


def seeds_of(given: Any) -> list[Any]:
    """Return a list of training seeds as it is, and a single method as a list of one."""
    is_list = isinstance(given, list | tuple) and not isinstance(given, ForEachSuite)
    return list(given) if is_list and given else [given]


def _lines(
    seeds: Sequence[_Seed],
    suites: Sequence[Suite],
    episodes: int | None,
    gaps: bool,
    raise_errors: bool,
) -> dict[str, _Line]:
    """Fit each method to each suite, and gather the training seeds of each agent."""

    def log_of(entry: Entry | Missing, suite: Suite) -> EpisodeLog | Missing:
        if isinstance(entry, Missing):
            return entry
        if not (instances := suite.instances[:episodes]):
            return Missing("every draw is proven infeasible")
        try:
            fitted = entry.fitted(instances, suite.variant)
        except RunFailed:
            raise
        except BadInput as error:
            if gaps:
                return Missing(str(error))
            raise BadInput(f"{entry.name}: {error}") from None
        return EpisodeLog(fitted, suite, len(instances), raise_errors)

    agents: list[tuple[list[_Seed], _Line]] = []
    for seed in seeds:
        loaded = seed.loaded if seed.for_each_suite else seed.loaded * len(suites)
        logs = [log_of(entry, suite) for entry, suite in zip(loaded, suites, strict=True)]
        for members, line in agents:
            if _same_agent(members[0], seed) and _played_alike(line[0], logs):
                members.append(seed)
                line.append(logs)
                break
        else:
            agents.append(([seed], [logs]))
    lines: dict[str, _Line] = {}
    for members, line in agents:
        for on_one_suite in zip(*line, strict=True):
            entries = [log.entry for log in _logs(on_one_suite)]
            require_seeds([(one.label, one.method, one.description.identity) for one in entries])
        lines[numbered(common_name(seed.name for seed in members), lines)] = line
    return lines


def _same_agent(one: _Seed, other: _Seed) -> bool:
    """Return whether two methods belong to one agent, on all suites for which both are loaded."""
    if one.for_each_suite and other.for_each_suite:
        pairs = list(zip(one.loaded, other.loaded, strict=True))
    else:
        pairs = [(a, b) for a in one.loaded for b in other.loaded]
    agents = [(a.agent, b.agent) for a, b in pairs if isinstance(a, Entry) and isinstance(b, Entry)]
    return bool(agents) and all(a is not None and a == b for a, b in agents)


def _played_alike(
    one: Sequence[EpisodeLog | Missing], other: Sequence[EpisodeLog | Missing]
) -> bool:
    # A seed that crashed while it was loaded has no known kind, and must still count as a 0.
    pairs = [_logs(pair) for pair in zip(one, other, strict=True)]
    loaded = [[log.entry.kind for log in pair if not log.entry.failure] for pair in pairs]
    return all(kinds[0] == kinds[1] for kinds in loaded if len(kinds) == 2)


def _logs(places: Any) -> list[EpisodeLog]:
    return [place for place in places if isinstance(place, EpisodeLog)]


def _attach_stores(logs: Sequence[EpisodeLog], folder: Path) -> list[Store]:
    """Give each log its files, and return the last store of each name on each suite."""
    earlier: Counter[tuple[str, str]] = Counter()
    last = {}
    for log in logs:
        key = log.entry.name, log.suite.name
        last[key] = log.store = Store(folder, log.suite, log.entry, earlier[key])
        earlier[key] += 1
    return list(last.values())


def _play(
    logs: Sequence[EpisodeLog], workers: Parallelism, pool: WorkerPool, quiet: bool
) -> list[str]:
    """Play the episodes that the logs lack, and return the first note of each method."""

    def tasks(kind: type, foresight: bool) -> Iterator[tuple[int, int, Task]]:
        for place, log in enumerate(logs):
            if isinstance(log.entry.player, kind) and log.entry.description.foresight == foresight:
                yield from ((place, index, log.task(index)) for index in log.waiting())

    counts = [len(list(log.waiting())) for log in logs]
    if not any(counts):
        return []
    for log, count in zip(logs, counts, strict=True):
        if log.store and count:
            log.store.begin(log.played)
    # In a sealed run, planners wait until all policies have finished. A planner sees the whole
    # instance, and could otherwise write it down for a policy to read.
    pause = [None] if any(log.entry.options.sealed for log in logs) else []
    sent = chain(tasks(RemotePlayer, False), pause, tasks(RemotePlayer, True))
    here = (_play_task(*task) for task in chain(tasks(Player, False), tasks(Player, True)))
    notes: dict[str, str] = {}
    with (
        progress("episodes", sum(counts), not quiet) as done,
        closing(workers.map(_play_task, sent, pool)) as away,
    ):
        for finished, (place, index, outcome) in enumerate(chain(away, here), 1):
            logs[place].add(index, outcome)
            if outcome.note:
                notes.setdefault(logs[place].entry.name, outcome.note)
            done(finished)
    return list(notes.values())


def _play_task(place: int, index: int, task: Task) -> tuple[int, int, Outcome]:
    return place, index, play_episode(task)


def _cells(
    lines: Mapping[str, _Line], suites: Sequence[Suite], running: RunOptions, gaps: bool
) -> tuple[dict[str, list[Cell]], list[str]]:
    """Score and store what was played, and return the cells with the notes on them."""
    notes = []
    cells: dict[str, list[Cell]] = {name: [] for name in lines}
    for place, suite in enumerate(suites):
        column = {name: [seed[place] for seed in line] for name, line in lines.items()}
        played = [episode for log in _logs(chain(*column.values())) for episode in log.episodes()]
        bounds_s = bounds_after_playing(suite, played)
        counted = only_bounded(suite, bounds_s)
        if text := why_no_score(suite, played, bounds_s):
            notes.append(text)
        for name, seeds in column.items():
            logs = _logs(seeds)
            results = [log.result(bounds_s, running).checked(suite) for log in logs]
            notes += [f"{name}: {text}" for one in results for text in one.result.notes or ()]
            refusals = [seed.reason for seed in seeds if isinstance(seed, Missing)]
            # Only if no seed can play is there a gap. Leaving out just one would raise the mean.
            if gaps and all(errors := [log.cannot_play() for log in logs]):
                results, refusals = [], [*filter(None, errors), *refusals]
            is_expert = bool(results) and logs[0].entry.is_expert
            cells[name].append(Cell(counted, results, refusals, is_expert))
    return cells, notes
