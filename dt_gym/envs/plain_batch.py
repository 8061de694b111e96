"""Many copies of a `PlainEnv` subclass, played at once on arrays with a last axis for the copy."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ..errors import BadInput
from ..model.feed import Feed
from ..model.instance import Instance
from ..model.sampler import Episodes
from ..model.slot import Decision
from .copies import Copies, Info, Seed, require_room, with_masks
from .inputs import (
    checked_actions,
    checked_autoreset_mode,
    checked_instances,
    checked_mask,
    checked_step_limit,
    refuse_nan,
    require_names,
)
from .plain import PlainEnv
from .subclassing import VariantError, own_generator, replaces

_IN_TURN = 'give gym.make_vec vectorization_mode="sync", or set batched = False'
_LIMITS_OF_EACH_DEVICE = ("beta", "max_power_dbm", "energy_j")
_OPTIONAL = ("mean_gain", "mean_arrival_bits", "positions_m")


class PlainBatch(VectorEnv[Any, Any, Any]):
    """`num_envs` copies of a class with `batched = True`, all of which `env` plays at once.

    It behaves as Gymnasium's `SyncVectorEnv` of those copies does, except that they all have the
    same settings and are in the same slot.
    """

    def __init__(
        self,
        env: PlainEnv,
        num_envs: int,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
    ) -> None:
        require_room(num_envs, env.setup)
        self.env, self.num_envs = env, int(num_envs)
        self.autoreset_mode = autoreset_mode
        self.max_episode_steps = checked_step_limit(max_episode_steps)
        self.single_observation_space = env.observation_space
        self.single_action_space = env.action_space
        self.observation_space = batch_space(env.observation_space, self.num_envs)
        self.action_space = batch_space(env.action_space, self.num_envs)
        self._copies = Copies(self.num_envs, env.setup, threads=1)  # For their generators.
        self._everyone = np.ones(self.num_envs, bool)
        self._steps, self._is_over = 0, False

    @property
    def autoreset_mode(self) -> Any:
        """When finished episodes are reset: in the next step, the same, or by `reset`."""
        return self.metadata["autoreset_mode"]

    @autoreset_mode.setter
    def autoreset_mode(self, mode: AutoresetMode | str) -> None:
        self.metadata = {"render_modes": [], "autoreset_mode": checked_autoreset_mode(mode)}

    @property
    def settings(self) -> Any:
        """The settings of the next episodes."""
        return self.env.settings

    def reset(self, *, seed: Seed = None, options: dict[str, Any] | None = None) -> Any:
        """Start the next episode, or `options["instances"]`, in all copies."""
        options = options or {}
        require_names("option", options, ["instances", "instance", "reset_mask"])
        if not checked_mask(options.get("reset_mask"), self.num_envs).all():
            raise BadInput(f"the copies of a batched class are reset together; {_IN_TURN}")
        given = checked_instances(options, self.num_envs, self.settings.devices)
        self._copies.seed(seed, None)
        if isinstance(seed, int | np.integer):
            VectorEnv.reset(self, seed=int(seed))
        return self._restart(given)

    def step(self, actions: Any) -> Any:
        """Take a step in every copy, and reset them at the end as `autoreset_mode` says."""
        size = self.num_envs
        if self._is_over:
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise ResetNeeded("the episodes have ended; call reset()")
            observations, info = self._restart()
            return observations, np.zeros(size), ~self._everyone, ~self._everyone, info
        values = checked_actions(actions, self.action_space.shape or (), "an action for each copy")
        refuse_nan(values)
        seen, reward, ended, _, info = self.env.step(values.T)
        self._steps += 1
        cut = self._steps == self.max_episode_steps
        observations, info = np.ascontiguousarray(seen.T), self._info(info)
        self._is_over = ended or cut
        if self._is_over and self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = {"final_obs": np.fromiter(observations, object, size), "final_info": info}
            observations, info = self._restart()
            info = with_masks(final, self._everyone) | info
        rewards = np.full(size, reward, float)
        return observations, rewards, np.full(size, ended), np.full(size, cut), info

    def action_masks(self) -> Any:
        """Return the devices that may be picked, as `[copy, device]`."""
        return self.env.action_masks().T

    def set_settings(self, **changes: Any) -> None:
        """Change settings of all copies, from the next reset on."""
        self.env.set_settings(**changes)

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Return each copy's attribute, or what its method returns."""
        env, rows = self.env, range(self.num_envs)
        if name == "np_random":
            return tuple(self._copies.hand_out())
        if name == "np_random_seed":
            return tuple(self._copies.seeds)
        if name == "instance":
            return tuple(self._episodes.instance(row, self._limits) for row in rows)
        if name == "drawn":
            return tuple({n: table[..., row] for n, table in env.drawn.items()} for row in rows)
        if name == "decision":
            return tuple(map(Decision, *(table.T for table in env.decision)))
        if name in ("reset", "step", "render", "present", "plan", "broken"):
            raise BadInput(f"the copies of a batched class have no {name} each; {_IN_TURN}")
        value = getattr(env, name)
        value = value(*args, **kwargs) if callable(value) else value
        if isinstance(value, np.ndarray) and name not in type(self.settings).model_fields:
            return tuple(self._by_copy(value))
        return (value,) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Return each copy's attribute."""
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set an attribute to one value, or from a list that has the same for each copy."""
        each = values if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(each) != self.num_envs:
            raise BadInput(f"got {len(each)} values of {name}; give one, or {self.num_envs}")
        if name == "np_random":
            self._copies.hand_out()[:] = each
        elif not hasattr(self.env, name):
            # Either `penalty_<own limit>`, or an unknown name, which `set_settings` refuses.
            self.env.set_settings(**{name: self._shared(name, each)})
        else:
            setattr(self.env, name, self._shared(name, each))

    def _shared(self, name: str, each: Sequence[Any]) -> Any:
        if all(value is each[0] or np.array_equal(value, each[0]) for value in each):
            return each[0]
        raise BadInput(f"the copies of a batched class share their {name}; {_IN_TURN}")

    def _restart(self, given: Sequence[Instance] | None = None) -> tuple[Any, Info]:
        env, rngs = self.env, self._copies.rngs
        draws = replaces(type(env), "draw_episode")
        own_rngs = [own_generator(rng, rewind=given is None) for rng in rngs] if draws else []
        # A feed that is used again draws episodes in advance, which would change the states that
        # seed `own_rngs`. So each reset makes a new one.
        self._episodes = Episodes.of(given) if given else Feed(env.sampler, rngs).next()
        self._limits = given[0] if given else env.settings
        first = self._episodes.instance(0, self._limits)
        tables = _tables(self._episodes)
        drawn = [
            env.draw_for(_with(first, _of_copy(tables, row)), rng)
            for row, rng in enumerate(own_rngs)
        ]
        stacked = {name: _copy_last(table) for name, table in tables.items()}
        stacked |= {name: None for name in _OPTIONAL if np.isnan(stacked[name]).all()}
        stacked |= {name: getattr(first, name)[:, None] for name in _LIMITS_OF_EACH_DEVICE}
        options = {"instance": _with(first, stacked), "drawn": self._stacked(drawn)}
        seen, info = env.reset(options=options)
        self._steps, self._is_over = 0, False
        return np.ascontiguousarray(seen.T), self._info(info)

    def _stacked(self, drawn: list[dict[str, Any]]) -> dict[str, Any]:
        try:
            return {
                name: _copy_last([one[name] for one in drawn]) for name in next(iter(drawn), ())
            }
        except (KeyError, ValueError):
            raise VariantError(
                f"{type(self.env).__name__}.draw_episode gives other keys or shapes from one "
                f"episode to the next; make them the same, or {_IN_TURN}"
            ) from None

    def _info(self, info: dict[str, Any]) -> Info:
        return with_masks({name: self._by_copy(v) for name, v in info.items()}, self._everyone)

    def _by_copy(self, value: Any) -> Any:
        """Return an array with the copy as first axis, from one that has it last or not at all."""
        array = np.asarray(value)
        if array.shape[-1:] == (self.num_envs,):
            return array.copy() if array.ndim == 1 else np.moveaxis(array, -1, 0).copy()
        return array[None].repeat(self.num_envs, axis=0)


def _tables(episodes: Episodes) -> dict[str, Any]:
    """Return the episodes' arrays as `[copy, ...]`, all NaN where a copy's instance lacks one."""
    tables = {name: table for name, table in episodes._asdict().items() if table.size}
    for name in _OPTIONAL:
        lacking = np.isnan(tables[name]).reshape(len(episodes.gain), -1).any(axis=1)
        tables[name] = np.where(lacking, np.nan, tables[name].T).T
    return tables


def _of_copy(tables: dict[str, Any], row: int) -> dict[str, Any]:
    """Return one copy's arrays as an instance has them, with None for those that it lacks."""
    own = {name: table[row] for name, table in tables.items()}
    return own | {name: None for name in _OPTIONAL if math.isnan(own[name].flat[0])}


def _with(instance: Instance, tables: dict[str, Any]) -> Instance:
    """Return an instance with other arrays. It is not validated, as they may have a copy axis."""
    other = copy.copy(instance)
    vars(other).update(tables)
    return other


def _copy_last(tables: Any) -> Any:
    stacked = np.moveaxis(np.asarray(tables), 0, -1).copy()
    stacked.flags.writeable = False
    return stacked
