"""The batched environment as Stable-Baselines3's `VecEnv`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import Wrapper

from dt_gym.envs.vector import DigitalTwinVectorEnv
from dt_gym.errors import BadInput, needs_extra

with needs_extra("rl", "the Stable-Baselines3 adapter"):
    from stable_baselines3.common.vec_env import VecEnv
    from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn


class SB3VecEnv(VecEnv):
    """Wraps what `gym.make_vec("DigitalTwin-v0", ...)` returns, resetting in the same step.

    Several batches with the same number of devices are put side by side.
    """

    def __init__(self, *batches: DigitalTwinVectorEnv) -> None:
        if not batches or not all(isinstance(b, DigitalTwinVectorEnv) for b in batches):
            raise BadInput('give the unwrapped result of gym.make_vec("DigitalTwin-v0", ...)')
        self.batches = batches
        self._owners = [batch for batch in batches for _ in range(batch.num_envs)]
        ends = np.cumsum([batch.num_envs for batch in batches])
        self._parts = [(b, slice(e - b.num_envs, e)) for b, e in zip(batches, ends, strict=True)]
        first = batches[0]
        super().__init__(int(ends[-1]), first.single_observation_space, first.single_action_space)

    def seed(self, seed: int | Sequence[int] | None = None) -> Sequence[int | None]:
        """Seed the next reset, with one number or one for each environment."""
        if not isinstance(seed, Sequence):
            return super().seed(seed)
        self._seeds = list(seed)
        return self._seeds

    def reset(self) -> Any:
        """Start new episodes everywhere."""
        observations = []
        for batch, part in self._parts:
            seeds = None if self._seeds[0] is None else self._seeds[part]
            given = [options["instance"] for options in self._options[part] if options]
            options = {"instances": given} if given else None
            observations.append(batch.reset(seed=seeds, options=options)[0])
        self._reset_seeds()
        self._reset_options()
        return np.concatenate(observations)

    def step_async(self, actions: np.ndarray) -> None:
        """Keep the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Play one slot everywhere."""
        steps, infos = [], []
        for batch, part in self._parts:
            observations, rewards, ended, _, info = batch.step(self._actions[part])
            columns = {name: v.tolist() for name, v in info.items() if not name.startswith("_")}
            if ended[0]:
                columns["terminal_observation"] = observations
                columns["TimeLimit.truncated"] = [False] * batch.num_envs
                observations = batch.reset()[0]
            rows = zip(*columns.values(), strict=True)
            infos += [dict(zip(columns, row, strict=False)) for row in rows]
            steps.append((observations, rewards.astype(np.float32), ended))
        observations, rewards, ended = map(np.concatenate, zip(*steps, strict=True))
        return observations, rewards, ended, infos

    def close(self) -> None:
        """Close the batches."""
        for batch in self.batches:
            batch.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        """Return a picture of each environment."""
        return [image for batch in self.batches for image in batch.render()]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Return an attribute of the batch that each environment belongs to."""
        return [getattr(self._owners[i], attr_name) for i in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute, which holds for the whole batch of each environment."""
        for i in self._get_indices(indices):
            setattr(self._owners[i], attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method once on each batch, and return its result for each environment."""
        owners = [self._owners[i] for i in self._get_indices(indices)]
        results = {b: getattr(b, method_name)(*args, **kwargs) for b in dict.fromkeys(owners)}
        return [results[owner] for owner in owners]

    def env_is_wrapped(
        self, wrapper_class: type[Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        """Return False for each environment: a batch has no single environments to wrap."""
        return [False for _ in self._get_indices(indices)]
