"""The batched environment as Stable-Baselines3's `VecEnv`."""

from collections.abc import Iterable, Sequence
from itertools import repeat
from typing import Any

import numpy as np
from gymnasium import Wrapper
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv

from dt_gym.envs.plain import PlainEnv
from dt_gym.envs.plain_batch import PlainBatch
from dt_gym.envs.prices import AdaptivePricesVector
from dt_gym.envs.setup import CHANGEABLE, Setup
from dt_gym.envs.vector import DigitalTwinVectorEnv
from dt_gym.errors import BadInput, needs_extra, unknown

with needs_extra("rl", "the Stable-Baselines3 adapter"):
    from stable_baselines3.common.vec_env import VecEnv
    from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

_METHODS_OF_EACH = ("action_masks", "render")

Chosen = dict[Any, list[int]]
"""The environments that `indices` choose: the rows of each batch that has any."""


class SB3VecEnv(VecEnv):
    """Wraps what `gym.make_vec("DigitalTwin-v0", ...)` returns, resetting in the same step.

    A batch may be inside `AdaptivePricesVector`. Several with the same spaces are put side by
    side. `set_attr` and `env_method("set_settings", ...)` hold from each chosen environment's next
    reset, or raise and change nothing. A batch of an `env_class` is only changed as a whole.
    """

    def __init__(self, *batches: VectorEnv[Any, Any, Any]) -> None:
        bare: list[Any] = [b.env if isinstance(b, AdaptivePricesVector) else b for b in batches]
        if not bare or not all(map(_is_ours, bare)):
            raise BadInput(
                'give the unwrapped result of gym.make_vec("DigitalTwin-v0", ...), or that inside '
                "AdaptivePricesVector"
            )
        if len(set(bare)) < len(bare):
            raise BadInput("a batch is given twice; make another with gym.make_vec")
        kinds = {
            (batch.single_observation_space.shape, batch.get_attr("actions")[0]) for batch in bare
        }
        if len(kinds) > 1:
            raise BadInput(
                "the batches differ in their spaces; give all the same devices and actions"
            )
        for batch in bare:
            # This class resets the batch itself, which is faster than unpacking `final_obs`.
            if batch.autoreset_mode is AutoresetMode.SAME_STEP:
                batch.autoreset_mode = AutoresetMode.DISABLED
        self._join(batches, batches[0].single_observation_space, batches[0].single_action_space)

    def _join(self, batches: Sequence[Any], observation_space: Any, action_space: Any) -> None:
        """Put the batches side by side, as one `VecEnv` with these spaces."""
        self.batches: Sequence[Any] = tuple(b.unwrapped for b in batches)
        self._has_class = not all(isinstance(b, DigitalTwinVectorEnv) for b in self.batches)
        self._places = [(batch, row) for batch in self.batches for row in range(batch.num_envs)]
        ends = np.cumsum([batch.num_envs for batch in batches]).tolist()
        self._parts = [(b, slice(e - b.num_envs, e)) for b, e in zip(batches, ends, strict=True)]
        super().__init__(ends[-1], observation_space, action_space)
        self._next_seeds: list[int | None] = [None] * self.num_envs
        self.set_options(None)

    def seed(self, seed: int | Sequence[int] | None = None) -> Sequence[int | None]:
        """Seed the next reset, with a number for each environment or with one for all.

        Environment i then gets that number + i, so space the seeds of two runs widely.
        """
        one_number = seed is None or isinstance(seed, int | np.integer)
        seeds: Any = super().seed(seed) if one_number else seed  # type: ignore[arg-type]
        if len(seeds) != self.num_envs:
            raise BadInput(f"got {len(seeds)} seeds; give one number, or {self.num_envs}")
        self._next_seeds = list(seeds)
        return self._next_seeds

    def set_options(self, options: Any = None) -> None:
        """Give the next reset its options, as one dictionary or one for each environment."""
        each = options if isinstance(options, list) else [options or {}] * self.num_envs
        self._next_options: list[dict[str, Any]] = [dict(one) for one in each]

    def reset(self) -> Any:
        """Start new episodes everywhere, or the `instance` that `set_options` gave."""
        if names := {name for options in self._next_options for name in options} - {"instance"}:
            raise unknown("option", min(names), ["instance"])
        observations = []
        for batch, part in self._parts:
            given = [options["instance"] for options in self._next_options[part] if options]
            options = {"instances": given} if given else None
            first, info = batch.reset(seed=self._next_seeds[part], options=options)
            observations.append(first)
            self.reset_infos[part] = _rows(info, batch.num_envs)
        self._next_seeds = [None] * self.num_envs
        self.set_options(None)
        return np.concatenate(observations)

    def step_async(self, actions: np.ndarray) -> None:
        """Keep the actions for `step_wait`."""
        if len(actions) != self.num_envs:
            raise BadInput(f"got {len(actions)} actions; give one for each of {self.num_envs}")
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Take a step everywhere, and reset the environments whose episodes end."""
        steps, infos = [], []
        for batch, part in self._parts:
            observations, rewards, terminated, cut, info = batch.step(self._actions[part])
            ended = terminated | cut
            rows = _rows(info, batch.num_envs)
            if ended.any():
                last = observations
                observations, info = batch.reset(options={"reset_mask": ended})
                firsts = _rows(info, batch.num_envs) if info else None
                for row in np.flatnonzero(ended).tolist():
                    rows[row]["terminal_observation"] = last[row]
                    rows[row]["TimeLimit.truncated"] = not terminated[row]
                    if firsts:
                        self.reset_infos[part.start + row] = firsts[row]
            infos += rows
            steps.append((observations, rewards.astype(np.float32), ended))
        joined = steps[0] if len(steps) == 1 else map(np.concatenate, zip(*steps, strict=True))
        observations, rewards, ended = joined
        return observations, rewards, ended, infos

    def action_masks(self) -> Any:
        """Return the devices that may be picked, as `[environment, device]`."""
        return np.concatenate([batch.call("action_masks") for batch in self.batches])

    def close(self) -> None:
        """Close the batches."""
        for batch in self.batches:
            batch.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        """Return a picture of each environment."""
        return self.env_method("render")

    def has_attr(self, attr_name: str) -> bool:
        """Return whether the environments have an attribute. Only `pick` has masks."""
        first = self.batches[0]
        if attr_name == "action_masks":
            return bool(first.get_attr("actions")[0] == "pick")
        return hasattr(first, attr_name) or super().has_attr(attr_name)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Return each environment's attribute. A method is that of its batch, and is not called."""
        places = self._chosen(indices)
        if callable(getattr(type(self.batches[0]), attr_name, None)):
            return [getattr(batch, attr_name) for batch, _ in places]
        values = {batch: batch.get_attr(attr_name) for batch in _by_batch(places)}
        return [values[batch][row] for batch, row in places]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Give environments a setting or all their `settings`, or whole batches their `shield`."""
        own = self.get_attr("class_and_settings", 0)[0].given if self._has_class else ()
        if attr_name in CHANGEABLE or attr_name in own:
            self.set_settings(indices, **{attr_name: value})
            return
        chosen = _by_batch(self._chosen(indices))
        if attr_name == "settings":
            for setup in _later_setups(chosen):
                setup.changed(setup.differences(value))
            for batch, rows in chosen.items():
                each = list(batch.get_attr("settings"))
                for row in rows:
                    each[row] = value
                batch.set_attr("settings", each)
            return
        if attr_name == "shield" or self._has_class:
            _require_whole(chosen, attr_name)
        for batch in chosen:
            batch.set_attr(attr_name, [value] * batch.num_envs)

    def set_settings(self, indices: VecEnvIndices = None, **changes: Any) -> None:
        """Change settings of all environments, or of `indices`, from each one's next reset on."""
        chosen = _by_batch(self._chosen(indices))
        if self._has_class:
            _require_whole(chosen, "a setting of an env_class")
            for batch in chosen:
                batch.call("set_settings", **changes)
            return
        for setup in _later_setups(chosen):
            setup.changed(changes)
        for batch, rows in chosen.items():
            batch.set_settings(rows, **changes)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method of each environment. Most are a batch's, and are called once for it."""
        indices = list(indices) if isinstance(indices, Iterable) else indices
        places = self._chosen(indices)
        if method_name == "set_settings":
            self.set_settings(indices, *args, **kwargs)
            return [None] * len(places)
        if method_name == "get_wrapper_attr":
            return self.get_attr(args[0], indices)
        if method_name == "set_wrapper_attr":
            self.set_attr(args[0], args[1], indices)
            return [True] * len(places)
        chosen = _by_batch(places)
        if method_name not in _METHODS_OF_EACH:
            _require_whole(chosen, f"{method_name}()")
        results = {batch: batch.call(method_name, *args, **kwargs) for batch in chosen}
        return [results[batch][row] for batch, row in places]

    def env_is_wrapped(
        self, wrapper_class: type[Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        """Return False for each environment: a batch has no single environments to wrap."""
        return [False] * len(self._chosen(indices))

    def _chosen(self, indices: VecEnvIndices) -> list[tuple[Any, int]]:
        """Return each chosen environment's batch and its row there."""
        if indices is None:
            return self._places
        try:
            rows = [indices] if isinstance(indices, int | np.integer) else indices
            return [self._places[index] for index in rows]
        except (TypeError, IndexError):
            raise BadInput(f"{indices=}; give numbers from 0 to {self.num_envs - 1}") from None


def _is_ours(batch: Any) -> bool:
    if isinstance(batch, SyncVectorEnv):  # The copies of a class that step in turn.
        return all(isinstance(env.unwrapped, PlainEnv) for env in batch.envs)
    return isinstance(batch, DigitalTwinVectorEnv | PlainBatch)


def _rows(info: dict[str, Any], count: int) -> list[dict[str, Any]]:
    """Return a batch's info as a dict for each environment."""
    names = [name for name in info if not name.startswith("_")]
    columns = (info[name].tolist() if info[name].ndim == 1 else info[name] for name in names)
    rows = zip(*columns, strict=True) if names else repeat((), count)
    return list(map(dict, map(zip, repeat(names), rows)))


def _by_batch(places: list[tuple[Any, int]]) -> Chosen:
    chosen: Chosen = {}
    for batch, row in places:
        chosen.setdefault(batch, []).append(row)
    return chosen


def _later_setups(chosen: Chosen) -> set[Setup]:
    """Return the setups of all batches but the first.

    A change is tried on these beforehand, so that no batch changes if a later one would refuse.
    """
    later = [(batch.get_attr("setup"), rows) for batch, rows in list(chosen.items())[1:]]
    return {setups[row] for setups, rows in later for row in rows}


def _require_whole(chosen: Chosen, name: str) -> None:
    if any(len(set(rows)) < batch.num_envs for batch, rows in chosen.items()):
        raise BadInput(
            f"{name} holds for a whole batch; leave out indices, or give SB3VecEnv several batches"
        )
