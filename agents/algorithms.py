"""PPO, SAC and TD3 from Stable-Baselines3, set up for this environment."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from dt_gym.envs.setup import sampler_for
from dt_gym.envs.vector import DigitalTwinVectorEnv
from dt_gym.model.settings import Settings

from .config import Config
from .network import REACH, to_actions
from .policies import PpoPolicy, SacPolicy, Td3Policy
from .vec_env import SB3VecEnv

TWINS = 8
"""How many of PPO's environments play the same episodes."""

_WARM_UP = 0.04


class _Choices(VecEnvWrapper):
    """Takes the networks' choices in place of actions."""

    def __init__(self, env: VecEnv, devices: int) -> None:
        super().__init__(env, action_space=Box(-REACH, REACH, (2 * devices + 1,), np.float32))

    def reset(self) -> Any:
        return self.venv.reset()

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(to_actions(actions))

    def step_wait(self) -> Any:
        return self.venv.step_wait()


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


def _environment(config: Config, settings: Settings) -> _Choices:
    twins, groups = 1, 8
    if config.algo == "ppo":
        # Short runs need more updates, and many devices make a large batch by themselves.
        size = min(80 // settings.devices, config.total_steps // 250_000, 8)
        twins, groups = TWINS, 8 * max(size, 1)
    changes, few = _variations(settings) if config.vary else [], max(groups // 16, 1)
    shares: list[tuple[int, Any]] = [(groups - few * len(changes), config.environment)]
    shares += [(few, config.environment | change) for change in changes]
    batches = (DigitalTwinVectorEnv(n * twins, shield=config.shield, **own) for n, own in shares)
    return _Choices(SB3VecEnv(*batches), settings.devices)


def _ppo(config: Config, shared: dict[str, Any]) -> PPO:
    # An imitated policy is sharp, and large steps would wreck it.
    peak = (6e-3 if config.policy == "shared" else 1e-3) / (6 if config.imitate else 1)
    shared["policy_kwargs"]["log_std_init"] = -0.8
    return PPO(
        PpoPolicy,
        learning_rate=lambda left: peak * min(max(left, 0.01), 0.02 + (1 - left) / _WARM_UP),
        n_steps=10,
        batch_size=shared["env"].num_envs,
        # Fresh steps cost less than a second pass over old ones.
        n_epochs=1,
        gae_lambda=0.95,
        rollout_buffer_class=_CappedTwinBuffer if config.shield else _TwinBuffer,
        **shared,
    )


def _off_policy(config: Config, devices: int, steps_done: int, shared: dict[str, Any]) -> SAC | TD3:
    shared |= {
        "learning_rate": 1e-3,
        "buffer_size": min(100_000, 1_000_000 // devices),
        "learning_starts": steps_done + 500,
        "batch_size": 128,
        "tau": 0.02,
    }
    if config.algo == "sac":
        return SAC(SacPolicy, ent_coef=2e-4, **shared)
    noise = NormalActionNoise(np.zeros(2 * devices + 1), np.full(2 * devices + 1, 0.15))
    return TD3(Td3Policy, action_noise=noise, target_policy_noise=0.05, **shared)


def build(config: Config, steps_done: int) -> BaseAlgorithm:
    """Return the learner, with its environments seeded apart from every other run's."""
    settings = sampler_for(config.environment).settings
    env, devices = _environment(config, settings), settings.devices
    shared = {"env": env, "gamma": 1.0, "seed": config.seed, "device": "cpu"}
    shared["policy_kwargs"] = {"shape": (config.policy, devices, config.width)}
    on_policy = config.algo == "ppo"
    model = _ppo(config, shared) if on_policy else _off_policy(config, devices, steps_done, shared)
    twins = TWINS if on_policy else 1
    seeds = np.random.SeedSequence([config.seed, steps_done]).generate_state(env.num_envs // twins)
    env.seed(seeds.repeat(twins).tolist())  # type: ignore[arg-type]
    model.num_timesteps = steps_done
    return model
