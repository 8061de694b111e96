"""The environment that a policy and its wrappers are given, which knows only the present."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import cache
from typing import Any, NoReturn, Self

import gymnasium as gym
import numpy as np

from ... import clock
from ...envs import setup
from ...errors import BadInput
from ...model.limits import Limits
from ...model.slot import Decision, Slot
from ...variants.variant import Variant
from ..failures import require_in_step_limit

Ask = Callable[..., Any]
"""Puts a request to the `HiddenEpisode`, which may be in another process."""

# The link to the real episode is kept here and not in an attribute of the environment, so that a
# wrapper cannot reach later slots by following attributes.
_playing: ContextVar[tuple["StandInEnv", Ask]] = ContextVar("playing")


@cache
def spaces(devices: int, actions: str) -> tuple[Any, Any]:
    """Return the observation space and the action space. They are shared: change neither."""
    return setup.spaces(devices, actions)


class KnownLimits(Limits):
    """What is known before an episode: its limits and size."""

    @classmethod
    def of(cls, limits: Limits) -> Self:
        """Return the limits alone of an instance or of settings."""
        return cls.model_construct(**limits.limits())

    @property
    def slots(self) -> int:
        """N: the number of slots."""
        return len(self.accuracy)

    @property
    def devices(self) -> int:
        """K: the number of devices."""
        return len(self.energy_j)


class StandInEnv(gym.Env[Any, Any]):
    """Stands in for `DigitalTwin-v0` or a variant during one scored episode, which it plays once.

    `features` are the places of the paper's features in each device's block of a variant's
    observation. If they are given, the policy is shown only those.
    """

    def __init__(
        self,
        settings: KnownLimits,
        actions: str,
        shield: bool,
        step_limit_s: float | None = None,
        variant: Variant | None = None,
        features: list[int] | None = None,
    ) -> None:
        self.settings, self.actions, self.shield = settings, actions, shield
        self.own_settings = dict(variant.settings) if variant else {}
        self._features = features
        self.observation_space, self.action_space = spaces(settings.devices, actions)
        if variant is not None and features is None:
            with clock.stopped():
                model = variant.make_for(settings, actions=actions)
            self.observation_space, self.action_space = model.observation_space, model.action_space
        self.metadata = {"render_modes": []}
        # Some wrappers need a spec. `TimeLimit` writes its limit into it for the wrappers outside.
        made_with = {"devices": settings.devices, "actions": actions, "shield": shield}
        self.spec = replace(gym.spec("DigitalTwin-v0"), kwargs=made_with)
        self.steps, self.ended = 0, False
        self._step_limit_s, self._shown_at = step_limit_s, 0.0

    @contextmanager
    def playing(self, ask: Ask) -> Iterator[None]:
        """Connect the environment to a `HiddenEpisode`."""
        token = _playing.set((self, ask))
        try:
            yield
        finally:
            _playing.reset(token)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Return the first observation. A reset after the end starts nothing."""
        if options or (self.steps and not self.ended):
            raise BadInput(
                "a scored episode cannot be changed or started again; leave out the wrapper that "
                "resets it"
            )
        super().reset(seed=seed)
        observation, info = self._ask("start")
        self._shown_at = clock.now()
        return self._shown_part(observation).copy(), dict(info)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Apply an action. It cannot be taken back."""
        require_in_step_limit(clock.now() - self._shown_at, self._step_limit_s)
        plain = Decision(*map(_numbers, action)) if type(action) is Decision else _numbers(action)
        observation, reward, self.ended, cut, info = self._ask("step", plain, bool(self.shield))
        self.steps += 1
        self._shown_at = clock.now()
        return self._shown_part(observation), reward, self.ended, cut, info

    def present(self) -> Slot:
        """Return a copy of the present in physical units."""
        return self._ask("present")  # type: ignore[no-any-return]

    def action_masks(self) -> Any:
        """Return which devices may be picked."""
        return self._ask("action_masks")

    @property
    def decision(self) -> Decision:
        """The latest slot's (x, p, d), as applied after the shield."""
        return self._ask("decision")  # type: ignore[no-any-return]

    @property
    def broken(self) -> list[str]:
        """The constraints broken so far."""
        return self._ask("broken")  # type: ignore[no-any-return]

    def set_settings(self, **changes: Any) -> NoReturn:
        """Refuse, as every method must meet the same episodes."""
        raise BadInput("a scored episode keeps its settings; leave a curriculum out of wrap")

    def __getattr__(self, name: str) -> Any:
        if name in (*KnownLimits.model_fields, "devices", "slots"):
            return getattr(self.settings, name)
        if name in vars(self).get("own_settings", ()):
            return self.own_settings[name]
        raise AttributeError(f"a scored environment holds only the present, and has no {name!r}")

    def _shown_part(self, observation: Any) -> Any:
        if self._features is None:
            return observation
        return observation.reshape(self.settings.devices, -1)[:, self._features].ravel()

    def _ask(self, *request: Any) -> Any:
        env, ask = _playing.get((None, None))
        if env is not self or ask is None:
            raise BadInput(
                "this environment plays only while its episode is scored; wrap must build new "
                "wrappers each time, and neither reset nor step them"
            )
        return ask(*request)

    def __reduce__(self) -> NoReturn:
        raise BadInput(
            "a scored environment cannot be copied, as a copy could try out later slots; leave "
            "out the wrapper that copies it"
        )


def _numbers(action: Any) -> Any:
    """Return a copy of an action as an array, or as text for the environment to refuse."""
    try:
        values = np.array(action)
        return values if values.dtype.kind in "biuf" else np.array(action, float)
    except (TypeError, ValueError):
        return "not numeric"
