"""What the single and the batched environment have in common."""

from typing import Any

from ..errors import BadInput
from ..model.sampler import Sampler
from ..model.settings import Settings
from .inputs import checked_flag, checked_render_mode
from .setup import CHANGEABLE, Setup
from .simulator import Simulator


class Settable:
    """Makes every setting an attribute, so that assigning to it calls `set_settings`.

    Gymnasium's `set_attr` and `set_wrapper_attr` then reach it too.
    """

    @property
    def setup(self) -> Setup:
        """What the next episode is drawn from and charged by."""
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

    def set_settings(self, **changes: Any) -> None:
        """Change settings, penalties or models from the next reset on, or raise and change none."""
        raise NotImplementedError

    def _assign_settings(self, settings: Settings) -> None:
        self.set_settings(**self.setup.differences(settings))


def _setting(name: str) -> property:
    return property(
        lambda env: env.setup.value(name),
        lambda env, value: env.set_settings(**{name: value}),
        doc="Of the next episode. Assigning to it calls `set_settings`.",
    )


for _name in CHANGEABLE:
    setattr(Settable, _name, _setting(_name))


class Simulated(Settable):
    """An environment on a `Simulator` of its own."""

    metadata: dict[str, Any]
    render_mode: str | None
    simulator: Simulator

    def _prepare(
        self, scenario: str, shield: bool, render_mode: str | None, keywords: dict[str, Any]
    ) -> Setup:
        self.shield = checked_flag("shield", shield)
        self.render_mode = checked_render_mode(render_mode, self.metadata)
        return Setup.of_environment(type(self).__name__, scenario, keywords)

    @property
    def actions(self) -> str:
        """The kind of action."""
        return self.simulator.actions

    @actions.setter
    def actions(self, actions: str) -> None:
        if actions != self.simulator.actions:
            raise BadInput(f"actions fixes the spaces; make a new environment with {actions=}")
