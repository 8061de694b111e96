"""The grid: every method on every instance of every suite, here, in workers or on a cluster.

`compare` is a grid with one suite, a sweep has one for each value, and a validation a small one.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from ..console import note, progress
from ..errors import BadInput, RunFailed
from ..files import claim_folder
from ..methods.identity import require_seeds
from ..methods.isolation.processes import WorkerPool
from ..methods.isolation.remote import RemotePlayer
from ..methods.options import PlayOptions, RunOptions
from ..methods.player import Player
from .entries import Entry, Methods, Missing, Seed, load_methods
from .episode_log import EpisodeLog, Outcome, Task, play_episode
from .parallel import Parallelism
from .results import Checked
from .sources import bounds_after_playing, only_bounded, why_no_score
from .store import Store
from .suites import Suite
from .summaries import common_name, numbered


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


_Line = list[list[EpisodeLog | Missing]]
"""One agent's line of the grid, as `[training seed][suite]`."""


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
        seeds = load_methods(methods, playing, running, pool)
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


def _lines(
    seeds: Sequence[Seed],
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

    agents: list[tuple[list[Seed], _Line]] = []
    for seed in seeds:
        loaded = seed.loaded if seed.for_each_suite else seed.loaded * len(suites)
        logs = [log_of(entry, suite) for entry, suite in zip(loaded, suites, strict=True)]
        for members, line in agents:
            if members[0].is_of_same_agent(seed) and _played_alike(line[0], logs):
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


def _played_alike(
    one: Sequence[EpisodeLog | Missing], other: Sequence[EpisodeLog | Missing]
) -> bool:
    """Return whether two seeds have the same shield, actions and so on, on every suite."""
    # A seed that crashed while it was loaded has no known kind, and must still count as a 0.
    pairs = [_logs(pair) for pair in zip(one, other, strict=True)]
    loaded = [[log.entry.kind for log in pair if not log.entry.failure] for pair in pairs]
    return all(kinds[0] == kinds[1] for kinds in loaded if len(kinds) == 2)


def _logs(places: Iterable[EpisodeLog | Missing]) -> list[EpisodeLog]:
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
