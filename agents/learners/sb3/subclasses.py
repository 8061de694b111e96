"""Our changes to the algorithms of Stable-Baselines3: exploration, advantages and warm starts."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN, SAC, TD3
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.utils import update_learning_rate
from torch import Tensor

from ...networks.actor import allowed
from ...networks.sb3_policies import Actor, actor_of

_MAX_SPREAD = 1.5
"""The most that a capped draw's advantages may spread, against the median draw's."""


class SameDrawBuffer(RolloutBuffer):
    """Subtracts the mean advantage of the `plays` neighbours that met the same channel.

    If `capped`, it also keeps a few draws with large penalties from drowning the rest.
    """

    def __init__(self, *args: Any, plays: int, capped: bool, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._plays, self._capped = plays, capped

    def compute_returns_and_advantage(self, last_values: Any, dones: np.ndarray) -> None:
        """Estimate as usual, and then compare. A single play has only the critic as baseline."""
        super().compute_returns_and_advantage(last_values, dones)
        if self._plays == 1:
            return
        plays = self.advantages.reshape(self.buffer_size, -1, self._plays)
        plays -= plays.mean(axis=2, keepdims=True)
        if self._capped:
            spread = plays.std(axis=2, keepdims=True)
            plays /= np.maximum(spread / (_MAX_SPREAD * np.median(spread) + 1e-12), 1)


class _ActorCritic:
    """Explores around its policy from the first step, and moves the actor slower than the critic.

    SB3 would act at random until `learning_starts`, and so fill a resumed run's buffer with noise.
    """

    actor: Any
    critic: Any
    actor_pace = 1.0
    """The actor's learning rate as a share of the critic's."""
    spread = 0.0
    """Of the normal noise on actions from −1 to 1, drawn for all environments at once."""

    def _sample_action(
        self, learning_starts: int, action_noise: Any = None, n_envs: int = 1
    ) -> Any:
        size = n_envs, actor_of(self.actor).shape.choices
        return super()._sample_action(0, lambda: self.spread * torch.randn(size).numpy(), n_envs)  # type: ignore[misc]

    def _update_learning_rate(self, optimizers: Any) -> None:
        super()._update_learning_rate(optimizers)  # type: ignore[misc]
        rate = self.critic.optimizer.param_groups[0]["lr"]
        update_learning_rate(self.actor.optimizer, self.actor_pace * rate)


class Sac(_ActorCritic, SAC):
    """SAC."""


class Td3(_ActorCritic, TD3):
    """TD3, which is DDPG with one critic, no delay and no noise on the target."""


class Dqn(DQN):
    """Explores among the picks that are allowed, each environment by its own chance."""

    def _sample_action(
        self, learning_starts: int, action_noise: Any = None, n_envs: int = 1
    ) -> Any:
        seen: Any = self._last_obs
        best, _ = self.policy.predict(seen)
        mask = allowed(seen.reshape(n_envs, actor_of(self.policy).shape.devices, -1))
        draws = torch.rand(n_envs, 1 + mask.shape[1]).numpy()
        picks = np.where(draws[:, 0] < self.exploration_rate, (draws[:, 1:] + mask).argmax(1), best)
        return picks, picks


def anchor(actor: Actor, leeway: Callable[[], float]) -> Actor:
    """Tie `actor` to a frozen copy of itself, and return the copy.

    A new critic's gradient is noise, and Adam follows noise as fast as signal. As in TD3+BC, the
    gradient on the actor's outputs is brought to a set size, and a pull toward the copy is added.
    A critic that is sure can lead the outputs `leeway()` away.
    """
    fixed = deepcopy(actor).requires_grad_(False)

    def pull_back(_: Any, inputs: tuple[Tensor], choices: Tensor) -> None:
        if choices.requires_grad:
            away = (choices.detach() - fixed(*inputs)) / leeway()
            choices.register_hook(lambda slope: (_sized(slope) + away) / len(away))

    actor.register_forward_hook(pull_back)
    return fixed


def _sized(slope: Tensor) -> Tensor:
    """Return a batch's gradient with a root mean square of 1 for each output."""
    return slope / (slope.square().mean(0).sqrt() + 1e-20)
