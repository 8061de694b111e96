"""A warm start: supervised learning of what another method does."""

import torch
from torch.nn import functional

from ...config import Config
from ...environments import demonstrations
from ...networks.actor import REACH, to_choices
from ...networks.sb3_policies import Actor

EPOCHS = 60
BATCH = 128
_SHARPNESS = 3.0
"""The factor from a priority to the logit of being scheduled."""


def imitate(actor: Actor, config: Config) -> None:
    """Fit `actor` to the schedule, powers and airtime of the method `config.imitate`."""
    seen, actions = demonstrations(config)
    observations, choices = torch.as_tensor(seen), torch.as_tensor(to_choices(actions))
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
