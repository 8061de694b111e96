"""A method that is loaded for a comparison, with its name and its fingerprint."""

import hashlib
import json
import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from ..errors import Stopped, about
from ..methods.isolation.processes import WorkerPool
from ..methods.isolation.remote import RemotePlayer, is_built_in, make_player
from ..methods.loading import absolute, is_run_folder
from ..methods.options import Description, Options
from ..methods.player import Player
from ..model.limits import Limits
from ..versions import versions
from .parallel import Parallelism


@dataclass(frozen=True)
class Entry:
    """What runs a method, and what a result file says about it."""

    method: Any
    """The object itself, or a name that finds it in another process."""
    name: str
    options: Options
    description: Description
    agent: str | None
    """Shared by the training seeds of one agent."""
    fingerprint: str | None
    """Changes with the method's file or weights and its options; None for a bare object."""
    player: Player | RemotePlayer | None
    """None if the method took its process down before any episode."""
    failure: str | None = None
    placed: bool = False
    """Whether it is settled in which process the method runs."""

    @property
    def foresight(self) -> bool:
        """Whether the method is handed the instance."""
        return self.description.foresight

    @property
    def shield(self) -> bool:
        """Whether it plays through the shield."""
        return self.description.shield

    @property
    def time_limit_s(self) -> float | None:
        """The time that it is given for an episode."""
        return self.options.time_limit_s

    @property
    def may_read_files(self) -> bool:
        """Whether it may run code of the user's, which can change while its fingerprint stays."""
        wrapped = self.description.observes and self.options.wrap is not None
        return wrapped or not is_built_in(self.method)

    def moved(self, pool: WorkerPool, must: str = "") -> Self:
        """Return the entry running in the pool's workers, if it can and is not yet placed."""
        if self.placed:
            return self
        known = self.description if isinstance(self.method, str) else None
        player = make_player(self.method, self.options, pool, must, known)
        return replace(self, player=player, placed=True)

    def fitted(self, instances: Iterable[Limits]) -> Self:
        """Return the entry as it plays these instances, or refuse it if it cannot play them."""
        if self.player is None:
            return self
        sizes = {len(limits.energy_j): limits for limits in instances}
        try:
            with about(self.name):
                found = [self.player.fit(limits) for limits in sizes.values()]
        except Stopped as error:
            return replace(self, player=None, failure=f"while loading: {error}")
        return replace(self, description=max(found, key=lambda one: one.per_device))


def enter(
    method: Any, shield: bool = False, time_limit_s: float | None = None, name: str | None = None
) -> Entry:
    """Load a method in this process, which fails here if it cannot be found, and describe it."""
    return enter_with(method, Options(shield, time_limit_s), name)


def enter_with(
    method: Any,
    options: Options,
    name: str | None = None,
    pool: WorkerPool | None = None,
    must: str = "",
) -> Entry:
    """Like `enter`, with every option. With a pool, the method is loaded as by `make_player`."""
    label = getattr(method, "__name__", type(method).__name__)
    if named := isinstance(method, str | os.PathLike):
        label = os.fspath(method).rstrip(os.sep) if is_run_folder(method) else os.fspath(method)
    method = absolute(method)
    options = options.replace(wrap=absolute(options.wrap), normalize=absolute(options.normalize))
    try:
        player = make_player(method, options, pool, must)
    except Stopped as error:
        failure, unknown = f"while loading: {error}", Description(observes=True)
        return Entry(method, name or label, options, unknown, name, None, None, failure, True)
    found = player.description
    agent = name or (None if found.recipe is None else _digest(found.recipe))
    fingerprint = _fingerprint(label, found, options) if named else None
    label = name or found.name or label
    return Entry(method, label, options, found, agent, fingerprint, player, None, pool is not None)


def enter_for_run(
    method: Any,
    options: Options,
    name: str | None,
    workers: Parallelism,
    pool: WorkerPool,
    isolate: bool,
) -> Entry:
    """Load a method where it will run. Our own keep their time limits without being watched."""
    timed = options.time_limit_s or options.step_limit_s
    if isolate or workers.parallel or options.sealed or (timed and not is_built_in(method)):
        must = "a sealed run" if options.sealed else workers.needs_sending
        return enter_with(method, options, name, pool, must)
    return enter_with(method, options, name)


def names_for(methods: Sequence[Any], name: str | None) -> list[str | None]:
    """Return `name` for each method, but None for a built-in one beside a user's own."""
    beside_own = not all(map(is_built_in, methods))
    return [None if beside_own and is_built_in(method) else name for method in methods]


def _fingerprint(label: str, found: Description, options: Options) -> str | None:
    limit_s = None if options.time_limit_s == math.inf else options.time_limit_s
    parts: list[Any] = [label, found.digests[0], found.shield, limit_s, versions()["dt-gym"]]
    added: list[Any] = [None if found.foresight else options.step_limit_s]
    if found.observes:
        named = options.wrap, options.normalize
        if not all(isinstance(one, str | bool | None) for one in named):
            return None
        added += [options.actions, options.per_device, *named, *found.digests[1:]]
        added += [options.penalties or None] if options.wrap else []
    if options.seed is not None or (found.samples and not options.deterministic):
        added += [options.seed, bool(options.deterministic or not found.samples)]
    # Without these options, runs that an earlier release began are still recognised.
    return _digest(parts + added if any(one is not None for one in added) else parts)


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
