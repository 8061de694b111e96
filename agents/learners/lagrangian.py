"""Learns raw actions with no shield and no decoder: REINFORCE, with a price on each kind of limit.

It uses only the observation and what `step` returns, so it also trains inside wrappers and in a
subclass of `PlainEnv`. docs/training.md explains the design.
"""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from threadpoolctl import threadpool_limits

from dt_gym.envs.prices import KINDS, PriceRule, Prices, violations
from dt_gym.envs.setup import sampler_for
from dt_gym.errors import BadInput
from dt_gym.model.fields import Floats

from .. import mix
from ..agent import starting_weights
from ..config import Algorithm, Config
from ..environments import Batch, features_and_rows, limit_kinds, make_batch, settings_of
from ..networks import two_stage
from ..networks.two_stage import Singles
from . import soap
from .base import (
    Count,
    Events,
    Learner,
    Positive,
    Shapes,
    Tensors,
    diverged,
    mean_report,
    prices_state,
    restore_prices,
)


class Lagrangian(PriceRule, Algorithm):
    """`--algo lagrangian`. The fields of `PriceRule` are hyperparameters too."""

    learning_rate: Positive = 0.004
    """The size of the first steps. It falls to 0 over the run."""
    draws: Count | None = None
    """The episodes in an update; by default 32, and fewer if they are large or slow."""
    plays: Annotated[Count, Field(ge=2)] = 8
    """How often each draw is played. The plays are each other's baseline, so luck cancels."""
    noise_start: Positive = 0.5
    """The size of the exploration noise at the start."""
    noise_end: Positive = 0.1
    """The size of the exploration noise at the end."""
    first_failure_target: Annotated[Positive, Field(lt=1)] = 0.05
    """The failure target at the start, when noise causes most failures."""

    STEPS = 3_000_000
    WIDTH = 32
    SHIELD = False
    PRICES = True
    OPTIONS: ClassVar = {"across", "wide", "start", "wrap", "env_class"}

    @classmethod
    def default_steps(cls, config: Config) -> int:
        """Train for fewer steps in environments that step one by one, as they are far slower."""
        return cls.STEPS // (5 if config.steps_one_by_one else 1)

    def learner(self, config: Config, steps: int, jobs: int, events: Events) -> Learner:
        """Return the learner."""
        return LagrangianLearner(self, config, steps)

    def act(self, config: Config, weights: Tensors, observations: NDArray[Any]) -> NDArray[Any]:
        """Return the actions without noise."""
        return two_stage.act(weights, observations)

    def weight_shapes(self, config: Config, weights: Tensors) -> Shapes:
        """Return the shapes of the layers and the constants."""
        features = np.size(weights.get("centre", 0)) // 2
        rows = max(np.atleast_1d(weights.get("device", 0)).shape[-1] + 1, 3)
        fixed = {"centre": (2 * features,), "block_share": (1,)}
        return {**two_stage.shapes(features, rows, config.width), **fixed}


_DRAWS, _SLOW_DRAWS, _MIN_DRAWS = 32, 8, 4
"""The draws in an update: usually, in environments that step one by one, and at least."""
_DEVICE_SLOTS = 100
"""The size of a draw beyond which an update has fewer of them."""


def advantages(rewards: Floats, amounts: Floats, prices: Prices) -> Floats:
    """Return how much better each step did than the other plays of its draw.

    `rewards`, which hold no penalties, and the result are `[slot, play, draw]`. `amounts` are the
    violations, with the kind as a fourth axis.
    """
    # Divide by the draw's mean, so that each draw counts alike, as in the score. A step is credited
    # with the whole episode's reward and not only the later part. Sending ahead costs now what it
    # saves later, so the later part alone would depend much on the noise of earlier steps.
    total = rewards.sum(axis=0) / (np.abs(rewards).sum(axis=0).mean(axis=0) + 1e-12)
    # Where most plays break accuracy, delay counts less; otherwise sending nothing would win.
    total *= 1 - (amounts[..., KINDS.index("accuracy")] > 0).any(axis=0).mean(axis=0)
    gain = total - prices.charge(amounts)[::-1].cumsum(axis=0)[::-1]
    gain -= gain.mean(axis=1, keepdims=True)
    # Scale each draw, so that one with many failures does not outweigh the others.
    squares = np.mean(gain**2, axis=(0, 1))
    return np.asarray(gain / np.sqrt(squares + squares.mean() + 1e-12))


class LagrangianLearner:
    """Updates the network on the run's scenarios in turn. Each has its own prices."""

    def __init__(self, algorithm: Lagrangian, config: Config, steps: int) -> None:
        self.algorithm, self.config, self.steps = algorithm, config, steps
        self._rng = np.random.default_rng([config.seed, steps])
        self._kinds = limit_kinds(config)
        self._batches = [self._batch(keywords) for keywords in config.environments]
        self._prices = [Prices(algorithm, kinds=self._kinds) for _ in self._batches]
        features, rows = features_and_rows(self._batches)
        firsts = [self._seeded(batch).reshape(-1, features) for batch in self._batches]
        layers = {
            name: self._rng.standard_normal(shape, np.float32)
            * ((name not in two_stage.OUTPUTS) / shape[0] ** 0.5)
            for name, shape in two_stage.shapes(features, rows, config.width).items()
        }
        self._weights = layers | two_stage.constants(np.vstack(firsts), self._hidden_share(firsts))
        # A run that resumes gets its weights from its checkpoint, and `start` may be gone by then.
        if config.start and not steps:
            self._weights = self._started_from(starting_weights(config))
        self._optimiser, self._updates = soap.first_state(layers), 0

    def learn(self, until_steps: int, between: Callable[[], None]) -> None:
        """Update the weights until that many steps are played, and call `between` after each."""
        with threadpool_limits(1):  # The matrices are too small to gain from threads.
            while self.steps < until_steps:
                turn = self._updates % len(self._batches)
                batch, prices = self._batches[turn], self._prices[turn]
                if self.config.wide and self._rng.random() < self.config.wide:
                    # Each setting is met only once, so its prices stay at their first values.
                    batch, prices = self._wide_batch(batch), Prices(self.algorithm)
                self._update(batch, prices)
                between()

    def weights(self) -> Tensors:
        """Return a copy of the network."""
        return {name: layer.copy() for name, layer in self._weights.items()}

    def state(self) -> Tensors:
        """Return the network, the optimiser and the prices."""
        updates = {"updates": np.array([self._updates])}
        return {**self._weights, **self._optimiser, **updates, **prices_state(self._prices)}

    def restore(self, tensors: Tensors) -> None:
        """Load what `state` returned."""
        for name, table in (self._weights | self._optimiser).items():
            table[:] = tensors[name].reshape(table.shape)
        self._updates = int(tensors["updates"].item())
        restore_prices(self._prices, tensors)

    def report(self) -> Mapping[str, float | None]:
        """Return each kind's price and share of failures."""
        return mean_report(self._prices)

    def _update(self, batch: Batch, prices: Prices) -> None:
        hyper, progress = self.algorithm, min(self.steps / self.config.total_steps, 1)
        size = hyper.noise_start * (hyper.noise_end / hyper.noise_start) ** progress
        passes, rewards, amounts = self._play(batch, two_stage.Noise(self._rng, size))
        better = advantages(rewards, amounts, prices).reshape(len(passes), -1).astype(np.float32)
        slots = [two_stage.backward(self._weights, *x) for x in zip(passes, better, strict=True)]
        gradients = {name: np.sum([slot[name] for slot in slots], axis=0) for name in slots[0]}
        if not all(np.isfinite(gradient**2).all() for gradient in gradients.values()):
            raise diverged(self.steps)
        self._updates += 1
        self.steps += rewards.size
        rate = hyper.learning_rate * soap.warm_up(self._updates) * (1 - progress)
        for name, move in soap.directions(self._optimiser, gradients, self._updates).items():
            self._weights[name] += rate * move
        target = hyper.first_failure_target ** (1 - progress) * hyper.failure_target**progress
        prices.update((amounts > 0).any(axis=0).mean(axis=(0, 1)), target)

    def _play(
        self, batch: Batch, noise: two_stage.Noise
    ) -> tuple[list[two_stage.Pass], Floats, Floats]:
        """Play new draws, and return each slot's pass, rewards and violations."""
        observations, _ = batch.reset()
        passes, rewards, amounts = [], [], []
        for _ in range(settings_of(batch).slots):
            seen = np.asarray(observations, np.float32)
            passes.append(two_stage.forward(self._weights, seen, noise))
            if not np.isfinite(passes[-1].actions).all():
                raise diverged(self.steps)
            observations, reward, _, _, info = batch.step(passes[-1].actions)
            if not (np.isfinite(reward).all() and np.isfinite(observations).all()):
                raise BadInput("an observation or a reward is not finite; mend wrap or env_class")
            rewards.append(reward.reshape(self.algorithm.plays, -1))
            amounts.append(violations(info, self._kinds).reshape(*rewards[-1].shape, -1))
        return passes, np.array(rewards), np.array(amounts)

    def _batch(self, keywords: dict[str, Any]) -> Batch:
        settings = sampler_for(keywords).settings
        most = _SLOW_DRAWS if self.config.steps_one_by_one else _DRAWS
        fitting = most * _DEVICE_SLOTS // (settings.devices * settings.slots)
        draws = self.algorithm.draws or min(max(fitting, _MIN_DRAWS), most)
        # With no weight on the fixed penalties, even a subclass's own reward is free of them.
        free = {f"penalty_{kind}": 0 for kind in ("flat", *self._kinds)}
        return make_batch(self.config, draws * self.algorithm.plays, keywords | free)

    def _wide_batch(self, usual: Batch) -> Batch:
        """Return a batch with wide settings. It keeps those that the observation does not show."""
        kept = settings_of(usual)
        drawn = mix.draw_wide_settings(self._rng)
        batch = self._batch(drawn.replace(min_update=kept.min_update, loss=kept.loss).to_dict())
        self._seeded(batch)
        return batch

    def _started_from(self, start: Tensors) -> dict[str, Singles]:
        """Return trained weights in place of the random ones, if they fit this environment."""
        if any(start[name].shape != layer.shape for name, layer in self._weights.items()):
            raise BadInput(
                f"--start {self.config.start} has another number of features or actions for a "
                "device than this environment; leave out --start"
            )
        return {**start, "block_share": self._weights["block_share"]}

    def _seeded(self, batch: Batch) -> Singles:
        """Give the plays of each draw one seed, so that they meet the same episodes from now on."""
        seeds = self._rng.integers(2**62, size=batch.num_envs // self.algorithm.plays).tolist()
        return np.asarray(batch.reset(seed=seeds * self.algorithm.plays)[0], np.float32)

    def _hidden_share(self, firsts: list[Singles]) -> float | None:
        """Return the share of devices that is scheduled, if a wrapper hides it from the network."""
        shares = [min(s.blocks / s.devices, 1) for s in map(settings_of, self._batches)]
        column = two_stage.BLOCK_SHARE
        if firsts[0].shape[1] > column and all(
            np.allclose(first[:, column], share)
            for first, share in zip(firsts, shares, strict=True)
        ):
            return None
        if len(set(shares)) > 1:
            raise BadInput(
                "the scenarios schedule different shares of their devices, and the observation "
                "hides that; keep the feature block_share in its place, or leave out --across"
            )
        return shares[0]
