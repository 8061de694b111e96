"""A Stable-Baselines3 model, as the training loop takes it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from dt_gym.errors import needs_extra

with needs_extra("rl", "every learner but es, reinforce and lagrangian"):
    import torch
    from stable_baselines3 import PPO, SAC, TD3
    from stable_baselines3.common.callbacks import BaseCallback
    from stable_baselines3.common.logger import KVWriter, Logger

from ...config import Config
from ...events import Events
from ...networks.sb3_policies import actor_of
from ..base import Tensors, diverged
from ..pricing import mean_report, prices_state, restore_prices
from . import checkpoint
from .building import build
from .imitation import imitate
from .off_policy import anchor


@contextmanager
def _one_thread() -> Iterator[None]:
    """The networks are so small that a second thread halves the speed."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


class Sb3Learner:
    """PPO, SAC, TD3, DDPG or DQN. One that starts at step 0 imitates first, if it is to."""

    @_one_thread()
    def __init__(self, config: Config, steps: int, events: Events) -> None:
        self.model = build(config, steps)
        self._prices = getattr(self.model.env, "prices", [])
        self.model.set_logger(Logger(None, [_Losses(events)]))
        actor = actor_of(self.model.policy)
        if config.imitate and not steps:
            imitate(actor, config)
            if isinstance(self.model, TD3):
                self.model.actor_target.load_state_dict(self.model.actor.state_dict())
        self._anchor = None
        # Both an imitated policy and the decoder's own are too good to hand to a new critic.
        if isinstance(self.model, SAC | TD3) and (config.imitate or config.actions == "targets"):
            # The critic earns its say slowly, and most slowly over a sharp, imitated policy.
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
        """Return the weights that it takes to play."""
        return checkpoint.actor_weights(self.model)

    def state(self) -> Tensors:
        """Return every network and optimiser."""
        fixed = self._anchor.state_dict() if self._anchor else {}
        tensors = {f"anchor/{name}": value.numpy() for name, value in fixed.items()}
        return {**checkpoint.learner_state(self.model), **tensors, **prices_state(self._prices)}

    def restore(self, tensors: Tensors) -> None:
        """Load what `state` returned."""
        checkpoint.restore(self.model, tensors)
        restore_prices(self._prices, tensors)
        if self._anchor:
            # A checkpoint without an anchor is tied to where it stands.
            found = {n: tensors.get(f"anchor/{n}", v) for n, v in self.weights().items()}
            self._anchor.load_state_dict({name: torch.tensor(v) for name, v in found.items()})

    def report(self) -> Mapping[str, float | None]:
        """Return each kind's price and share of failures, if the run has prices."""
        return mean_report(self._prices)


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
