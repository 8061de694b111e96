"""What a method is and how it plays, by which seeds are joined and stored results recognised."""

import math
import os
from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

from ..digests import code_digest, digest
from ..errors import BadInput
from ..variants.variant import Variant
from ..versions import versions
from .adapters.calling import has_weights
from .loading import absolute, is_built_in, is_run_folder
from .options import PlayOptions

_RELEASE_WITHOUT_WEIGHTS = "0.2.0"
"""Its fingerprints lack the weights of the built-in agents."""


class Identity(NamedTuple):
    """What a method is made of. Each part is None where there is none, or it cannot be known.

    An agent states its own, as its attribute `identity`. No part depends on what a method scores.
    """

    code: str | None = None
    """A hash of the method's name and code."""
    weights: str | None = None
    """A hash of its trained weights."""
    wrappers: str | None = None
    """A hash of the code of its `wrap`."""
    env_class: str | None = None
    """A hash of the code of the class that it was trained in."""
    seed: int | None = None
    """The seed of its training."""
    recipe: dict[str, Any] | None = None
    """The settings of its training, without the seed."""

    @property
    def agent(self) -> str | None:
        """A hash that the training seeds of one agent share; None if the training is unknown."""
        if self.recipe is None:
            return None
        if self.wrappers is None and self.env_class is None:
            return digest(self.recipe)  # As in the results that earlier releases stored.
        return digest([self.recipe, self.wrappers, self.env_class])

    @property
    def run(self) -> str | None:
        """A hash that only copies of this very method share; None if nothing is known of it."""
        return None if self.code is None and self.weights is None else digest(self)


class Description(NamedTuple):
    """How a loaded method plays, as plain values that can leave the process in which it runs."""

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
    """Whether it is a built-in method that plays a variant, but knows only the paper's rules."""
    decides: bool = False
    """Whether it is a built-in method whose `decide(env)` is handed the environment itself."""

    def caveats(self, variant: Variant | None, departs: bool) -> list[str]:
        """Return what a user must be told if the method was made for another model than it plays.

        `departs` says whether the variant was seen to follow other rules than the paper's model.
        """
        texts = []
        if variant and self.plans_for_paper and (variant.has_problem or departs):
            texts.append(
                f"plans for the paper's model, and was not told the rules of {variant.name}"
            )
        if self.trained_in and (
            variant is None or self.identity.env_class != code_digest(variant.env_class)
        ):
            if variant is None:
                place = "the paper's model"
            elif self.trained_in.rpartition(":")[2] == variant.name:
                place = "a class of that name, which may have been edited since"
            else:
                place = variant.name
            texts.append(
                f"was trained in {self.trained_in}, but is scored in {place}; to score it as it "
                "was trained, give that class as env_class (--env-class)"
            )
        return texts


def identify(method: Any, policy: Any, wrap: Any) -> Identity:
    """Return the identity of a method as it was given, loaded as `policy`, inside `wrap`."""
    identity = getattr(policy, "identity", None)
    if isinstance(identity, Identity):
        # Only run folders are joined into one row without being asked. Built-in agents, and
        # agents that are given as objects, each keep their own.
        if not is_run_folder(method):
            identity = identity._replace(code=digest(identity.recipe), recipe=None)
    elif is_built_in(method):
        identity = Identity(code=digest([method, versions()["dt-gym"]]))
    elif has_weights(policy):
        identity = Identity(weights=code_digest(policy))
    elif isinstance(method, str | os.PathLike):
        # With the path, as copies of one file may each read another model that lies beside them.
        identity = Identity(code=code_digest([absolute(method), policy]))
    else:
        identity = Identity()
    if wrap is None or identity.wrappers:
        return identity
    return identity._replace(wrappers=code_digest(wrap))


def require_seeds(methods: Sequence[tuple[str, Any, Identity]]) -> None:
    """Refuse methods that cannot be averaged as the training seeds of one agent.

    Each is its name in messages, the method as it was given, and its identity.
    """
    for (name, method, one), (other_name, other_method, other) in combinations(methods, 2):
        both = f"{name} and {other_name}"
        same_object = method is not None and method is other_method
        if same_object or (one.run is not None and one.run == other.run):
            what = f"{name} is given twice" if name == other_name else f"{both} are the same run"
            raise BadInput(f"{what}, which would count as two seeds; leave one out")
        if one.recipe is None or one.recipe != other.recipe:
            continue
        if one.agent != other.agent:
            part = "wrap" if one.wrappers != other.wrappers else "env_class"
            raise BadInput(
                f"{both} are not seeds of one agent, as the code of their {part} was changed "
                "between the trainings; compare them as two agents, or train one again"
            )
        if one.seed is not None and one.seed == other.seed:
            raise BadInput(
                f"{both} were both trained with seed {one.seed}, which would count as two seeds; "
                "leave one out, or train it with another --seed"
            )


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
