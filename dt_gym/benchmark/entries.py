"""A method that is loaded for a grid, with its name and what identifies it."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

from ..digests import code_digest, digest
from ..errors import Stopped
from ..methods.description import Description, fingerprints
from ..methods.isolation.processes import WorkerPool
from ..methods.isolation.remote import RemotePlayer, make_player
from ..methods.loading import absolute, is_built_in, is_run_folder
from ..methods.options import PlayOptions, RunOptions
from ..methods.player import Player
from ..model.limits import Limits
from ..variants.variant import Variant
from .parallel import Parallelism
from .rows import EXPERT


@dataclass(frozen=True)
class Entry:
    """What plays a method, and what a result file says about it."""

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
    """None if the method took its process down before any episode."""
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

    def was_trained_in(self, variant: Variant | None) -> bool:
        """Return whether this is the class that the agent was trained in."""
        if variant is None:
            return False
        return self.description.identity.env_class == code_digest(variant.env_class)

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


def load_entry(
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
    workers = Parallelism(running.jobs, running.scheduler)
    # Built-in methods keep a time limit by themselves. Others need a process that can be killed.
    watched = (playing.time_limit_s or playing.step_limit_s) and not is_built_in(method)
    in_worker = running.isolate or workers.parallel or playing.sealed or watched
    must = "a sealed run" if playing.sealed else workers.needs_sending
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
