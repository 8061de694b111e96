"""Loading the methods of a grid, each with its name and what identifies it."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from ..digests import digest
from ..errors import BadInput, RunFailed, Stopped
from ..methods.identity import Description, fingerprints
from ..methods.isolation.processes import WorkerPool
from ..methods.isolation.remote import RemotePlayer, make_player
from ..methods.loading import absolute, is_built_in, is_run_folder
from ..methods.options import PlayOptions, RunOptions
from ..methods.player import Player
from ..model.limits import Limits
from ..variants.variant import Variant
from .rows import EXPERT

Methods = Sequence[Any] | Mapping[str, Any]
"""A list of methods, or `{name: a method or a list of its training seeds}`."""


class Missing(NamedTuple):
    """A placeholder for a method that does not play a suite, with the reason."""

    reason: str


class ForEachSuite(NamedTuple):
    """One line of a sweep with a different method on each suite, such as one trained there."""

    name: str
    methods: Sequence[Any]
    """For each suite a method, or `Missing`."""


@dataclass(frozen=True)
class Entry:
    """A loaded method: its player, and what a result file says about it."""

    method: Any
    """The object itself, or a name that finds it in another process."""
    label: str
    """How the user gave it."""
    name: str
    options: PlayOptions
    description: Description
    agent: str | None
    """Shared by the training seeds of one agent."""
    fingerprints: list[str]
    """The hashes by which its stored results are recognised; none for a bare object."""
    player: Player | RemotePlayer | None
    """None if the method crashed or hung while it was loaded. `failure` then says how."""
    credited: bool
    """Whether `author` and `link` are for it: False for a built-in method beside a user's."""
    failure: str | None = None

    @property
    def fingerprint(self) -> str | None:
        """The hash that is stored with its results."""
        return self.fingerprints[0] if self.fingerprints else None

    @property
    def kind(self) -> dict[str, bool | str]:
        """How it is played. The training seeds of one agent agree in all of this."""
        how = self.description
        return {
            "foresight": how.foresight,
            "shield": how.shield,
            "actions": how.actions,
            "per_device": how.per_device,
            "wrapped": how.observes and (self.options.wrap or how.identity.wrappers) is not None,
        }

    @property
    def is_expert(self) -> bool:
        """Whether it is the paper's algorithm, under whichever name."""
        return isinstance(self.method, str) and self.method == EXPERT

    @property
    def may_read_files(self) -> bool:
        """Whether it may run code of the user's, which can change while its fingerprint stays."""
        return bool(self.kind["wrapped"]) or not is_built_in(self.method)

    def fitted(self, instances: Iterable[Limits], variant: Variant | None) -> Self:
        """Return the entry as it plays these instances, or raise `BadInput` if it cannot."""
        if self.player is None:
            return self
        sizes = {len(limits.energy_j): limits for limits in instances}
        try:
            found = [self.player.fit(limits, variant) for limits in sizes.values()]
        except Stopped as error:
            return replace(self, player=None, failure=f"while loading: {error}")
        fitted = replace(self, description=max(found, key=lambda one: one.per_device))
        if variant is None or not self.options.penalties:
            return fitted
        # A variant's results hold the rewards that it paid, and those depend on the penalties.
        marks = [digest([one, self.options.penalties]) for one in self.fingerprints]
        return replace(fitted, fingerprints=marks)


class Seed(NamedTuple):
    """One method that the user gave, as it is loaded for each suite."""

    name: str
    loaded: list[Entry | Missing]
    """One for each suite, or a single one for all."""
    for_each_suite: bool

    def is_of_same_agent(self, other: "Seed") -> bool:
        """Return whether both belong to one agent, on all suites for which both are loaded."""
        if self.for_each_suite and other.for_each_suite:
            pairs = list(zip(self.loaded, other.loaded, strict=True))
        else:
            pairs = [(a, b) for a in self.loaded for b in other.loaded]
        agents = [
            (a.agent, b.agent) for a, b in pairs if isinstance(a, Entry) and isinstance(b, Entry)
        ]
        return bool(agents) and all(a is not None and a == b for a, b in agents)


def load_methods(
    methods: Methods, playing: PlayOptions, running: RunOptions, pool: WorkerPool
) -> list[Seed]:
    """Load all methods of a grid, and refuse an option that none of them can use."""
    given = _named(methods, running.name)
    has_own = not all(is_built_in(method) for method, _ in given)

    def load(method: Any, name: str | None) -> Entry:
        credited = not (has_own and is_built_in(method))
        return _load_entry(method, name, credited, playing, running, pool)

    seeds = []
    for method, name in given:
        if not isinstance(method, ForEachSuite):
            entry = load(method, name)
            seeds.append(Seed(entry.name, [entry], for_each_suite=False))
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
        seeds.append(Seed(name or method.name, each, for_each_suite=True))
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


def _load_entry(
    method: Any,
    name: str | None,
    credited: bool,
    playing: PlayOptions,
    running: RunOptions,
    pool: WorkerPool,
) -> Entry:
    """Load a method where it will run: in a worker of `pool` if it must be, and otherwise here."""
    label = getattr(method, "__name__", type(method).__name__)
    if is_text := isinstance(method, str | os.PathLike):
        label = os.fspath(method).rstrip(os.sep) if is_run_folder(method) else os.fspath(method)
    method = absolute(method)
    playing = playing.replace(wrap=absolute(playing.wrap), normalize=absolute(playing.normalize))
    # Built-in methods keep a time limit by themselves. Others need a process that can be killed.
    watched = (playing.time_limit_s or playing.step_limit_s) and not is_built_in(method)
    must = ""  # What, if anything, cannot do without a worker.
    if playing.sealed:
        must = "a sealed run"
    elif running.scheduler is not None:
        must = "a cluster"
    in_worker = must or watched or running.isolate or running.jobs != 1
    player, failure = None, None
    try:
        player = make_player(method, playing, pool if in_worker else None, must)
    except Stopped as error:
        failure = f"while loading: {error}"
    found = Description(observes=True) if player is None else player.description
    return Entry(
        method,
        label,
        name or found.name or label,
        playing,
        found,
        agent=name or found.identity.agent,
        fingerprints=fingerprints(label, found, playing) if is_text and player else [],
        player=player,
        credited=credited,
        failure=failure,
    )
