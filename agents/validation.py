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
from .mix import VALIDATED

MAX_DRAWS = 200
_DEVICE_SLOTS_PER_DRAW = 100


class Validation:
    """The mean over a run's environments, each of which counts alike."""

    def __init__(self, config: Config) -> None:
        environments = VALIDATED if config.mix else config.environments
        # A short run should not wait for many bounds.
        draws = min(MAX_DRAWS, 20 + config.total_steps / 5000) / len(environments) ** 0.5
        self._parts = [_Draws(config, keywords, draws) for keywords in environments]

    def __call__(self, policy: Policy) -> dict[str, Any]:
        """Return the mean score, share feasible, gap, delay and return."""
        points = [part.play(policy) for part in self._parts]
        known = {name: [p[name] for p in points if p[name] is not None] for name in points[0]}
        return {name: float(np.mean(values)) if values else None for name, values in known.items()}


class _Draws:
    """The feasible validation draws of one environment, with their lower bounds."""

    def __init__(self, config: Config, keywords: dict[str, Any], draws: float) -> None:
        sampler = sampler_for(keywords)
        settings = sampler.settings
        require_plannable(settings)
        # A bound takes about the square of the size.
        size = max(settings.slots * settings.devices / _DEVICE_SLOTS_PER_DRAW, 1)
        instances = sampler.instances(max(int(draws / size**1.5), 2), "validation")
        self._suite = bounded("validation", instances, show=not config.mix)
        self._env = DigitalTwinVectorEnv(
            len(self._suite.instances), devices=settings.devices, **config.playing
        )

    def play(self, policy: Policy) -> dict[str, Any]:
        instances, env = self._suite.instances, self._env
        observations, _ = env.reset(options={"instances": instances})
        decisions, total = [], 0.0
        picks = min(instances[0].blocks, instances[0].devices) if policy.actions == "pick" else 1
        for _ in range(instances[0].slots):
            for _ in range(picks):
                observations, rewards, *_ = env.step(policy(observations))
                total += float(rewards.mean())
            decisions.append(env.decision)
        tables = np.array(decisions).transpose(2, 1, 0, 3)
        played = zip(instances, self._suite.bounds_s, tables, strict=True)
        scores: list[Score] = [score_plan(x, bound_s, Plan(*table)) for x, bound_s, table in played]
        return summarise(scores) | {"return": total}
