"""The native batched environment behind `gym.make_vec`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ..model.fields import Bools, Ints
from ..model.instance import Instance
from ..model.sampler import Episodes
from ..model.slot import Decision
from ..threads import thread_count
from .attributes import Attributes
from .base import INFO_AT_RESET, read_arguments
from .copies import Copies, Info, Seed, require_room, with_masks
from .inputs import (
    ActionReader,
    checked_autoreset_mode,
    checked_instances,
    checked_mask,
    checked_step_limit,
    require_names,
)
from .kernel.records import ACCURACY, AMOUNTS, ENERGY, REGULARITY, Records
from .setup import Setup, spaces
from .simulator import Observation, Simulator

_BROKE = {"broke_energy": ENERGY, "broke_accuracy": ACCURACY, "broke_regularity": REGULARITY}


class DigitalTwinVectorEnv(Attributes, VectorEnv[Observation, Any, Any]):
    """`num_envs` copies of `DigitalTwinEnv` in one kernel call, with the same arguments.

    It behaves as Gymnasium's `SyncVectorEnv` of those copies does, in every `autoreset_mode` and
    with `reset(options={"reset_mask": mask})`. After `reset(seed=s)`, copy i plays the episodes of
    a single environment seeded with s + i. `reset(options={"instances": [...]})` plays given
    instances, which must share their limits. The copies' generators are `get_attr("np_random")`.

    `threads` share the work, and change no result. By default a large batch takes several, except
    in a worker process. `max_episode_steps` truncates episodes, as Gymnasium's `TimeLimit` does.
    """

    metadata: dict[str, Any] = {  # noqa: RUF012
        "autoreset_mode": AutoresetMode.NEXT_STEP,
        "render_modes": ["rgb_array"],
        "render_fps": 2,
    }

    shield: bool

    def __init__(
        self,
        num_envs: int = 1,
        scenario: str = "paper",
        shield: bool = False,
        render_mode: str | None = None,
        *,
        actions: str = "raw",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int | None = None,
        max_episode_steps: int | None = None,
        env_class: Any = None,
        **settings: Any,
    ) -> None:
        setup = read_arguments(self, scenario, shield, render_mode, settings)
        devices = setup.sampler.settings.devices
        require_room(num_envs, setup)
        self.num_envs = size = int(num_envs)
        self.autoreset_mode = autoreset_mode
        self.max_episode_steps = checked_step_limit(max_episode_steps)
        self._steps = np.zeros(size, int)
        self.single_observation_space, self.single_action_space = spaces(devices, actions)
        self.observation_space = batch_space(self.single_observation_space, size)
        self.action_space = batch_space(self.single_action_space, size)
        self._action_kind = actions
        self.simulator = Simulator(size, None, actions, thread_count(threads, size * devices))
        self._copies = Copies(size, setup, self.simulator.threads)
        self._reader = ActionReader(actions, devices, (size,))

    def __new__(cls, *arguments: Any, env_class: Any = None, **keywords: Any) -> Any:
        """With `env_class`, return a batch of that class instead of this one."""
        if env_class is None:
            return super().__new__(cls)
        from .making import make_batch

        return make_batch(env_class, *arguments, **keywords)

    # So that `inspect.signature` shows the arguments of `__init__`.
    __new__.__wrapped__ = __init__  # type: ignore[attr-defined]

    @property
    def autoreset_mode(self) -> Any:
        """When an episode that has ended is reset: in the next step, in the same, or by `reset`."""
        return self.metadata["autoreset_mode"]

    @autoreset_mode.setter
    def autoreset_mode(self, mode: AutoresetMode | str) -> None:
        self.metadata = self.metadata | {"autoreset_mode": checked_autoreset_mode(mode)}

    @property
    def instances(self) -> list[Instance]:
        """The instances being played."""
        return [self.simulator.instance(index) for index in range(self.num_envs)]

    @property
    def decision(self) -> Decision:
        """The latest slot's (x, p, d) as applied after the shield, each `[episode, device]`."""
        return self.simulator.decision()

    def action_masks(self) -> Bools:
        """Return the devices that may be picked, as `[episode, device]`."""
        return self.simulator.action_masks()

    def reset(
        self, *, seed: Seed = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Info]:
        """Start the next episode, or `options["instances"]`, in all copies or in `reset_mask`."""
        options = options or {}
        require_names("option", options, ["instances", "instance", "reset_mask"])
        mask = checked_mask(options.get("reset_mask"), self.num_envs)
        rows = _rows(mask)
        if rows is not None:
            self.simulator.require_started()
        given = checked_instances(options, self.num_envs, self.settings.devices)
        self._copies.seed(seed, rows)
        if isinstance(seed, int | np.integer):
            VectorEnv.reset(self, seed=int(seed))
        observations = self._restart(rows) if given is None else self._play_given(given, rows)
        return observations, reset_info(INFO_AT_RESET, mask) | self._mask_info(mask)

    def step(self, actions: Any) -> tuple[Observation, Any, Any, Any, Info]:
        """Take a step in every copy, and reset those that end as `autoreset_mode` says."""
        simulator, size = self.simulator, self.num_envs
        waiting = simulator.outcomes["ended"]
        if waiting.any():
            return self._step_or_restart(actions, waiting.copy())
        observations, outcomes = simulator.advance(self._reader.read(actions), False, self.shield)
        rewards, ended, everyone = (
            outcomes["reward"].copy(),
            outcomes["ended"].copy(),
            np.ones(size, bool),
        )
        cut = self._truncate(everyone)
        if self.autoreset_mode is AutoresetMode.SAME_STEP and (over := ended | cut).any():
            final = np.fromiter(observations, object, size)
            final[~over] = None
            final_info = self._info(outcomes, over) | self._mask_info(over)
            info = with_masks({"final_obs": final, "final_info": final_info}, over)
            info |= _with_restarted(self._info(outcomes, ~over), over)
            observations = self._restart(_rows(over))
        else:
            info = self._info(outcomes, everyone)
        return observations, rewards, ended, cut, info | self._mask_info(everyone)

    def render(self) -> Any:
        """Return a picture of the latest slot for each copy."""
        if self.render_mode is None:
            return None
        from ..pictures.scene import frame

        return tuple(frame(self.simulator.scene(index)) for index in range(self.num_envs))

    def _step_or_restart(self, actions: Any, waiting: Bools) -> tuple[Any, Any, Any, Any, Info]:
        """Reset the copies whose episodes have ended, ignoring their actions, and step the rest."""
        if self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded(
                f"copy {waiting.argmax()} has ended; call "
                'reset(options={"reset_mask": terminated}), or choose another autoreset_mode'
            )
        size, playing = self.num_envs, ~waiting
        rewards, ended, info = np.zeros(size), np.zeros(size, bool), {}
        if playing.any():
            values, rows = self._reader.read(actions), np.flatnonzero(playing)
            _, outcomes = self.simulator.advance(values, False, self.shield, rows)
            rewards, ended = np.where(playing, outcomes["reward"], 0), outcomes["ended"] & playing
            info = self._info(outcomes, playing)
        cut = self._truncate(playing)
        observations = self._restart(_rows(waiting))
        info = _with_restarted(info, waiting) | self._mask_info(np.ones(size, bool))
        return observations, rewards, ended, cut, info

    def _truncate(self, stepped: Bools) -> Bools:
        """End the episodes that have reached `max_episode_steps`, and return which have."""
        if self.max_episode_steps is None:
            return np.zeros(self.num_envs, bool)
        self._steps += stepped
        cut = stepped & (self._steps >= self.max_episode_steps)
        self.simulator.outcomes["ended"] |= cut
        return cut

    def _restart(self, rows: Ints | None) -> Observation:
        # All are drawn first, so that a user's model that fails leaves the batch as it was.
        return self._load(list(self._copies.draw(rows)), None)

    def _play_given(self, instances: Sequence[Instance], rows: Ints | None) -> Observation:
        parts = [
            (Episodes.of([instances[row] for row in part]), setup, part)
            for setup, part in self._copies.by_setup(rows)
        ]
        return self._load(parts, instances)

    def _load(
        self, parts: Iterable[tuple[Episodes, Setup, Any]], given: Sequence[Instance] | None
    ) -> Observation:
        for episodes, setup, rows in parts:
            limits = setup.sampler.settings if given is None else given[rows[0]]
            self.simulator.penalties = setup.penalties
            self._steps[slice(None) if rows is None else rows] = 0
            self.simulator.load(
                episodes, limits, None if len(episodes.gain) == self.num_envs else rows
            )
        return self.simulator.look()

    def _info(self, outcomes: Records, mask: Bools) -> Info:
        """Return the step's info for the copies in `mask`."""
        if not mask.any():
            return {}
        info = {name: outcomes[name].copy() for name in AMOUNTS}
        broken = outcomes["broken"].copy()
        info["feasible"] = broken == 0
        info |= {name: broken & bit > 0 for name, bit in _BROKE.items()}
        if not mask.all():
            for values in info.values():
                values[~mask] = 0
        return with_masks(info, mask)

    def _mask_info(self, mask: Bools) -> Info:
        """Return `action_mask` for the copies in `mask`, if the actions are picks."""
        if not self.simulator.masked:
            return {}
        return with_masks({"action_mask": self.action_masks() & mask[:, None]}, mask)


def _rows(mask: Bools) -> Ints | None:
    """Return the copies in a mask, or None for all of them."""
    return None if mask.all() else np.flatnonzero(mask)


def reset_info(single: Mapping[str, Any], restarted: Bools) -> Info:
    """Return a single environment's `info` of a reset for each of the copies that restarted."""
    return with_masks({name: restarted * value for name, value in single.items()}, restarted)


def _with_restarted(stepped: Info, restarted: Bools) -> Info:
    """Add the `info` of a reset to that of the other copies' step, which is 0 for these."""
    info = reset_info(INFO_AT_RESET, restarted)
    return {name: values + stepped[name] for name, values in info.items()} if stepped else info
