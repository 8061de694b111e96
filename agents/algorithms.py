"""The learners from Stable-Baselines3, set up for this environment."""

from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.buffers import RolloutBuffer

from dt_gym.envs.setup import sampler_for
from dt_gym.envs.vector import DigitalTwinVectorEnv
from dt_gym.errors import BadInput
from dt_gym.model.settings import Settings

from .arena import Arena
from .config import Config
from .network import Shape
from .off_policy import Dqn, Sac, Td3
from .policies import DqnPolicy, PpoPolicy, SacPolicy, Td3Policy

TWINS = 8
"""How many of PPO's environments play the same episodes."""

_WARM_UP = 0.04
_DISCOUNT = 0.8
"""For a slot, where a critic learns from shaped rewards: the decoder's estimate covers the rest."""


class _TwinBuffer(RolloutBuffer):
    """Measures each advantage against the twins that met the same channel, so that luck cancels."""

    def compute_returns_and_advantage(self, last_values: Any, dones: np.ndarray) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        twins = self.advantages.reshape(self.buffer_size, -1, TWINS)
        twins -= twins.mean(axis=2, keepdims=True)


class _CappedTwinBuffer(_TwinBuffer):
    """Also keeps a few groups with large penalties from drowning the rest.

    That is for shielded runs only: without the shield, rare penalties must keep their full weight.
    """

    def compute_returns_and_advantage(self, last_values: Any, dones: np.ndarray) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        twins = self.advantages.reshape(self.buffer_size, -1, TWINS)
        spread = twins.std(axis=2, keepdims=True)
        twins /= np.maximum(spread / (1.5 * np.median(spread) + 1e-12), 1)


def _variations(settings: Settings) -> list[dict[str, Any]]:
    """Return a frugal, a crowded and a long variation with as many devices."""
    long = {"slots": 5 * settings.slots, "energy_j": 5 * settings.energy_j}
    return [
        {"energy_j": settings.energy_j / 5},
        {"blocks": max(round(0.8 * settings.blocks), 1)},
        long | {"fading_correlation": 0.9, "arrivals": "bursty", "accuracy": settings.accuracy[0]},
    ]


def _arena(config: Config, settings: list[Settings], shape: Shape, steps_done: int) -> Arena:
    """Return the environments, seeded apart from every other run's."""
    raw = config.actions == "raw"
    twins, groups = 1, 8 if raw else 64
    if config.algo == "ppo":
        # Short runs need more updates, and many devices make a large batch by themselves.
        size = min((80 if raw else 48) // shape.devices, config.total_steps // 250_000, 8)
        twins, groups = TWINS, 8 * max(size, 1)
    changes, few = _variations(settings[0]) if config.vary else [], max(groups // 16, 1)
    each = max(round((groups - few * len(changes)) / len(settings)), 1)
    shares = [(each, keywords) for keywords in config.environments]
    shares += [(few, config.environment | change) for change in changes]
    batches = [
        DigitalTwinVectorEnv(n * twins, threads=1, **config.playing, **own) for n, own in shares
    ]
    stream = np.random.SeedSequence([config.seed, steps_done])
    return Arena(
        batches, shape, stream.generate_state(sum(n for n, _ in shares)).repeat(twins).tolist()
    )


def _schedule(peak: float) -> Callable[[float], float]:
    """Return a learning rate that rises briefly and then falls, by the share of a run left."""
    return lambda left: peak * min(max(left, 0.01), 0.02 + (1 - left) / _WARM_UP)


def _peak_rate(config: Config) -> float:
    if config.policy == "mlp":
        return 1e-3
    return 6e-3 if config.actions == "raw" else 6e-3 * 48 / max(config.width, 24)


def _ppo(config: Config, shared: dict[str, Any]) -> PPO:
    shared["policy_kwargs"]["log_std_init"] = -0.8
    return PPO(
        PpoPolicy,
        # An imitated policy is sharp, and large steps would wreck it.
        learning_rate=_schedule(_peak_rate(config) / (6 if config.imitate else 1)),
        n_steps=10,
        batch_size=shared["env"].num_envs,
        # Fresh steps cost less than a second pass over old ones.
        n_epochs=1,
        gae_lambda=0.95,
        rollout_buffer_class=_CappedTwinBuffer if config.shield else _TwinBuffer,
        **shared,
    )


def _off_policy(config: Config, settings: Settings, steps_done: int, shared: dict[str, Any]) -> Any:
    raw, envs = config.actions == "raw", shared["env"].num_envs
    shared |= {
        "learning_rate": 1e-3,
        "buffer_size": min(100_000, 1_000_000 // settings.devices),
        "learning_starts": steps_done + 64 * envs,
        "batch_size": 128,
        "tau": 0.02,
    }
    if not raw:
        rate = _schedule(_peak_rate(config) / 2)
        shared |= {"learning_rate": rate, "tau": 0.05, "gamma": _DISCOUNT}
    if config.algo == "dqn":
        # A reward comes after a slot's last pick, so a return spans a slot's picks.
        picks = min(settings.blocks, settings.devices)
        shared |= {"n_steps": picks, "gamma": _DISCOUNT ** (2 / picks), "train_freq": 1}
        shared |= {"exploration_initial_eps": 0.2, "exploration_final_eps": 0.1}
        return Dqn(DqnPolicy, target_update_interval=envs, **shared)
    model: Sac | Td3
    if config.algo == "sac":
        model = Sac(SacPolicy, ent_coef=2e-4 if raw else 1e-3, **shared)
    else:
        if config.algo == "ddpg":
            shared["policy_kwargs"]["n_critics"] = 1
            shared |= {"policy_delay": 1, "target_noise_clip": 0}
        model = Td3(Td3Policy, target_policy_noise=0.05, **shared)
        model.spread = 0.15 if raw else 0.2
    if config.imitate or not raw:
        model.actor_pace = 0.1 if config.algo == "ddpg" else 0.2
    return model


def build(config: Config, steps_done: int) -> BaseAlgorithm:
    """Return the learner, at a step."""
    settings = [sampler_for(keywords).settings for keywords in config.environments]
    sizes = {one.devices for one in settings}
    if config.policy == "mlp" and len(sizes) > 1:
        raise BadInput("an MLP takes one number of devices; use --policy shared, or --set devices=")
    shape = Shape(config.policy, config.actions, max(sizes), config.width)
    env = _arena(config, settings, shape, steps_done)
    shared = {"env": env, "gamma": 1.0, "seed": config.seed, "device": "cpu"}
    shared["policy_kwargs"] = {"shape": shape, "padded": len(sizes) > 1}
    widest = max(settings, key=lambda one: one.devices)
    on_policy = config.algo == "ppo"
    model = _ppo(config, shared) if on_policy else _off_policy(config, widest, steps_done, shared)
    model.num_timesteps = steps_done
    return model
