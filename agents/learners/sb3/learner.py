"""A Stable-Baselines3 model, as a `Learner` of the training loop: imitation and checkpoints."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from dt_gym.errors import needs_extra

with needs_extra("rl", "every learner but es, reinforce and lagrangian"):
    import torch
    from stable_baselines3 import PPO, SAC, TD3
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.callbacks import BaseCallback
    from stable_baselines3.common.logger import KVWriter, Logger
    from torch.nn import functional

from ...config import Config
from ...environments import demonstrations
from ...networks.actor import REACH, to_choices
from ...networks.sb3_policies import Actor, actor_of
from ..base import Events, Tensors, diverged, mean_report, prices_state, restore_prices
from .subclasses import anchor

EPOCHS = 60
BATCH = 128
"""The passes over the expert's steps when imitating, and the steps in a minibatch."""
_SHARPNESS = 3.0
"""The factor from a priority to the logit of being scheduled."""


@contextmanager
def _one_thread() -> Iterator[None]:
    """Keep PyTorch to one thread. The networks are so small that a second halves the speed."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


class Sb3Learner:
    """PPO, SAC, TD3, DDPG or DQN. With `imitate`, a new model first copies the expert."""

    @_one_thread()
    def __init__(self, model: BaseAlgorithm, config: Config, events: Events) -> None:
        self.model = model
        self._prices = getattr(self.model.env, "prices", [])
        self.model.set_logger(Logger(None, [_Losses(events)]))
        actor = actor_of(self.model.policy)
        if config.imitate and not self.steps:
            imitate(actor, config)
            if isinstance(self.model, TD3):
                self.model.actor_target.load_state_dict(self.model.actor.state_dict())
        self._anchor = None
        # An imitated policy starts out good, and so does any policy behind the decoder.
        if isinstance(self.model, SAC | TD3) and (config.imitate or config.actions == "targets"):
            # Raise the weight of the value estimate gradually. Early estimates are noisy and
            # would undo a good start, above all an imitated one.
            first = 0.01 if config.imitate else 0.5
            self._anchor = anchor(actor, lambda: first + self.steps / 1_000_000)

    @property
    def steps(self) -> int:
        """The environment steps so far."""
        return self.model.num_timesteps

    @_one_thread()
    def learn(self, until_steps: int, between: Callable[[], None]) -> None:
        """Learn, and call `between` whenever an update is complete."""
        # PPO counts the interval in rollouts, and the others in episodes.
        interval = 1 if isinstance(self.model, PPO) else 10 * self.model.n_envs
        steps, callback = until_steps - self.steps, _Between(between)
        try:
            self.model.learn(steps, callback, interval, reset_num_timesteps=False)
        except ValueError as error:
            # PyTorch refuses a distribution, and the environment an action, that is not finite.
            if "nan" in str(error).lower() or "Expected parameter" in str(error):
                raise diverged(self.steps) from None
            raise

    def weights(self) -> Tensors:
        """Return the weights that are needed to play."""
        return actor_weights(self.model)

    def state(self) -> Tensors:
        """Return every network and optimiser."""
        fixed = self._anchor.state_dict() if self._anchor else {}
        tensors = {f"anchor/{name}": value.numpy() for name, value in fixed.items()}
        return {**learner_state(self.model), **tensors, **prices_state(self._prices)}

    def restore(self, tensors: Tensors) -> None:
        """Load what `state` returned."""
        restore(self.model, tensors)
        restore_prices(self._prices, tensors)
        if self._anchor:
            # An older checkpoint has no frozen copy of the first policy; use its current one.
            found = {n: tensors.get(f"anchor/{n}", v) for n, v in self.weights().items()}
            self._anchor.load_state_dict({name: torch.tensor(v) for name, v in found.items()})

    def report(self) -> Mapping[str, float | None]:
        """Return each kind's price and share of failures, if the run has prices."""
        return mean_report(self._prices)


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


def actor_weights(model: BaseAlgorithm) -> Tensors:
    """Return a copy of the weights that are needed to play."""
    return {name: v.numpy().copy() for name, v in actor_of(model.policy).state_dict().items()}


def learner_state(model: BaseAlgorithm) -> Tensors:
    """Return every network and optimiser as plain arrays, so that no file needs pickle."""
    tensors: dict[str, Any] = {}
    for part, state in model.get_parameters().items():
        if part.endswith("optimizer"):
            slots = state["state"].items()
            state = {f"{i}/{name}": v for i, moments in slots for name, v in moments.items()}
        tensors |= {f"{part}/{name}": value.numpy() for name, value in state.items()}
    return tensors


def restore(model: BaseAlgorithm, tensors: Tensors) -> None:
    """Load what `learner_state` returned."""
    parts: Any = model.get_parameters()
    for part, state in parts.items():
        prefix = f"{part}/"
        own = {
            k[len(prefix) :]: torch.tensor(v) for k, v in tensors.items() if k.startswith(prefix)
        }
        if part.endswith("optimizer"):
            state["state"] = defaultdict(dict)
            for key, value in own.items():
                index, name = key.split("/")
                state["state"][int(index)][name] = value
        else:
            parts[part] = own
    model.set_parameters(parts)


class _Between(BaseCallback):
    def __init__(self, between: Callable[[], None]) -> None:
        super().__init__()
        self._between = between

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        self._between()


class _Losses(KVWriter):
    def __init__(self, events: Events) -> None:
        self._events = events

    def write(self, key_values: dict[str, Any], key_excluded: Any, step: int = 0) -> None:
        self._events.add(key_values, step)
