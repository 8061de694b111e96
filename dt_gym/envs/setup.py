"""From an environment's keyword arguments to its sampler, penalties and spaces."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ..errors import BadInput, unknown
from ..model.sampler import Sampler, scenario_sampler
from ..model.settings import Settings
from ..traces.options import TraceOptions
from .penalties import Penalties

_NAMES = (
    *Settings.model_fields,
    *Penalties.model_fields,
    *TraceOptions.model_fields,
    *("scenario", "shield", "render_mode", "channel", "trace"),
)


def require_known(keywords: dict[str, Any]) -> None:
    """Refuse a keyword that no environment takes, naming the nearest that one does."""
    for name in keywords.keys() - set(_NAMES):
        raise unknown("setting", name, _NAMES)


def sampler_for(keywords: dict[str, Any]) -> Sampler:
    """Return the sampler of an environment with these keyword arguments."""
    settings = dict(keywords)
    return configure(settings.pop("scenario", "paper"), settings)[0]


def configure(scenario: str, keywords: dict[str, Any]) -> tuple[Sampler, Penalties]:
    """Sort keyword arguments by what they describe, and validate them."""
    require_known(keywords)
    settings = dict(keywords)
    penalties = Penalties(**{n: settings.pop(n) for n in Penalties.model_fields if n in settings})
    options = {name: settings.pop(name) for name in TraceOptions.model_fields if name in settings}
    if (trace := settings.pop("trace", None)) is not None:
        from ..traces.windows import trace_sampler

        return trace_sampler(trace, TraceOptions(**options), scenario, settings), penalties
    for name in options:
        raise BadInput(f"{name} describes a trace; give trace= too, or leave it out")
    return scenario_sampler(scenario, settings), penalties


def spaces(devices: int) -> tuple[Any, Any]:
    """Return the observation space and the action space of one episode."""
    from .kernel.observe import BOUND, WIDTH  # Late: the planners have no use for Numba.

    return (
        Box(-BOUND, BOUND, (devices * WIDTH,), np.float32),
        Box(-1, 1, (3 * devices,), np.float32),
    )
