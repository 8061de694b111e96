"""From an environment's keyword arguments to its sampler, penalties and spaces."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from ..errors import BadInput, unknown
from ..model.sampler import Sampler, scenario_sampler
from ..model.settings import Settings
from ..traces.options import TraceOptions
from .inputs import require_names
from .penalties import Penalties

Observation = NDArray[np.float32]
FEATURE_BOUND = 5.0
"""Every feature of an observation lies from minus this to this."""

ACTIONS = ("raw", "targets", "pick")
"""The kinds of action. The kernel lists them too, but to import it is to import Numba."""

CHANGEABLE = (
    *Settings.model_fields,
    *Penalties.model_fields,
    *TraceOptions.model_fields,
    *("scenario", "channel", "trace"),
)
_FIXED = ("shield", "render_mode")
_NAMES = (*CHANGEABLE, *_FIXED)
_OF_BATCHES = ("autoreset_mode", "threads", "num_envs")


class UnexpectedKeyword(BadInput, TypeError):
    """An unknown keyword. Libraries read Python's wording of it to learn what a class takes."""


@dataclass(frozen=True, eq=False)
class Setup:
    """An environment's keyword arguments, and the sampler and penalties that they describe."""

    scenario: str
    keywords: dict[str, Any]
    sampler: Sampler
    penalties: Penalties

    @classmethod
    def of_environment(
        cls, owner: str, scenario: str, keywords: dict[str, Any], own_names: Sequence[str] = ()
    ) -> "Setup":
        """Validate what the constructor of `owner` was given. `own_names` may be suggested."""
        if strays := sorted(keywords.keys() - set(CHANGEABLE)):
            name = strays[0]
            advice: object = unknown("setting", name, (*own_names, *_NAMES, "actions"))
            if name in _OF_BATCHES:
                advice = "it is for a batch, so give it to gym.make_vec"
            raise UnexpectedKeyword(
                f"{owner} got an unexpected keyword argument {name!r}: {advice}"
            )
        return cls(scenario, keywords, *configure(scenario, keywords))

    def changed(self, changes: dict[str, Any], own_names: Sequence[str] = ()) -> "Setup":
        """Return the setup that the same arguments give with `changes`, if it fits the spaces."""
        if fixed := sorted(changes.keys() & {*_FIXED, *_OF_BATCHES, "actions", "env_class"}):
            remedy = "assign to env.shield" if fixed[0] == "shield" else "make a new environment"
            raise BadInput(f"{fixed[0]} is not a setting of an episode; {remedy}")
        require_names("setting", changes, (*own_names, *_NAMES))
        keywords = self.keywords | changes
        scenario = keywords.pop("scenario", self.scenario)
        setup = Setup(scenario, keywords, *configure(scenario, keywords))
        devices, before = setup.sampler.settings.devices, self.sampler.settings.devices
        if devices != before:
            raise BadInput(
                f"the spaces are for {before} devices, so there cannot be {devices}; "
                f"make a new environment with devices={devices}"
            )
        return setup

    def differences(self, settings: Settings) -> dict[str, Any]:
        """Return the changes that lead to `settings`."""
        if not isinstance(settings, Settings):
            raise BadInput(
                f"settings is a {type(settings).__name__}; give a dt_gym.Settings, "
                "or call set_settings(name=value)"
            )
        new, old = settings.to_dict(), self.sampler.settings.to_dict()
        return {name: new.get(name) for name in new | old if new.get(name) != old.get(name)}

    def value(self, name: str) -> Any:
        """Return the value in force of a name in `CHANGEABLE`."""
        if name == "arrivals" and self.sampler.arrivals:
            return self.sampler.arrivals
        for holder in (self.sampler.settings, self.penalties):
            if name in type(holder).model_fields:
                return getattr(holder, name)
        return self.scenario if name == "scenario" else self.keywords.get(name)


def sampler_for(keywords: dict[str, Any]) -> Sampler:
    """Return the sampler of an environment with these keyword arguments."""
    settings = dict(keywords)
    return configure(settings.pop("scenario", "paper"), settings)[0]


def configure(scenario: str, keywords: dict[str, Any]) -> tuple[Sampler, Penalties]:
    """Sort keyword arguments by what they describe, and validate them."""
    require_names("setting", keywords, _NAMES)
    settings = dict(keywords)
    penalties = Penalties(**{n: settings.pop(n) for n in Penalties.model_fields if n in settings})
    options = {name: settings.pop(name) for name in TraceOptions.model_fields if name in settings}
    if (trace := settings.pop("trace", None)) is not None:
        from ..traces.windows import trace_sampler

        return trace_sampler(trace, TraceOptions(**options), scenario, settings), penalties
    if options:
        raise BadInput(f"{next(iter(options))} describes a trace; give trace= too, or leave it out")
    return scenario_sampler(scenario, settings), penalties


def spaces(devices: int, actions: str = "raw") -> tuple[Any, Any]:
    """Return the observation space and the action space of one episode."""
    # Imported here, so that code which only plans never loads Numba.
    from .kernel.registry import kind_of

    kind = kind_of(actions)
    size = devices * len(kind.features)
    return Box(-FEATURE_BOUND, FEATURE_BOUND, (size,), np.float32), kind.space(devices)
