"""`get_attr`, `set_attr` and `call` for a batch, as in Gymnasium's `SyncVectorEnv`."""

from collections.abc import Callable, Iterable
from operator import index
from typing import Any

import numpy as np

from ..errors import BadInput, unknown
from ..model.slot import Decision
from .base import Settable
from .copies import Copies
from .inputs import checked_flag
from .setup import CHANGEABLE, Setup
from .simulator import Simulator

_OF_EACH: dict[str, Callable[[Any], Iterable[Any]]] = {
    "setup": lambda env: env._copies.setups,
    "settings": lambda env: (setup.sampler.settings for setup in env._copies.setups),
    "sampler": lambda env: (setup.sampler for setup in env._copies.setups),
    "np_random_seed": lambda env: env._copies.seeds,
    "np_random": lambda env: env._copies.hand_out(),
    "reward_as_paid": lambda env: env.simulator.outcomes["reward"].tolist(),
    "instance": lambda env: env.instances,
    "decision": lambda env: map(Decision, *env.decision),
    "broken": lambda env: map(env.simulator.broken_names, range(env.num_envs)),
    "action_masks": lambda env: env.action_masks(),
    "render": lambda env: env.render() or [None] * env.num_envs,
    "action_space": lambda env: [env.single_action_space] * env.num_envs,
    "observation_space": lambda env: [env.single_observation_space] * env.num_envs,
}
"""The attributes that differ between the copies, and how to read each from the batch."""


class Attributes(Settable):
    """The settings and attributes of a batch. Read directly, a setting is the first copy's."""

    num_envs: int
    simulator: Simulator
    _copies: Copies

    @property
    def setup(self) -> Setup:
        """The sampler and the penalties of the first copy's next episode."""
        return self._copies.setups[0]

    def set_settings(self, indices: Iterable[int] | int | None = None, **changes: Any) -> None:
        """Change settings of all copies, or of `indices`, from each one's next reset on."""
        self._copies.change(dict.fromkeys(self._chosen(indices), changes))

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Return each copy's attribute, or what its method returns."""
        if name in CHANGEABLE:
            return tuple(setup.value(name) for setup in self._copies.setups)
        if name in _OF_EACH:
            return tuple(_OF_EACH[name](self))
        if name in ("reset", "step"):
            raise BadInput(f"call {name}() on the batch itself")
        value = getattr(self, name)
        return (value(*args, **kwargs) if callable(value) else value,) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Return each copy's attribute."""
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set an attribute to one value, or from a list or tuple with a value for each copy."""
        each = values if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(each) != self.num_envs:
            raise BadInput(
                f"got {len(each)} values of {name}; give one for each of the {self.num_envs} "
                "copies, or one array for all"
            )
        if name in CHANGEABLE:
            self._copies.change({row: {name: value} for row, value in enumerate(each)})
        elif name == "settings":
            self._assign(each)
        elif name == "in_adaptive_prices":
            pass  # Only a subclass's `pay` needs to know, and the kernel has none.
        elif name == "np_random":
            self._copies.hand_out()[:] = each
        elif name in ("shield", "actions"):
            if len(set(each)) > 1:
                raise BadInput(f"{name} holds for the whole batch; give one value")
            setattr(self, name, checked_flag(name, each[0]) if name == "shield" else each[0])
        else:
            raise unknown("setting", name, [*CHANGEABLE, "settings", "shield"])

    def _assign_settings(self, settings: Any) -> None:
        self._assign([settings] * self.num_envs)

    def _assign(self, each: Any) -> None:
        """Give each copy its `Settings`. Copies that are alike get one dict, and so stay alike."""
        known: dict[tuple[Setup, int], dict[str, Any]] = {}
        changes = {}
        for row, (setup, settings) in enumerate(zip(self._copies.setups, each, strict=True)):
            key = setup, id(settings)
            if key not in known:
                known[key] = setup.differences(settings)
            changes[row] = known[key]
        self._copies.change(changes)

    def _chosen(self, indices: Any) -> Iterable[int]:
        rows = range(self.num_envs)
        try:
            return rows if indices is None else [rows[index(i)] for i in np.ravel(indices)]
        except (TypeError, IndexError):
            raise BadInput(f"{indices=}; give numbers from 0 to {self.num_envs - 1}") from None
