"""A variant of the model: a subclass of `PlainEnv`, with values for its own settings."""

import inspect
from typing import Any

from ..envs.inputs import require_names
from ..envs.making import first_info, load_class
from ..envs.plain import PlainEnv
from ..envs.prices import limit_kinds
from ..envs.setup import CHANGEABLE
from ..envs.subclassing import (
    ClassAndSettings,
    VariantError,
    faults_of,
    own_settings,
    take_own_settings,
)
from ..errors import BadInput
from ..model.checker import PENALISED
from ..model.instance import Instance
from ..model.limits import Limits

__all__ = ["Variant", "VariantError", "faults_of", "load_class", "own_settings", "split_variant"]

_BUILT_IN = (*CHANGEABLE, "shield", "actions", "render_mode")


class Variant(ClassAndSettings):
    """A class, and the values `given` for its own settings. None stands for the paper's model."""

    @classmethod
    def of(cls, env: Any) -> "Variant | None":
        """Return the variant that an environment plays, or that its `class_and_settings` holds."""
        if not isinstance(env, ClassAndSettings):
            env = getattr(getattr(env, "unwrapped", None), "class_and_settings", None)
        if env is None or env.env_class is PlainEnv:
            return None
        defaults = own_settings(env.env_class)
        return cls(env.env_class, {n: v for n, v in env.given.items() if v != defaults.get(n)})

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Variant):
            return NotImplemented
        return self.env_class is other.env_class and self.settings == other.settings

    def __hash__(self) -> int:
        return hash((self.env_class, frozenset(self.settings.items())))

    @property
    def name(self) -> str:
        """The name of the class."""
        return str(self.env_class.__name__)

    @property
    def settings(self) -> dict[str, float]:
        """All of the class's own settings, as given or by default."""
        return own_settings(self.env_class) | self.given

    @property
    def keywords(self) -> dict[str, Any]:
        """The keywords that name this variant to `gym.make`."""
        return {"env_class": self.env_class, **self.given}

    @property
    def names(self) -> list[str]:
        """The keywords that the class takes beyond the built-in ones."""
        try:
            kinds = Variant(self.env_class).kinds_with()
        except VariantError:
            # The class may work only with other settings. Its first step checks the weights then.
            return list(self.settings)
        weights = (f"penalty_{kind}" for kind in kinds if kind not in PENALISED)
        return list(dict.fromkeys([*own_settings(self.env_class), *weights]))

    @property
    def constructor_arguments(self) -> list[str]:
        """What the class's `__init__` takes beyond settings. A `Variant` cannot hold these."""
        parameters = inspect.signature(self.env_class).parameters.values()
        named = (p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD))
        return [name for name in named if name not in (*_BUILT_IN, *self.settings)]

    @property
    def has_problem(self) -> bool:
        """Whether the class states its model as a convex problem too."""
        return callable(getattr(self.env_class, "extend_problem", None))

    @property
    def batched(self) -> bool:
        """Whether the class says that it can play many copies at once."""
        return bool(self.env_class.batched)

    def kinds_with(self, **settings: Any) -> tuple[str, ...]:
        """Return the limits that have a price: energy, accuracy, regularity and the class's own.

        They are found by playing one slot, with these built-in settings.
        """
        return limit_kinds(first_info(self.make(**settings)))

    def changed(self, **own: Any) -> "Variant":
        """Return the variant with other values for some of its own settings."""
        values = take_own_settings(self.env_class, own)
        if own:
            require_names("setting", own, self.names)
        return Variant(self.env_class, self.given | values)

    def make(self, **keywords: Any) -> PlainEnv:
        """Return an environment of this variant. The keywords are those of `gym.make`."""
        with faults_of(self.env_class):
            env: PlainEnv = self.env_class(**(self.given | keywords))
        return env

    def make_for(self, limits: Limits, **keywords: Any) -> PlainEnv:
        """Return an environment with the size and limits of an instance or of settings."""
        size = {"devices": len(limits.energy_j), "slots": len(limits.accuracy)}
        settings = limits.limits(**size)
        if isinstance(limits, Instance):
            settings["loss"] = "expected" if limits.loss_draws is None else "sampled"
            if limits.mean_arrival_bits is not None:
                settings["arrival_bits"] = limits.mean_arrival_bits
        try:
            return self.make(**(settings | keywords))
        except VariantError as error:
            if not isinstance(error.__cause__, TypeError):
                raise
        # `__init__` does not take a limit, as with `super().__init__(energy_j=1e-5, **keywords)`.
        env = self.make(**(size | keywords))
        env.set_settings(**{name: v for name, v in settings.items() if name not in keywords})
        return env

    def start(
        self, instance: Instance, episode: int, drawn: dict[str, Any] | None = None, **keywords: Any
    ) -> PlainEnv:
        """Return an environment that has just been reset to an instance.

        The class's own chance depends on the number `episode` alone, unless `drawn` gives it.
        """
        env = self.make_for(instance, **keywords)
        with faults_of(self.env_class):
            env.reset(options={"instance": instance, "episode": episode, "drawn": drawn})
        return env


def split_variant(keywords: dict[str, Any]) -> tuple[Variant | None, dict[str, Any]]:
    """Return the variant that `env_class` and its own settings describe, and the other keywords."""
    rest = dict(keywords)
    given = rest.pop("env_class", None)
    if given is None:
        return None, rest
    env_class = load_class(given)
    variant = Variant(env_class, take_own_settings(env_class, rest))
    if arguments := [name for name in variant.constructor_arguments if name in rest]:
        raise BadInput(
            f"{arguments[0]} is an argument of {variant.name}.__init__, and so cannot be stored or "
            "swept; make it a class attribute with a number, which is a setting"
        )
    # Finding the names of the class's limits takes a step, so only when a keyword may be one.
    if (rest.keys() - set(_BUILT_IN)) or (variant.given.keys() - own_settings(env_class).keys()):
        require_names("setting", [*rest, *variant.given], [*variant.names, *_BUILT_IN])
    return variant, rest
