"""Our changes to the algorithms of Stable-Baselines3 (SB3): advantages and exploration."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN, SAC, TD3
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.noise import ActionNoise
from stable_baselines3.common.utils import update_learning_rate
from torch import Tensor

from ...networks.actor import allowed
from ...networks.sb3_policies import Actor, actor_of

_MAX_SPREAD = 1.5
"""The cap on the standard deviation of a draw's advantages, as a multiple of the median draw's."""


class SameDrawBuffer(RolloutBuffer):
    """PPO's buffer, for environments that play each draw `plays` times side by side.

    It subtracts the mean advantage of a draw's plays, which cancels a good or bad channel. If
    `capped`, it also scales down draws with large penalties, which would dominate the update.
    """

    def __init__(self, *args: Any, plays: int, capped: bool, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._plays, self._capped = plays, capped

    def compute_returns_and_advantage(self, last_values: Any, dones: np.ndarray) -> None:
        """Estimate the advantages as SB3 does, and then compare the plays of each draw."""
        super().compute_returns_and_advantage(last_values, dones)
        if self._plays == 1:
            return
        plays = self.advantages.reshape(self.buffer_size, -1, self._plays)
        plays -= plays.mean(axis=2, keepdims=True)
        if self._capped:
            spread = plays.std(axis=2, keepdims=True)
            plays /= np.maximum(spread / (_MAX_SPREAD * np.median(spread) + 1e-12), 1)


class _NoRandomStart:
    """Explores around the policy from the first step.

    SB3 acts at random until `learning_starts`, which would fill a resumed run's buffer with noise.
    """

    def collect_rollouts(self, *args: Any, **kwargs: Any) -> Any:
        return super().collect_rollouts(*args, **kwargs | {"learning_starts": 0})  # type: ignore[misc]


class _BatchNoise(ActionNoise):
    """Normal noise for all environments in one draw, which is far faster than one draw each."""

    def __init__(self, deviation: float, size: tuple[int, int]) -> None:
        self._deviation, self._size = deviation, size

    def __call__(self) -> Any:
        return self._deviation * torch.randn(self._size).numpy()

    def reset(self, indices: Any = None) -> None:
        """Do nothing: the noise has no state."""


class _ActorCritic(_NoRandomStart):
    """Takes two more keywords.

    - `noise`: the standard deviation of the exploration noise, on actions from −1 to 1.
    - `actor_pace`: the actor's learning rate as a share of the critic's.
    """

    actor: Any
    critic: Any
    n_envs: int

    def __init__(self, *args: Any, noise: float, actor_pace: float, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._noise = _BatchNoise(noise, (self.n_envs, actor_of(self.actor).shape.choices))

        def set_rate(optimizer: Any, *_: Any) -> None:
            critic_rate = self.critic.optimizer.param_groups[0]["lr"]
            update_learning_rate(optimizer, actor_pace * critic_rate)

        # SB3 gives both optimisers the same rate before each update, so correct it at every step.
        self.actor.optimizer.register_step_pre_hook(set_rate)

    def collect_rollouts(self, *args: Any, **kwargs: Any) -> Any:
        return super().collect_rollouts(*args, **kwargs | {"action_noise": self._noise})


class Sac(_ActorCritic, SAC):
    """SAC."""


class Td3(_ActorCritic, TD3):
    """TD3, which is DDPG with one critic, no delay and no noise on the target."""


class Dqn(_NoRandomStart, DQN):
    """DQN that explores only among the picks that are allowed."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> Any:
        """Return the best picks. Unless `deterministic`, each may be replaced by a random one."""
        best, state = self.policy.predict(observation)
        if deterministic:
            return best, state
        mask = allowed(observation.reshape(len(best), actor_of(self.policy).shape.devices, -1))
        draws = torch.rand(len(best), 1 + mask.shape[1]).numpy()
        random = (draws[:, 1:] + mask).argmax(1)
        return np.where(draws[:, 0] < self.exploration_rate, random, best), state


def anchor(actor: Actor, leeway: Callable[[], float]) -> Actor:
    """Pull `actor` towards a frozen copy of itself during training, and return the copy.

    An untrained critic's gradient is noise, and Adam takes steps of full size even on noise. As in
    TD3+BC, the gradient on the actor's outputs is scaled to a fixed size, and a pull towards the
    copy is added. A consistent gradient can then move the outputs at most `leeway()` away.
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
