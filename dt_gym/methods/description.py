"""How a loaded method plays, as plain values that can leave the process in which it runs."""

import math
from typing import Any, NamedTuple

from ..digests import digest
from ..versions import versions
from .identity import Identity
from .options import PlayOptions

_RELEASE_WITHOUT_WEIGHTS = "0.2.0"
"""Its fingerprints lack the weights of the built-in agents."""


class Description(NamedTuple):
    """What a loaded method is, and how it plays."""

    name: str | None = None
    foresight: bool = False
    """Whether it is handed the whole instance."""
    observes: bool = False
    """Whether it takes observations, as opposed to a `Slot` or an instance."""
    physical: bool = False
    """Whether its actions reach the environment as (x, p, d)."""
    shield: bool = False
    actions: str = "raw"
    per_device: bool = False
    samples: bool = False
    """Whether it can be told `deterministic=False`."""
    needs_fitting: bool = False
    """Whether it has spaces, wrappers, statistics or a size limit, which an episode must fit."""
    identity: Identity = Identity()
    digests: tuple[str | None, ...] = (None, None, None)
    """The hashes of the files of the method, of `wrap` and of `normalize`."""
    trained_in: str | None = None
    """The name of the `env_class` of its training, if it had one."""
    plans_for_paper: bool = False
    """Whether it is one of ours, fitted to a variant, and knows only the paper's rules."""
    decides: bool = False
    """Whether it is one of ours that is played by `decide(env)`, beside the environment."""


def fingerprints(label: str, method: Description, options: PlayOptions) -> list[str]:
    """Return the hashes by which stored results are recognised as this method's, so played.

    The first is the one to store. A second is what the last release stored; it says less, so some
    of its episodes must be played again before it is trusted. The list is empty if `wrap` or
    `normalize` is an object, as a result cannot name one. `label` is the method as it was given.
    """
    limit_s = None if options.time_limit_s == math.inf else options.time_limit_s
    basics = [label, method.digests[0], method.shield, limit_s]
    more: list[Any] = [None if method.foresight else options.step_limit_s]
    if method.observes:
        named = options.wrap, options.normalize
        if not all(isinstance(one, str | bool | None) for one in named):
            return []
        more += [options.actions, options.per_device, *named, *method.digests[1:]]
        if options.wrap:
            more.append(options.penalties or None)
    if options.seed is not None or (method.samples and not options.deterministic):
        more += [options.seed, bool(options.deterministic or not method.samples)]
    if all(one is None for one in more):
        more = []
    now = [*basics, versions()["dt-gym"], *more]
    if method.digests[0] is None and method.identity.weights:
        now.append(method.identity.weights)
    released = [*basics, _RELEASE_WITHOUT_WEIGHTS, *more]
    return list(dict.fromkeys([digest(now), digest(released)]))
