"""A warm start: supervised learning of what another method does."""

from contextlib import suppress
from typing import Any

import numpy as np
import torch
from torch.nn import functional

import dt_gym
from dt_gym.console import progress
from dt_gym.envs.single import DigitalTwinEnv
from dt_gym.methods.demonstration import plan_actions
from dt_gym.methods.loading import load

from ...config import Config
from ...networks.actor import REACH, to_choices
from ...networks.sb3_policies import Actor

EPOCHS = 60
BATCH = 128
_SHARPNESS = 3.0


def imitate(actor: Actor, config: Config) -> None:
    """Fit `actor` to the schedule, powers and airtime of the method `config.imitate`."""
    observations, choices = map(torch.as_tensor, _demonstrations(config))
    devices = choices.shape[1] // 2
    optimiser = torch.optim.Adam(actor.parameters(), 3e-3)
    decay = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, EPOCHS)
    for _ in range(EPOCHS):
        for batch in torch.randperm(len(choices)).split(BATCH):
            made, shown = actor(observations[batch]), choices[batch]
            if config.algo != "ppo":
                made = REACH * made.tanh()
            scheduled = (shown[:, :devices] > 0).float()
            sends = shown[:, devices:-1] > -REACH
            power = (made[:, devices : 2 * devices] - shown[:, devices:-1]) ** 2 * sends
            airtime = (made[:, 2 * devices :] - shown[:, -1:]) ** 2
            loss = functional.binary_cross_entropy_with_logits(
                _SHARPNESS * made[:, :devices], scheduled
            )
            loss = loss + power.mean() + airtime.mean()
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
        decay.step()


def _demonstrations(config: Config) -> tuple[np.ndarray, np.ndarray]:
    settings: Any = config.environment
    expert, env = load(config.imitate), DigitalTwinEnv(**settings)
    count = config.imitate_episodes
    observations, actions = [], []
    with progress(f"asking {config.imitate}", count) as done:
        for index in range(count):
            (instance,) = env.sampler.instances(1, "imitation", config.seed * count + index)
            with suppress(dt_gym.Infeasible, dt_gym.NoPlanFound):
                shown = plan_actions(instance, dt_gym.solve(instance, expert))
                observation, _ = env.reset(options={"instance": instance})
                for action in shown:
                    observations.append(observation)
                    actions.append(action)
                    observation, *_ = env.step(action)
            done(index + 1)
    if not actions:
        raise dt_gym.NoPlanFound(f"{config.imitate} found no plan to imitate; try priced")
    return np.array(observations), to_choices(np.array(actions))
