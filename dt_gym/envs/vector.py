"""The native batched environment behind `gym.make_vec`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ..errors import BadInput, unknown
from ..model.episodes import Episodes
from ..model.feed import Feed
from ..model.instance import Instance
from ..model.slot import Decision
from .inputs import checked_actions, checked_flag, checked_instance, checked_render_mode
from .kernel.records import OUTCOMES
from .setup import configure, spaces
from .simulator import Observation, Simulator

MAX_BATCH_DEVICE_SLOTS = 100_000_000


class DigitalTwinVectorEnv(VectorEnv[Observation, Any, Any]):
    """`num_envs` copies of `DigitalTwinEnv` in one kernel call, with the same arguments.

    After `reset(seed=s)`, copy i plays the episodes of a single environment seeded with s + i.
    All episodes end together; the next `step` ignores its actions and resets them.
    `reset(options={"instances": [...]})` plays given instances, which must share their limits.
    """

    metadata: dict[str, Any] = {  # noqa: RUF012
        "autoreset_mode": AutoresetMode.NEXT_STEP,
        "render_modes": ["rgb_array"],
        "render_fps": 2,
    }

    def __init__(
        self,
        num_envs: int = 1,
        scenario: str = "paper",
        shield: bool = False,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        self.sampler, penalties = configure(scenario, settings)
        self.settings = self.sampler.settings
        most = MAX_BATCH_DEVICE_SLOTS // (self.settings.slots * self.settings.devices)
        if not isinstance(num_envs, int | np.integer) or not 1 <= num_envs <= most:
            raise BadInput(f"num_envs is {num_envs!r}; give a whole number from 1 to {most:,}")
        self.num_envs = int(num_envs)
        self.shield = checked_flag("shield", shield)
        self.render_mode = checked_render_mode(render_mode, self.metadata)
        self.single_observation_space, self.single_action_space = spaces(self.settings.devices)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.simulator = Simulator(self.num_envs, penalties)
        self._feed = Feed(self.sampler, [])

    @property
    def instances(self) -> list[Instance]:
        """The instances being played."""
        return [self.simulator.instance(index) for index in range(self.num_envs)]

    @property
    def decision(self) -> Decision:
        """The latest slot's (x, p, d) as applied after the shield, each `[episode, device]`."""
        return self.simulator.decision()

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        """Start the next episode in every copy, or `options["instances"]`."""
        if seed is not None or not self._feed.rngs:
            self._seed(seed)
        if options:
            return self._play_given(options), {}
        return self.simulator.begin(self._feed.next(), self.settings), {}

    def step(self, actions: Any) -> tuple[Observation, Any, Any, Any, dict[str, Any]]:
        """Play one slot in every copy, or reset them all if their episodes have ended."""
        simulator, size = self.simulator, self.num_envs
        simulator.require_started()
        if simulator.slot == simulator.slots:
            return self.reset()[0], np.zeros(size), np.zeros(size, bool), np.zeros(size, bool), {}
        values = checked_actions(actions, (size, 3 * self.settings.devices))
        observations, outcomes = simulator.advance(values, False, self.shield)
        info = dict(zip(OUTCOMES, outcomes.T.copy(), strict=True), feasible=simulator.broken == 0)
        rewards = info.pop("reward")
        info["accuracy"] = info.pop("delivered_share") ** simulator.alpha
        masks = np.ones((len(info), size), bool)
        info |= {f"_{name}": mask for name, mask in zip(info, masks, strict=True)}
        terminated = np.full(size, simulator.slot == simulator.slots)
        return observations, rewards, terminated, np.zeros(size, bool), info

    def render(self) -> Any:
        """Return a picture of the latest slot for each copy."""
        if self.render_mode is None:
            return None
        from .viewer import frame

        return tuple(frame(self.simulator, index) for index in range(self.num_envs))

    def _seed(self, seed: int | Sequence[int | None] | None) -> None:
        seeds: Sequence[int | None]
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seeds = range(seed, seed + self.num_envs)
        else:
            seeds = [None] * self.num_envs if seed is None else seed
        if len(seeds) != self.num_envs:
            raise BadInput(f"got {len(seeds)} seeds; give one number, or {self.num_envs}")
        rngs = [seeding.np_random(None if s is None else int(s))[0] for s in seeds]
        self._feed = Feed(self.sampler, rngs)

    def _play_given(self, options: dict[str, Any]) -> Observation:
        for name in options.keys() - {"instance", "instances"}:
            raise unknown("option", name, ["instances", "instance"])
        given = options.get("instances", [options.get("instance")] * self.num_envs)
        if not isinstance(given, Sequence) or len(given) != self.num_envs:
            raise BadInput(f"give a list of {self.num_envs} instances, one for each environment")
        instances = [checked_instance(instance, self.settings.devices) for instance in given]
        return self.simulator.begin(Episodes.of(instances), instances[0])
