"""From a run's settings to a Stable-Baselines3 model with its environments."""

from typing import Any

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm

from dt_gym.envs.prices import PriceRule, Prices
from dt_gym.envs.setup import sampler_for
from dt_gym.errors import BadInput
from dt_gym.model.settings import Settings

from ...config import Config
from ...environments import make_batch
from .base import Sb3Algorithm
from .training_envs import TrainingEnvs

_DRAWS_PER_VARIATION = 16
"""With `--vary`, one draw in so many is of each variation."""


def build(config: Config, steps_done: int) -> BaseAlgorithm:
    """Return the model, counting on from a step."""
    algorithm = config.algorithm
    assert isinstance(algorithm, Sb3Algorithm)
    settings = [sampler_for(keywords).settings for keywords in config.environments]
    sizes = {one.devices for one in settings}
    if config.policy == "mlp" and len(sizes) > 1:
        raise BadInput("an MLP takes one number of devices; use --policy shared, or --set devices=")
    env = _environments(config, algorithm, settings, steps_done)
    shared = {"env": env, "seed": config.seed, "device": "cpu"}
    shared |= {"learning_rate": algorithm.rate(), "gamma": algorithm.gamma}
    shared["policy_kwargs"] = {"shape": env.shape, "padded": len(sizes) > 1}
    widest = max(settings, key=lambda one: one.devices)
    model: BaseAlgorithm = algorithm.model(config, widest, steps_done, shared)
    model.num_timesteps = steps_done
    return model


def _environments(
    config: Config, algorithm: Sb3Algorithm, settings: list[Settings], steps_done: int
) -> TrainingEnvs:
    """Return a batch for each scenario and variation, seeded apart from every other run's."""
    draws, plays = algorithm.layout(config, max(one.devices for one in settings))
    changes = _variations(settings[0]) if config.vary else []
    few = max(draws // _DRAWS_PER_VARIATION, 1)
    each = max(round((draws - few * len(changes)) / len(settings)), 1)
    shares = [(each, keywords) for keywords in config.environments]
    shares += [(few, config.environment | change) for change in changes]
    # Each scenario has prices of its own, as its limits are not equally hard to keep.
    rule = algorithm if config.prices and isinstance(algorithm, PriceRule) else None
    prices = [Prices(rule) if rule else None for _ in shares]
    batches = [
        make_batch(config, count * plays, keywords, own)
        for (count, keywords), own in zip(shares, prices, strict=True)
    ]
    stream = np.random.SeedSequence([config.seed, steps_done])
    seeds = stream.generate_state(sum(count for count, _ in shares)).repeat(plays).tolist()
    return TrainingEnvs(config, batches, seeds, list(filter(None, prices)))


def _variations(settings: Settings) -> list[dict[str, Any]]:
    """Return a frugal, a crowded and a long variation with as many devices."""
    long = {"slots": 5 * settings.slots, "energy_j": 5 * settings.energy_j}
    return [
        {"energy_j": settings.energy_j / 5},
        {"blocks": max(round(0.8 * settings.blocks), 1)},
        long | {"fading_correlation": 0.9, "arrivals": "bursty", "accuracy": settings.accuracy[0]},
    ]
