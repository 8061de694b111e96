"""What the environments have in common: settings as attributes, and rendering."""

from collections.abc import Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import gymnasium as gym

from ..errors import BadInput
from ..model.checker import PENALISED
from ..model.instance import Instance
from ..model.sampler import Sampler
from ..model.settings import Settings
from .inputs import checked_flag, checked_instance, checked_render_mode, require_names
from .setup import CHANGEABLE, Observation, Setup

if TYPE_CHECKING:
    from ..pictures.scene import Scene

INFO_AT_RESET: MappingProxyType[str, Any] = MappingProxyType(
    dict.fromkeys(("delay_s", "accuracy", "energy_j", "cost"), 0.0)
    | {f"cost_{kind}": 0.0 for kind in PENALISED}
    | {"feasible": True}
    | {f"broke_{kind}": False for kind in PENALISED}
)
"""The `info` of `reset`. It has a step's keys, as recorders such as Minari's store both alike."""


class Settable:
    """Makes every setting an attribute, so that assigning to it calls `set_settings`.

    Gymnasium's `set_attr` and `set_wrapper_attr` then reach it too.
    """

    render_mode: str | None
    _action_kind: str

    @property
    def setup(self) -> Setup:
        """The sampler and the penalties of the next episode."""
        raise NotImplementedError

    @property
    def sampler(self) -> Sampler:
        """Draws the next episode."""
        return self.setup.sampler

    @property
    def settings(self) -> Settings:
        """The settings of the next episode. Assigning to it calls `set_settings`."""
        return self.setup.sampler.settings

    @settings.setter
    def settings(self, settings: Settings) -> None:
        self._assign_settings(settings)

    @property
    def actions(self) -> str:
        """The kind of action."""
        return self._action_kind

    @actions.setter
    def actions(self, actions: str) -> None:
        if actions != self._action_kind:
            raise BadInput(f"actions fixes the spaces; make a new environment with {actions=}")

    def set_settings(self, **changes: Any) -> None:
        """Change settings, penalties or models from the next reset on. An error changes none."""
        raise NotImplementedError

    def _assign_settings(self, settings: Settings) -> None:
        self.set_settings(**self.setup.differences(settings))


def _setting(name: str) -> property:
    return property(
        lambda env: env.setup.value(name),
        lambda env, value: env.set_settings(**{name: value}),
        doc="The value for the next episode. Assigning to it calls `set_settings`.",
    )


for _name in CHANGEABLE:
    setattr(Settable, _name, _setting(_name))


def read_arguments(
    env: Any,
    scenario: str,
    shield: bool,
    render_mode: str | None,
    keywords: dict[str, Any],
    own_names: Sequence[str] = (),
) -> Setup:
    """Validate a constructor's arguments: set `shield` and `render_mode`, and return the rest."""
    env.shield = checked_flag("shield", shield)
    env.render_mode = checked_render_mode(render_mode, env.metadata)
    return Setup.of_environment(type(env).__name__, scenario, keywords, own_names)


class SingleEnv(Settable, gym.Env[Observation, Any]):
    """An environment that plays one episode at a time, plain or compiled."""

    metadata: dict[str, Any] = {"render_modes": ["rgb_array", "human"], "render_fps": 2}  # noqa: RUF012
    shield: bool
    in_adaptive_prices = False
    """Set by `AdaptivePrices`, which takes the fixed penalties out of the reward."""

    def __init__(
        self,
        scenario: str,
        shield: bool,
        render_mode: str | None,
        keywords: dict[str, Any],
        own_names: Sequence[str] = (),
    ) -> None:
        self._setup = read_arguments(self, scenario, shield, render_mode, keywords, own_names)
        self._window: Any = None

    @property
    def setup(self) -> Setup:
        """The sampler and the penalties of the next episode."""
        return self._setup

    def set_settings(self, **changes: Any) -> None:
        """Change settings, penalties or models from the next reset on. An error changes none."""
        self._setup = self._setup.changed(changes)

    def render(self) -> Any:
        """Return a picture of the latest slot, or in `human` mode show it in a window."""
        if self.render_mode is None:
            gym.logger.warn('render() needs gym.make(..., render_mode="rgb_array") or "human"')
            return None
        from ..pictures.scene import Window, frame

        if self.render_mode == "rgb_array":
            return frame(self._scene())
        self._window = self._window or Window()
        return self._window.show(self._scene(), 1 / self.metadata["render_fps"])

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window is not None:
            self._window.close()
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_window": None}

    def _seed_and_read(
        self, seed: int | None, options: dict[str, Any] | None, also: Sequence[str] = ()
    ) -> Instance | None:
        """Take the arguments of `reset`, and return the instance that they give, if any."""
        gym.Env.reset(self, seed=seed)
        if not options:
            return None
        require_names("option", options, ["instance", *also])
        if "instance" not in options:
            return None
        return checked_instance(options["instance"], self.settings.devices)

    def _show(self) -> None:
        if self.render_mode == "human":
            self.render()

    def _scene(self) -> "Scene":
        raise NotImplementedError
