"""Scoring a policy during training, on draws that neither training nor any suite meets."""

from typing import Any

import numpy as np

from dt_gym.benchmark.scoring import Score, score_plan, summarise
from dt_gym.benchmark.sources import bounded
from dt_gym.envs.setup import sampler_for
from dt_gym.envs.vector import DigitalTwinVectorEnv
from dt_gym.model.plan import Plan
from dt_gym.optimum.relaxation import require_plannable

from .agent import Policy
from .config import Config

MAX_DRAWS = 200
_DEVICE_SLOTS_PER_DRAW = 100


class Validation:
    """The feasible validation draws of a run's environment, with their lower bounds."""

    def __init__(self, config: Config) -> None:
        sampler = sampler_for(config.environment)
        self.settings = sampler.settings
        # A bound takes about the square of the size, and a short run should not wait for many.
        size = max(self.settings.slots * self.settings.devices / _DEVICE_SLOTS_PER_DRAW, 1)
        count = int(np.clip(min(MAX_DRAWS, 20 + config.total_steps / 5000) / size**1.5, 2, None))
        require_plannable(self.settings)
        suite = bounded("validation", sampler.instances(count, "validation"))
        self.instances, self.bounds_s = suite.instances, suite.bounds_s
        self._env = DigitalTwinVectorEnv(
            len(self.instances), shield=config.shield, devices=self.settings.devices
        )

    def __call__(self, policy: Policy) -> dict[str, Any]:
        """Return the mean score, share feasible, gap, delay and return."""
        observations, _ = self._env.reset(options={"instances": self.instances})
        decisions, total = [], 0.0
        for _ in range(self.settings.slots):
            observations, rewards, *_ = self._env.step(policy(observations))
            decisions.append(self._env.decision)
            total += float(rewards.mean())
        tables = np.array(decisions).transpose(2, 1, 0, 3)
        played = zip(self.instances, self.bounds_s, tables, strict=True)
        scores: list[Score] = [score_plan(x, bound_s, Plan(*table)) for x, bound_s, table in played]
        return summarise(scores) | {"return": total}
