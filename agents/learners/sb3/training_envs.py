"""`SB3VecEnv` as the built-in learners train in it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete
from numpy.typing import NDArray

from dt_gym.envs.prices import PriceRule, Prices
from dt_gym.errors import BadInput
from dt_gym.model.settings import Settings

from ...config import Config
from ...environments import (
    Batch,
    features_and_rows,
    limit_kinds,
    make_batch,
    settings_of,
    true_observations,
)
from ...networks.actor import REACH, Shape, features_of, to_actions
from ...vec_env import SB3VecEnv

_DRAWS_PER_VARIATION = 16
"""With `--vary`, one draw in so many is of each variation."""
_MAX_REWARD = 3.0
"""The cap on a shaped reward, in a slot's mean delay. Very hard draws would otherwise dominate."""
_MIN_MEAN_DELAY = 0.01
"""As a share of a slot. It keeps the scale of a draw with almost nothing to send finite."""


class TrainingEnvs(SB3VecEnv):
    """An `SB3VecEnv` with four changes for the built-in learners.

    - It takes the networks' choices (see `networks/actor.py`) in place of actions.
    - It pads observations with zeros up to the most devices, so that scenarios can be mixed.
    - It shapes the rewards of targets and picks; see `_delay_to_come`.
    - It returns empty infos, as building them costs more than simulating. Episodes are never cut
      short, so no learner needs the last observation from them.
    """

    def __init__(
        self, config: Config, batches: Sequence[Batch], seeds: list[int], prices: list[Prices]
    ) -> None:
        self.prices, self._first_seeds, self._is_wrapped = prices, seeds, bool(config.wrap)
        self._settings = {batch: settings_of(batch) for batch in batches}
        widest = max(batches, key=lambda batch: self._settings[batch].devices)
        devices, seen = self._settings[widest].devices, widest.single_observation_space
        features, rows = features_and_rows(batches)
        if config.env_class and rows != 3:
            raise BadInput(
                f"{config.algo} gives three values for each device, and {config.env_class} takes "
                f"{rows}; use --algo lagrangian"
            )
        self.shape = Shape(config.policy, config.actions, devices, config.width, features)
        self._infos: list[dict[str, Any]] = [{}] * len(seeds)
        self._expected, self._scale = np.zeros(len(seeds)), np.ones(len(seeds))
        choices = Box(-REACH, REACH, (self.shape.choices,), np.float32)
        self._join(batches, seen, Discrete(devices) if config.actions == "pick" else choices)

    def reset(self) -> Any:
        """Start the first episodes."""
        observations = self._blank()
        for batch, part in self._parts:
            self._begin(batch, part, observations, self._first_seeds[part])
        return observations

    def step_async(self, actions: NDArray[Any]) -> None:
        """Keep the choices for `step_wait`."""
        shape = self.shape
        picks = shape.actions == "pick"
        self._actions = actions if picks else to_actions(actions, shape.devices, shape.actions)

    def step_wait(self) -> Any:
        """Play one step everywhere, and start new episodes where they end."""
        observations = self._blank()
        rewards, ended = np.empty(self.num_envs, np.float32), np.empty(self.num_envs, bool)
        for batch, part in self._parts:
            actions = self._actions[part]
            if actions.ndim > 1:
                actions = actions[..., : self._settings[batch].devices].reshape(len(actions), -1)
            seen, rewards[part], ended[part], *_ = batch.step(actions)
            over = ended[part.start]
            if self.shape.actions != "raw":
                expected = 0.0 if over else self._delay_to_come(batch, seen)
                saved = rewards[part] + self._expected[part] - expected
                rewards[part] = np.clip(saved * self._scale[part], -_MAX_REWARD, _MAX_REWARD)
                self._expected[part] = expected
            if over:
                self._begin(batch, part, observations)
            else:
                observations[part, : seen.shape[1]] = seen
        return observations, rewards, ended, self._infos

    def _blank(self) -> NDArray[np.float32]:
        return np.zeros((self.num_envs, self.shape.devices * self.shape.features), np.float32)

    def _begin(self, batch: Batch, part: slice, out: NDArray[Any], seeds: Any = None) -> None:
        seen, _ = batch.reset(seed=seeds)
        out[part, : seen.shape[1]] = seen
        if self.shape.actions != "raw":
            self._expected[part] = expected = self._delay_to_come(batch, seen)
            mean_delay = expected / self._settings[batch].slots
            self._scale[part] = 1 / np.maximum(mean_delay, _MIN_MEAN_DELAY)

    def _delay_to_come(self, batch: Batch, seen: NDArray[Any]) -> Any:
        """Return the decoder's estimate of the delay that is still to come, in slots.

        Sending bits early costs delay now and saves nearly as much later, which is hard to learn
        from. A step is therefore rewarded for how much it lowers the delay so far plus this
        estimate. That changes a return only by a scale and a shift that no action affects.
        """
        observations = true_observations(batch) if self._is_wrapped else seen
        column = features_of(self.shape.actions).index
        return observations[:, column("even_airtime")] / observations[:, column("urgency")]


def training_envs(
    config: Config, settings: list[Settings], draws: int, plays: int, steps_done: int
) -> TrainingEnvs:
    """Return the environments of a run: a batch for each scenario and variation."""
    changes = _variations(settings[0]) if config.vary else []
    few = max(draws // _DRAWS_PER_VARIATION, 1)
    each = max(round((draws - few * len(changes)) / len(settings)), 1)
    shares = [(each, keywords) for keywords in config.environments]
    shares += [(few, config.environment | change) for change in changes]
    # Each scenario has prices of its own, as its limits are not equally hard to keep.
    algorithm = config.algorithm
    rule = algorithm if config.prices and isinstance(algorithm, PriceRule) else None
    prices = [Prices(rule, kinds=limit_kinds(config)) if rule else None for _ in shares]
    batches = [
        make_batch(config, count * plays, keywords, own)
        for (count, keywords), own in zip(shares, prices, strict=True)
    ]
    # Not seed + i, which would give the runs of seeds 0 and 1 nearly the same episodes.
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
